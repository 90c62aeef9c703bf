"""What the loads that we do not command draw, in kW and on each phase, behind one meter.

That is the meter's reading less our own devices, whose draw is known only as a range. The other
loads are taken to have changed as little as the range allows, so a device that is slow to follow
or to report is never mistaken for them.
"""

from collections.abc import Sequence
from typing import NamedTuple

from edge.controllers.limiting.recent import RecentSamples
from edge.controllers.limits import AXES, KW
from edge.controllers.state.device import DRAWING_AMPS, MOST_GAIN, ControlledDevice
from edge.timeline import DAY, HOUR

# In amps. A change in the other loads of up to this much is noise, unless it lasts.
_NOISE = 0.4
_CLEAR_FALL = 1.5
_RISE_SECONDS, _CLEAR_FALL_SECONDS, _SLIGHT_FALL_SECONDS = 10, 3, 60
_TYPICAL_SECONDS, _YOUNG_SECONDS = 600, 12 * HOUR
# A fall of this share of a car's power may be that car stopping.
_STOPPING_SHARE = 0.8
_UNCHANGED_AMPS = 1e-9


class ControlledDraw(NamedTuple):
    """The least and the most of a meter's reading that may be our devices', on each axis."""

    least: list[float]
    most: list[float]
    reported: list[float]

    def proven(self) -> "ControlledDraw":
        """Widened to hold what they report, so that no meter is blamed for a device's failure."""
        least = [min(pair) for pair in zip(self.least, self.reported, strict=True)]
        most = [max(pair) for pair in zip(self.most, self.reported, strict=True)]
        return ControlledDraw(least, most, self.reported)


class _Change(NamedTuple):
    """One that does not count yet."""

    since: float
    wait: float
    highest: float


class OtherLoad:
    """On one axis: the power, or the current on one phase."""

    def __init__(self, per_amp: float) -> None:
        self._per_amp = per_amp
        # The best estimate; and what limits go by, which is steadier and errs high.
        self.now = self.held = 0.0
        self.recent = RecentSamples()
        # Since when the meter has shown a change that a device may yet own up to.
        self.doubted: float | None = None
        self._usual = self._usual_deviation = 0.0
        self._taken: float | None = None
        self._change: _Change | None = None

    @property
    def usual(self) -> float:
        """Over the last day. In the first hours, that may be little more than supper."""
        return min(self.recent.mean(self._lately), self._usual) if self._is_young else self._usual

    @property
    def typical(self) -> float:
        """For plans, which must count on neither supper nor a quiet moment."""
        return self.usual + (0 if self._is_young else self._usual_deviation)

    @property
    def _is_young(self) -> bool:
        return (self._taken or 0) - self.recent.first_heard < _YOUNG_SECONDS

    @property
    def swing(self) -> float:
        least, most = self.recent.extremes(self._lately)
        return most - least

    @property
    def _lately(self) -> float:
        return min(_TYPICAL_SECONDS, ((self._taken or 0) - self.recent.first_heard) / 2)

    def update(self, now: float, at_worst: float, taken: float, is_fresh_start: bool) -> None:
        before, self._taken, self.now = self._taken, taken, now
        self.recent.add(taken, now)
        if before is None or is_fresh_start:
            self.held, self._change = at_worst, None
        else:
            self._hold(at_worst, before, taken)
        known_seconds = min(taken - self.recent.first_heard, DAY)
        share = (taken - before) / known_seconds if before is not None and known_seconds else 1
        share = min(max(share, 0), 1)
        self._usual += share * (now - self._usual)
        self._usual_deviation += share * (abs(now - self._usual) - self._usual_deviation)

    def _hold(self, value: float, before: float, taken: float) -> None:
        """A clear rise counts at once. Any other change counts when it has lasted."""
        rise = (value - self.held) / self._per_amp
        if rise > _NOISE or abs(rise) < _UNCHANGED_AMPS:
            self.held, self._change = value, None
            return
        if rise > 0:
            wait = _RISE_SECONDS
        else:
            wait = _CLEAR_FALL_SECONDS if -rise > _CLEAR_FALL else _SLIGHT_FALL_SECONDS
        if self._change is None or self._change.wait != wait:
            self._change = _Change(before, wait, value)
        self._change = change = self._change._replace(highest=max(self._change.highest, value))
        if taken - change.since >= wait:
            self.held, self._change = change.highest, None


class LoadEstimate:
    def __init__(self, devices: list[ControlledDevice], volts: float, delay_seconds: float) -> None:
        self.kw_per_amp = volts / 1000
        self.loads = [OtherLoad(self.kw_per_amp if axis == KW else 1) for axis in AXES]
        self._devices = devices
        self._delay_seconds = delay_seconds

    def controlled(self, taken: float) -> ControlledDraw:
        least, most, reported = ([0.0] * len(AXES) for _ in range(3))
        for device in self._devices:
            if device.is_silent(taken):
                continue
            low, high = device.drawn_range(taken - self._delay_seconds)
            if low or high or device.drawn:
                low, high = low - device.drawn, high - device.drawn
                for axis, (measured, use) in enumerate(
                    zip(device.measured, device.per_level, strict=True)
                ):
                    least[axis] += measured + low * use
                    most[axis] += measured + high * use
                    reported[axis] += measured
        return ControlledDraw(least, most, reported)

    def update(
        self,
        metered: Sequence[float | None],
        controlled: ControlledDraw,
        capacities: Sequence[float],
        taken: float,
        is_fresh_start: bool,
    ) -> None:
        """`metered` is by axis, with None for a current that is not known."""
        power, power_kw = self.loads[KW], metered[KW]
        assert power_kw is not None
        fall_kw = 0.0 if is_fresh_start else power.now - (power_kw - controlled.least[KW])
        worst_kw = 0.0
        for axis, (load, value) in enumerate(zip(self.loads, metered, strict=True)):
            if value is None:
                # With no current to go by, all the other loads might be on this phase.
                now, at_worst = (max(kw, 0) / self.kw_per_amp for kw in (power.now, worst_kw))
            elif is_fresh_start:
                reported = min(
                    max(controlled.reported[axis], controlled.least[axis]), controlled.most[axis]
                )
                now, at_worst = value - controlled.most[axis], value - reported
            else:
                now, at_worst = self._nearest(
                    axis, value, controlled, capacities[axis], fall_kw, taken
                )
            worst_kw = at_worst if axis == KW else worst_kw
            load.update(now, at_worst, taken, is_fresh_start)

    def _nearest(
        self,
        axis: int,
        metered: float,
        controlled: ControlledDraw,
        capacity: float,
        fall_kw: float,
        taken: float,
    ) -> tuple[float, float]:
        """The other loads, and what they might be at worst."""
        load, per_amp = self.loads[axis], self.kw_per_amp if axis == KW else 1
        plain = min(
            max(load.now, metered - controlled.most[axis]), metered - controlled.least[axis]
        )
        change = plain - load.now
        since = taken if load.doubted is None else load.doubted
        unreported = (
            self._unreported(axis, change, fall_kw, since, taken) if abs(change) > per_amp else 0
        )
        load.doubted = since if unreported else None
        explained = min(unreported, abs(change))
        if change < 0:
            return plain + explained, plain + explained
        # In an overload a device has no benefit of the doubt, beyond drawing a little over.
        is_overload = metered > capacity + (MOST_GAIN - 1) * explained + _NOISE * per_amp
        return plain - explained, plain if is_overload else plain - explained

    def _unreported(
        self, axis: int, change: float, fall_kw: float, since: float, taken: float
    ) -> float:
        """How much of a change could be that of devices which have not reported since it began."""
        total = 0.0
        for device in self._devices:
            if device.heard - device.delay_seconds >= since or device.is_silent(taken):
                continue
            low, high = device.drawn_range(taken - self._delay_seconds)
            if not device.is_charger:
                # Under its own control it may do anything. A rise is safer taken for load.
                is_free = device.level is None or device.goes_own_way
                levels = abs(change) / (device.per_level[axis] or 1) * (is_free and change < 0)
            elif change > 0:
                untaken = (device.level or 0) * device.gain - high
                levels = untaken if untaken > DRAWING_AMPS + (MOST_GAIN - 1) * high else 0
            else:
                # A car that stops by itself takes all of its power with it.
                levels = low if _STOPPING_SHARE * low * device.per_level[KW] < fall_kw else 0
            total += levels * device.per_level[axis]
        return total
