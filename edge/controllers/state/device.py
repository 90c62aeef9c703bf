"""A charger or battery as the wiring sees it: what it was told, and what it may be drawing.

A device follows a setpoint some seconds late, and reports that later still. So what it drew when
a meter took its reading is known only as a range.
"""

from dataclasses import dataclass, field
from math import ceil, inf
from typing import NamedTuple

from edge.controllers.limits import NO_DRAW, ROUNDING, Draw
from edge.site.devices import DEVICE_STALE_SECONDS

# A car may need this much longer to start than to follow a change.
_START_SECONDS = 30
# A car may draw this much more than it is offered and still count as obeying.
MOST_GAIN = 1.15
# Less is a car at rest.
DRAWING_AMPS = 1.0
# A setpoint or reading that was replaced longer ago than this cannot be in any meter's reading.
_KEPT_SECONDS = 180
# A reading that was replaced is remembered for this long.
_READING_KEPT_SECONDS = 30
# The mean share of its offer is over this many readings; after a new setpoint, over fewer.
_MOST_SHARES, _SHARES_KEPT = 10, 2
# A car that draws more of its offer than this is not inexact, but disobeys.
_MOST_SHARE = 1.3
# A reading of the very instant of a command was taken before it.
_INSTANT = 1e-6
# A car that takes less of its offer than this has a limit of its own.
_OWN_LIMIT_SHARE = 0.8
# A reading shows a setpoint within this level, plus these shares of the setpoint and of the step.
_NEAR_LEVEL, _NEAR_SHARE, _NEAR_STEP_SHARE = 0.02, 0.02, 0.12
# The gain is rounded up to one part in this many, and falls only by at least this much.
_GAIN_PARTS, _LEAST_GAIN_FALL = 200, 0.02


@dataclass(slots=True)
class _Setpoint:
    level: float | None
    issued: float
    # The latest moments at which it will be in force, and will show in the device's readings.
    followed: float
    shown: float


class _Replaced(NamedTuple):
    drawn: float
    until: float


@dataclass(slots=True, eq=False)
class ControlledDevice:
    """A level is amps for a charger and kW for a battery. Times are on the monotonic clock."""

    is_charger: bool
    # What one unit of level takes from the supply, when it is drawn.
    per_level: Draw
    response_seconds: float
    delay_seconds: float
    level: float | None = None
    measured: Draw = NO_DRAW
    # The same reading, as a level.
    drawn: float = 0.0
    # When its newest reading was taken, and the one before.
    heard: float = -inf
    heard_before: float = -inf
    # The most that it draws for each unit that it is offered.
    gain: float = 1.0
    # Whether its readings are all there is to go by, as it does not follow its level.
    goes_own_way: bool = False
    _setpoints: list[_Setpoint] = field(default_factory=lambda: [_Setpoint(None, -inf, -inf, -inf)])
    # Readings that have been replaced, and when.
    _earlier: list[_Replaced] = field(default_factory=list)
    # From the last reading that was sure to show a setpoint: the draw, and its share of the offer.
    _sure_drawn: float = 0.0
    _sure_share: float = 0.0
    # A running mean of that share while the car draws, which evens out noise.
    _mean_share: float = 1.0
    _shares_seen: int = 0

    def is_silent(self, mono: float) -> bool:
        return mono - self.heard > DEVICE_STALE_SECONDS

    @property
    def is_settled(self) -> bool:
        """Whether its newest reading shows how it follows its newest setpoint."""
        return self.heard >= self._setpoints[-1].shown

    def command(self, level: float | None, mono: float) -> None:
        if level == self.level:
            return
        seconds = self.response_seconds
        if self.is_charger and seconds and level and self.drawn < DRAWING_AMPS:
            seconds += _START_SECONDS
        followed = mono + seconds + _INSTANT
        if not self.is_charger or not level:
            for earlier in self._setpoints:
                earlier.followed = min(earlier.followed, followed)
        self._setpoints.append(_Setpoint(level, mono, followed, followed + self.delay_seconds))
        while self._setpoints[1].followed < mono - _KEPT_SECONDS:
            del self._setpoints[0]
        self.level, self._shares_seen = level, min(self._shares_seen, _SHARES_KEPT)

    def hear(self, measured: Draw, drawn: float, taken: float) -> None:
        if drawn != self.drawn and not self.is_silent(taken):
            self._earlier = [r for r in self._earlier if r.until > taken - _READING_KEPT_SECONDS]
            least, most = self.drawn_range(taken)
            self._earlier.append(_Replaced(min(max(self.drawn, least), most), taken))
        has_started = self.is_charger and self.drawn < DRAWING_AMPS < drawn
        self.measured, self.drawn = measured, drawn
        self.heard_before, self.heard = self.heard, taken
        if has_started:
            self._note_start(taken)
        if not self.is_settled:
            if self.is_charger and 0 < (excess := self.miss()) < (MOST_GAIN - 1) * (drawn - excess):
                self._note_gain(max(drawn / (drawn - excess), self.gain))
            self._confirm(taken)
        if self.is_settled and self.is_charger:
            self._learn()

    def drawn_range(self, since: float) -> tuple[float, float]:
        """The least and the most that it may have drawn at any time from `since` until now."""
        first = self._first_in_force(since)
        oldest, levels = self._setpoints[first], []
        if self.goes_own_way or oldest.level is None or self.heard >= oldest.shown:
            levels = [self.drawn]
            if self._earlier and self._earlier[-1].until > since:
                levels += [drawn for drawn, until in self._earlier if until > since]
            first += 1
        elif not self.is_charger:
            levels = [self.drawn]  # A battery has limits of its own, in both directions.
        if not self.goes_own_way:
            for setpoint in self._setpoints[first:]:
                levels += self._expected(setpoint.level)
        return min(levels), max(levels)

    def miss(self) -> float:
        """How far its newest reading is above (or below) every setpoint that it could show."""
        setpoints = self._setpoints[self._first_in_force(self.heard - self.delay_seconds) :]
        levels = [setpoint.level for setpoint in setpoints if setpoint.level is not None]
        if len(levels) < len(setpoints):
            return 0.0
        return self.drawn - min(max(self.drawn, min(levels)), max(levels))

    def _first_in_force(self, since: float) -> int:
        first = len(self._setpoints) - 1
        while first and self._setpoints[first].followed > since:
            first -= 1
        return first

    def _expected(self, level: float | None) -> tuple[float, float]:
        if level is None:
            return self.drawn, self.drawn
        if not self.is_charger:
            return level, level
        # A car may have a limit of its own, so a higher offer need not raise its draw.
        return min(level * self._sure_share, self._sure_drawn), level * self.gain

    def _note_start(self, taken: float) -> None:
        """The extra time for starting is over, and the first current shows the car's gain."""
        for setpoint in self._setpoints:
            followed = max(setpoint.issued + self.response_seconds + _INSTANT, taken)
            setpoint.followed = min(setpoint.followed, followed)
            setpoint.shown = min(setpoint.shown, followed + self.delay_seconds)
        self._shares_seen = 0
        if self.level and 1 < self.drawn / self.level <= MOST_GAIN:
            self._note_gain(self.drawn / self.level)

    def _confirm(self, taken: float) -> None:
        """Most devices are far quicker than they might be, and their readings say so."""
        has_own_limit = self._sure_share < _OWN_LIMIT_SHARE
        share = max(self._sure_share, self.gain) if has_own_limit else self._sure_share
        before = None
        for setpoint in self._setpoints[self._first_in_force(taken - self.delay_seconds) :]:
            if setpoint.level is None:
                continue
            target = setpoint.level * (share if self.is_charger else 1)
            # The further it has had to come, the less exact it need be.
            step = 0 if before is None else abs(target - before)
            tolerance = _NEAR_SHARE * abs(target) + _NEAR_LEVEL + _NEAR_STEP_SHARE * step
            if abs(self.drawn - target) <= tolerance:
                setpoint.followed = min(setpoint.followed, taken)
                setpoint.shown = min(setpoint.shown, taken)
                return
            before = target

    def _learn(self) -> None:
        self._sure_drawn = self.drawn
        if self.level:
            self._sure_share = self.drawn / self.level
            if self.drawn > DRAWING_AMPS and self._sure_share <= _MOST_SHARE:
                self._shares_seen = min(self._shares_seen + 1, _MOST_SHARES)
                self._mean_share += (self._sure_share - self._mean_share) / self._shares_seen
                self._note_gain(self._mean_share)

    def _note_gain(self, share: float) -> None:
        """It falls only by a clear step, or noise would move the setpoints."""
        gain = min(max(ceil(share * _GAIN_PARTS - ROUNDING) / _GAIN_PARTS, 1), _MOST_SHARE)
        if not self.gain - _LEAST_GAIN_FALL < gain < self.gain:
            self.gain = gain
