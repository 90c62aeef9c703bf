"""How much of each limit the loads that we do not command leave to those that we do."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, inf

from edge.controllers.limits import KW, NO_DRAW, Draw, Limit
from edge.messages import MeterReading
from edge.site.devices import DEVICE_STALE_SECONDS

# A car has five seconds to follow a new current, and then the meters have to show it.
SETTLING_SECONDS = 10
_SMOOTHING_SECONDS = 120
_PEAK_MEMORY_SECONDS = 12 * 3600


@dataclass(slots=True)
class Outlet:
    """A commanded device as the wiring sees it. A charger's level is amps, a battery's kW."""

    per_level: Draw
    volts: float
    # The charger's own phases that `per_level` counts, once a reading has told.
    phases: Sequence[int] | None = None
    measured: Draw = NO_DRAW
    heard: float = -inf
    level: float | None = None
    changed: float = -inf
    switched: float = -inf
    cut: float = -inf
    before_change: Draw = NO_DRAW
    # The level that it was last seen to ignore, until it is seen to come down to it.
    ignored: float | None = None

    def is_silent(self, mono: float) -> bool:
        return mono - self.heard > DEVICE_STALE_SECONDS

    @property
    def is_settling(self) -> bool:
        return self.level is not None and self.heard < self.changed + SETTLING_SECONDS

    def command(self, level: float | None, mono: float) -> None:
        if level == self.level:
            return
        if bool(level) != bool(self.level):
            self.switched = mono
        if not self.is_settling:
            self.before_change = self.measured
        self.level, self.changed = level, mono

    def settling_range(self, axis: int) -> tuple[float, float]:
        """The least and the most of a meter's reading that may be its, just after a command."""
        asked = (self.level or 0) * self.per_level[axis]
        least, _, most = sorted((self.measured[axis], self.before_change[axis], asked))
        return least, most


class Headroom:
    def __init__(self, limits: list[Limit], outlets: dict[str, Outlet]) -> None:
        self.limits = limits
        self._members = {limit: [outlets[m] for m in sorted(limit.members)] for limit in limits}
        self._others: dict[Limit, float] = {}
        self._heard: dict[Limit, float] = {}
        self._readings: dict[str, tuple[MeterReading, float]] = {}
        self._first_heard = inf
        self._lately: dict[Limit, tuple[float, float]] = {}

    def measure(self, meter_id: str, reading: MeterReading, taken: float) -> None:
        self._readings[meter_id] = reading, taken
        self._first_heard = min(self._first_heard, taken)
        for limit in self.limits:
            if limit.meter and limit.meter.id == meter_id and (limit.members or limit.is_power):
                self._others[limit] = self._estimate(limit, reading, taken)
                self._remember(limit, taken)
                self._heard[limit] = taken

    def measure_again(self) -> None:
        """A device has broken its silence, so its draw need no longer count as other load."""
        for meter_id, (reading, taken) in self._readings.items():
            self.measure(meter_id, reading, taken)

    def is_blind(self, limit: Limit, mono: float) -> bool:
        meter = limit.meter
        return meter is not None and mono - self._heard.get(limit, -inf) > meter.stale_seconds

    def room(self, limit: Limit, mono: float) -> float:
        return limit.capacity - (0 if self.is_blind(limit, mono) else self._others.get(limit, 0))

    def others_kw(self, mono: float) -> float | None:
        """Load less solar, as the grid meter shows it."""
        supply = self.limits[0]
        return None if self.is_blind(supply, mono) else self._others.get(supply)

    def surplus_kw(self, mono: float) -> float:
        """Slow to rise and quick to fall, so that a gap in the clouds starts no car."""
        if (others_kw := self.others_kw(mono)) is None:
            return 0
        return -max(others_kw, self._lately.get(self.limits[0], (others_kw,))[0])

    def dependable_room(self, limit: Limit) -> float:
        """What the other loads left even at their recent peak, and so a plan may count on."""
        return limit.capacity - max(self._lately.get(limit, (0, 0))[1], 0)

    def _remember(self, limit: Limit, taken: float) -> None:
        starting = taken < self._first_heard + DEVICE_STALE_SECONDS
        if starting and any(outlet.heard == -inf for outlet in self._members[limit]):
            return  # A car that is charging but not yet heard would pass for the house.
        others, seconds = self._others[limit], max(taken - self._heard.get(limit, taken), 0)
        smooth, peak = self._lately.get(limit, (others, others))
        smooth = others + (smooth - others) * exp(-seconds / _SMOOTHING_SECONDS)
        peak = smooth + max(peak - smooth, 0) * exp(-seconds / _PEAK_MEMORY_SECONDS)
        self._lately[limit] = smooth, peak

    def _estimate(self, limit: Limit, reading: MeterReading, taken: float) -> float:
        """Meters and devices do not report at the same instant. Just after a command, the other
        loads are taken to have changed as little as the readings allow, so nothing oscillates."""
        members, axis, scale = self._members[limit], limit.axis, 1.0
        if axis == KW:
            total = reading.power_kw
        elif reading.amps and axis <= len(reading.amps):
            total = reading.amps[axis - 1]
        else:
            # With no current to go by, all the other loads might be on this phase.
            total, axis, scale = reading.power_kw, KW, 1000 / members[0].volts
        most, as_reported, least = ((total - ours) * scale for ours in _drawn(members, axis, taken))
        if axis == limit.axis and total > limit.capacity:
            least = as_reported  # In an overload, a device has no benefit of the doubt.
        before = as_reported if self.is_blind(limit, taken) else self._others[limit]
        others = min(max(before, least), most)
        return others if axis == limit.axis else max(others, 0)


def _drawn(outlets: list[Outlet], axis: int, mono: float) -> tuple[float, float, float]:
    """By those that are heard: at the least, as reported, and at the most."""
    least = reported = most = 0.0
    for outlet in outlets:
        if not outlet.is_silent(mono):
            low = high = measured = outlet.measured[axis]
            if outlet.is_settling:
                low, high = outlet.settling_range(axis)
            least, reported, most = least + low, reported + measured, most + high
    return least, reported, most
