"""The core's state as named JSON documents, so that a restart goes on where it stopped.

The names are stored, and never change: `bay/` is a loadpoint, and `watch/` its tail detector.
"""

import zlib
from base64 import b64decode
from contextlib import suppress
from datetime import date
from typing import Any, Literal

import msgspec
import numpy as np

from edge.controllers.core.control import Core
from edge.controllers.plan import PastStay
from edge.controllers.state.consumption import MonthEnergy
from edge.controllers.state.demand import DemandInterval
from edge.controllers.state.settings import Settings
from edge.controllers.state.stays import LoadpointRecord
from edge.controllers.strategies.aggregator.ledger import Ledger
from edge.learners.price.adjuster import RtpAdjuster
from edge.learners.tails.detector import TailDetector
from edge.learners.tails.library import TailLibrary
from edge.messages import Event
from edge.timeline import MINUTE


class _MonthRecord(msgspec.Struct):
    version: Literal[1]
    intervals: list[DemandInterval]
    # The charge's name and index, the month's number, and each day's peak in kW.
    day_peaks: list[tuple[str, int, int, dict[date, float]]]
    energy: dict[int, MonthEnergy]


def save(core: Core) -> dict[str, bytes]:
    documents: dict[str, object] = {
        f"bay/{name}": loadpoint.record for name, loadpoint in core.loadpoints.items()
    }
    documents["adjusters"] = {name: a.state() for name, a in core.market.adjusters.items()}
    documents |= {f"watch/{name}": core.uptakes.detectors.get(name) for name in core.loadpoints}
    documents["tails"] = core.uptakes.library
    documents["settings"] = core.settings
    documents["events"] = core.events.by_id
    if core.ledger.step_costs or core.ledger.accounts:
        documents["ledger"] = core.ledger
    documents |= _billing_documents(core)
    documents |= {f"flow/{name}": rules.state() for name, rules in core.steering.flow_rules.items()}
    return {name: _ENCODER.encode(document) for name, document in documents.items()}


def save_learners(core: Core) -> dict[str, bytes]:
    """These are large and change slowly, so they are saved less often."""
    states: dict[str, object] = {}
    states["scorecards"] = {name: card.state() for name, card in core.learning.scorecards.items()}
    states["past stays"] = {"stays": core.past_stays}
    if core.routines.is_used:
        states["learner/habits"] = core.routines.habits.state()
    states["learner/emissions"] = core.market.emissions.state()
    if core.site.tariff.export_market:
        states["learner/export price"] = core.market.export_forecaster.state()
    return {name: _ENCODER.encode(state) for name, state in states.items()}


def save_forecasters(core: Core) -> dict[str, bytes]:
    """Those of power, which are the largest of all."""
    signals = core.learning.signals
    return {f"learner/{name}": _ENCODER.encode(signal.state()) for name, signal in signals.items()}


def restore(core: Core, documents: dict[str, bytes]) -> list[str]:
    """Returns the names of the documents that could not be read."""
    unreadable = []
    for name, document in documents.items():
        try:
            _restore(core, name, document)
        except (msgspec.DecodeError, ValueError, KeyError, TypeError, zlib.error):
            unreadable.append(name)
    return unreadable


def _restore(core: Core, name: str, document: bytes) -> None:
    kind, _, device = name.partition("/")
    if kind == "bay" and device in core.loadpoints:
        core.loadpoints[device].record = msgspec.json.decode(document, type=LoadpointRecord)
    elif kind == "learner" and device in core.learning.signals:
        core.learning.signals[device].restore(_unpacked(msgspec.json.decode(document)))
    elif name == "learner/emissions":
        core.market.emissions.restore(_unpacked(msgspec.json.decode(document)))
    elif name == "learner/habits":
        core.routines.habits.restore(_unpacked(msgspec.json.decode(document)))
    elif name == "learner/export price" and core.site.tariff.export_market:
        core.market.export_forecaster.restore(_unpacked(msgspec.json.decode(document)))
    elif kind == "past stays":
        core.past_stays = msgspec.json.decode(document, type=dict[str, list[PastStay]])["stays"]
    elif kind == "watch" and device in core.loadpoints:
        if detector := msgspec.json.decode(document, type=TailDetector | None):
            core.uptakes.detectors[device] = detector
    elif kind == "tails":
        core.uptakes.library = msgspec.json.decode(document, type=TailLibrary)
    elif kind == "settings":
        _restore_settings(core, msgspec.json.decode(document, type=Settings))
    elif kind == "events":
        core.events.by_id = msgspec.json.decode(document, type=dict[str, Event])
    elif kind == "ledger":
        core.ledger = msgspec.json.decode(document, type=Ledger)
    elif kind == "peaks":
        _restore_peaks(core, document)
    elif kind == "billing month":
        _restore_billing_month(core, document)
    elif kind == "flow" and device in core.steering.flow_rules:
        core.steering.flow_rules[device].restore(msgspec.json.decode(document))
    elif kind == "scorecards":
        for signal, errors in msgspec.json.decode(document, type=dict[str, list[float]]).items():
            core.learning.scorecards[signal].restore(errors)
    elif kind == "adjusters":
        states = msgspec.json.decode(document, type=dict[str, tuple[float, float, float]])
        for charger, state in states.items():
            core.market.adjusters[charger] = RtpAdjuster()
            core.market.adjusters[charger].restore(state)


def _billing_documents(core: Core) -> dict[str, object]:
    charges, meter = core.site.tariff.demand, core.demand
    peaks = [(charges[n].name, n, month, kw) for (n, month), kw in meter.peaks_kw.items()]
    days = [(charges[n].name, n, month, kw) for (n, month), kw in meter.day_peaks_kw.items()]
    # Little is lost with a quarter-hour, but the start of an hour may have used up the rest of it.
    running = [interval for interval in meter.intervals if interval.seconds > 15 * MINUTE]
    record = _MonthRecord(1, running, days, core.consumption.months)
    return {"peaks": peaks, "billing month": record}


def _restore_peaks(core: Core, document: bytes) -> None:
    for name, n, month, kw in msgspec.json.decode(document, type=list[tuple[str, int, int, float]]):
        if (charge := _charge(core, name, n)) is not None:
            core.demand.peaks_kw[charge, month] = kw


def _restore_billing_month(core: Core, document: bytes) -> None:
    record, meter = msgspec.json.decode(document, type=_MonthRecord), core.demand
    stored = {interval.seconds: interval for interval in record.intervals}
    meter.intervals = [stored.get(interval.seconds, interval) for interval in meter.intervals]
    for name, n, month, days_kw in record.day_peaks:
        if (charge := _charge(core, name, n)) is not None:
            meter.day_peaks_kw[charge, month] = days_kw
    core.consumption.months = record.energy


def _charge(core: Core, name: str, index: int) -> int | None:
    """A peak follows its charge's name, in case the site file has been reordered."""
    names = [charge.name for charge in core.site.tariff.demand]
    if name not in names:
        return None
    return index if names[index : index + 1] == [name] else names.index(name)


def _restore_settings(core: Core, saved: Settings) -> None:
    core.settings.charger_routines |= saved.charger_routines
    core.settings.vehicle_routines |= saved.vehicle_routines
    for battery, soc in saved.reserve_socs.items():
        # The site file may have lost the battery since, or narrowed its range.
        with suppress(KeyError, ValueError):
            core.set_reserve(battery, soc)


def _packed(value: object) -> object:
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "float64": zlib.compress(value.astype("<f8").tobytes(), 1)}
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(type(value))


def _unpacked(value: Any) -> Any:
    if isinstance(value, list):
        return [_unpacked(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"shape", "float64"}:
        data = zlib.decompress(b64decode(value["float64"]))
        return np.frombuffer(data, "<f8").reshape(value["shape"]).copy()
    return {key: _unpacked(item) for key, item in value.items()}


_ENCODER = msgspec.json.Encoder(enc_hook=_packed)
