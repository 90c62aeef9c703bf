"""Sorts readings into solar, building load and charging, and teaches their forecasters."""

from collections import defaultdict
from functools import partial
from math import inf, isnan, nan

import numpy as np

from edge import topics
from edge.learners.forecaster import Surroundings
from edge.learners.power.forecaster import PowerKind, check_models, power_forecaster
from edge.learners.power.stream import PowerStream
from edge.learners.scorecard import Scorecard
from edge.messages import BatteryReading, ChargerReading, Message, MeterReading, Reset, Weather
from edge.site.daylight import is_inverter_asleep
from edge.site.devices import DEVICE_STALE_SECONDS
from edge.site.model import Site
from edge.timeline import MINUTE, Floats, Now, Steps
from edge.topics import Topic

_SAMPLE_SECONDS = 5
# An inverter that gives this share of its limit is taken to be held down by it.
AT_LIMIT = 0.95
_PRODUCING_KW = 0.1
# The site is at its export limit above this share of it, less this much.
_AT_EXPORT_LIMIT, _EXPORT_TOLERANCE_KW = 0.97, 0.05


class Learning:
    def __init__(self, site: Site) -> None:
        check_models(site)
        self._site = site
        self.surroundings = Surroundings()
        self.scorecards: dict[str, Scorecard] = defaultdict(Scorecard)
        self._export_limit_kw = site.general.export_limit_kw
        self._max_age: dict[str, dict[str, float]] = defaultdict(dict)
        self._max_age[topics.CHARGER] = {c.id: DEVICE_STALE_SECONDS for c in site.chargers}
        self._max_age[topics.BATTERY] = {b.id: DEVICE_STALE_SECONDS for b in site.batteries}
        for meter in site.meters:
            self._max_age[meter.kind][meter.id] = meter.stale_seconds
        self._load_has_cars = any(m.includes_chargers for m in site.meters if m.role == "load")
        self._latest: dict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
        self._plugged: set[str] = set()
        self._curtailed: set[str] = set()
        # The limits that we have put on inverters.
        self.solar_limits_kw: dict[str, float] = {}
        self._next_charging_sample = 0.0
        kinds: dict[str, tuple[PowerKind, object]] = {
            "solar": ("pv", self._max_age[topics.SOLAR]),
            "load": ("load", self._max_age[topics.LOAD] or site.grid_meter),
            "charging": ("ev", site.chargers),
        }
        seconds = max(15 * MINUTE, site.step_seconds)
        self.signals = {
            name: PowerStream(
                partial(power_forecaster, kind, site, seconds, self.surroundings), seconds
            )
            for name, (kind, source) in kinds.items()
            if source
        }

    def observe(self, topic: Topic, message: Message, now: Now) -> None:
        if isinstance(message, MeterReading | ChargerReading | BatteryReading):
            self._latest[topic.kind][topic.id] = message.power_kw, now.mono
        match message:
            case ChargerReading():
                (self._plugged.add if message.plugged else self._plugged.discard)(topic.id)
                self._sample_charging(now)
            case MeterReading() if topic.kind == topics.SOLAR:
                is_held = message.power_kw >= AT_LIMIT * self.solar_limits_kw.get(topic.id, inf)
                is_held |= message.curtailed
                (self._curtailed.add if is_held else self._curtailed.discard)(topic.id)
                if not self.is_curtailed(now):
                    self._sample("solar", self.total_kw(topics.SOLAR, now), topic, now)
            case MeterReading() if topic.kind == self._load_source:
                self._sample("load", self.load_kw(now), topic, now)
            case Weather():
                start, seconds = message.time.timestamp(), message.minutes * MINUTE
                for name in ("temp_c", "ghi_w_m2"):
                    if (value := getattr(message, name)) is not None:
                        getattr(self.surroundings, name).put(start, seconds, value)
            case Reset():
                self.scorecards.pop(topic.id, None)
                if topic.id in self.signals:
                    self.signals[topic.id].forget()

    def total_kw(self, kind: str, now: Now) -> float:
        """Of all devices of a kind; NaN if any is silent, since missing is not zero."""
        total = 0.0
        for name in self._max_age[kind]:
            total += self._power_kw(kind, name, now)
        return total

    def solar_kw(self, now: Now) -> dict[str, float]:
        kind = topics.SOLAR
        return {name: self._power_kw(kind, name, now) for name in self._max_age[kind]}

    def _power_kw(self, kind: str, name: str, now: Now) -> float:
        power_kw, heard = self._latest[kind].get(name, (None, -inf))
        if power_kw is not None and now.mono - heard <= self._max_age[kind][name]:
            return power_kw
        is_asleep = kind == topics.SOLAR and is_inverter_asleep(self._site, now.utc, power_kw)
        return 0.0 if is_asleep else nan

    def load_kw(self, now: Now) -> float:
        """The building's own load, without what the gateway commands."""
        if self._load_source == topics.LOAD:
            cars_kw = self.total_kw(topics.CHARGER, now) if self._load_has_cars else 0
            return self.total_kw(topics.LOAD, now) - cars_kw
        supplied = self.total_kw(topics.GRID, now) + self.total_kw(topics.SOLAR, now)
        return supplied - self.total_kw(topics.CHARGER, now) - self.total_kw(topics.BATTERY, now)

    def past_base_kw(self, steps: Steps) -> Floats:
        """Load less solar; NaN where the load is not known."""
        base_kw = np.zeros(steps.count)
        if load := self.signals.get("load"):
            base_kw += load.history.over(steps)
        if solar := self.signals.get("solar"):
            base_kw -= np.nan_to_num(solar.history.over(steps))
        return base_kw

    @property
    def _load_source(self) -> str:
        return topics.LOAD if self._max_age[topics.LOAD] else topics.GRID

    def is_curtailed(self, now: Now) -> bool:
        """An inverter that is held at the export limit shows the limit, not the sun."""
        if self._curtailed or self._export_limit_kw is None or not self._max_age[topics.GRID]:
            return bool(self._curtailed)
        is_producing = self.total_kw(topics.SOLAR, now) > _PRODUCING_KW
        at_limit_kw = _AT_EXPORT_LIMIT * self._export_limit_kw - _EXPORT_TOLERANCE_KW
        return is_producing and -self.total_kw(topics.GRID, now) > at_limit_kw

    def _sample_charging(self, now: Now) -> None:
        """Adding up every charger at each one's reading would grow with their number squared."""
        if now.mono >= self._next_charging_sample:
            self._next_charging_sample = now.mono + _SAMPLE_SECONDS
            self.surroundings.cars_connected.put(now.utc, 1, len(self._plugged))
            heard = self._latest[topics.CHARGER].values()
            total = sum(kw for kw, mono in heard if now.mono - mono <= DEVICE_STALE_SECONDS)
            self.signals["charging"].sample(now.utc, total)

    def _sample(self, signal: str, power_kw: float, meter: Topic, now: Now) -> None:
        if not isnan(power_kw):
            self.signals[signal].sample(now.utc, power_kw, self._max_age[meter.kind][meter.id])
