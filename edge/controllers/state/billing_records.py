"""What has been metered towards the bill, as documents of the state file."""

from datetime import date
from typing import Literal

import msgspec
from msgspec import Struct

from edge.controllers.state.consumption import MonthEnergy
from edge.controllers.state.demand import DemandInterval
from edge.controllers.state.site import SiteState
from edge.timeline import MINUTE


class _MonthRecord(Struct):
    version: Literal[1]
    intervals: list[DemandInterval]
    # The charge's name and index, the month's number, and each day's peak in kW.
    day_peaks: list[tuple[str, int, int, dict[date, float]]]
    energy: dict[int, MonthEnergy]


def billing_documents(state: SiteState) -> dict[str, object]:
    charges, meter = state.site.tariff.demand, state.demand
    peaks = [(charges[n].name, n, month, kw) for (n, month), kw in meter.peaks_kw.items()]
    days = [(charges[n].name, n, month, kw) for (n, month), kw in meter.day_peaks_kw.items()]
    # Little is lost with a quarter-hour, but the start of an hour may have used up the rest of it.
    running = [interval for interval in meter.intervals if interval.seconds > 15 * MINUTE]
    record = _MonthRecord(1, running, days, state.consumption.months)
    return {"peaks": peaks, "billing month": record}


def restore_peaks(state: SiteState, document: bytes) -> None:
    for name, n, month, kw in msgspec.json.decode(document, type=list[tuple[str, int, int, float]]):
        if (charge := _charge(state, name, n)) is not None:
            state.demand.peaks_kw[charge, month] = kw


def restore_billing_month(state: SiteState, document: bytes) -> None:
    record, meter = msgspec.json.decode(document, type=_MonthRecord), state.demand
    stored = {interval.seconds: interval for interval in record.intervals}
    meter.intervals = [stored.get(interval.seconds, interval) for interval in meter.intervals]
    for name, n, month, days_kw in record.day_peaks:
        if (charge := _charge(state, name, n)) is not None:
            meter.day_peaks_kw[charge, month] = days_kw
    state.consumption.months = record.energy


def _charge(state: SiteState, name: str, index: int) -> int | None:
    """A peak follows its charge's name, in case the site file has been reordered."""
    names = [charge.name for charge in state.site.tariff.demand]
    if name not in names:
        return None
    return index if names[index : index + 1] == [name] else names.index(name)
