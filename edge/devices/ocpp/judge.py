"""Tells from the current that follows a limit whether the charger obeys it."""

from collections import deque
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from edge.devices.ocpp.connector import SUSPENDED, Connector, State
from edge.devices.ocpp.meter import DRAWING_AMPS

# Meters and cars are this inexact.
_MARGIN_AMPS = 1.5
_SAME_AMPS = 0.8
_LEAST_SETTLING_SECONDS = 10
# One sample may have caught a surge.
_EXCESS_SECONDS = 5


class Verdict(Enum):
    FELL = auto()  # The current came down to the limit.
    ROSE = auto()  # It went up from an earlier limit, at which it had been held.
    HELD_BACK = auto()  # It stays at an earlier limit.
    EXCEEDED = auto()
    LOST = auto()  # It had kept to this limit, and no longer does.


class _Level(NamedTuple):
    at: float
    amps: float


class Judge:
    def __init__(self, connector: Connector) -> None:
        charger = connector.charger
        # What a charger that ignores new limits is left with: its default, or the first one.
        self.first_amps: float | None = None
        self._safe_amps = charger.fallback_amps
        self._connector = connector
        self._settling_seconds = max(
            charger.response_seconds + charger.delay_seconds, _LEAST_SETTLING_SECONDS
        )
        self._limits: deque[_Level] = deque()
        self._drawn = _Level(-inf, 0)
        self._over_since = self._held_since = inf
        self._obeyed_amps: float | None = None

    @property
    def is_at_default(self) -> bool:
        is_telling = self._safe_amps < self._connector.charger.max_amps
        return is_telling and abs(self._drawn.amps - self._safe_amps) <= _SAME_AMPS

    def restart(self) -> None:
        """What was sent before says nothing of what is sent next."""
        self._limits.clear()
        self._over_since = self._held_since = inf
        self._obeyed_amps = None

    def note_limit(self, amps: float, mono: float) -> None:
        if not self._limits or self._limits[-1].amps != amps:
            self._limits.append(_Level(mono, amps))
        while len(self._limits) > 2 and self._limits[2].at < mono - 4 * self._settling_seconds:
            self._limits.popleft()

    def verdict(self, mono: float) -> Verdict | None:
        """Each measurement is judged once."""
        drawn, before = self._measurement(mono), self._drawn
        if drawn is None or drawn.at <= before.at:
            return None
        self._drawn = drawn
        if not self._limits:
            return None
        amps, recent = self._limits[-1].amps, self._in_force_before(drawn.at)
        if drawn.amps > amps + _MARGIN_AMPS:
            return self._judge_excess(drawn, before, recent)
        self._over_since = inf
        if recent == [amps] and drawn.amps >= DRAWING_AMPS:
            self._obeyed_amps = amps
        has_arrived = drawn.amps > amps - _MARGIN_AMPS and not (amps and self.is_at_default)
        if before.amps > amps + _MARGIN_AMPS and has_arrived:
            return Verdict.FELL
        if self._is_held(before.amps, amps) and drawn.amps > before.amps + DRAWING_AMPS:
            return Verdict.ROSE
        return self._judge_shortfall(drawn, recent)

    def _judge_excess(self, drawn: _Level, before: _Level, recent: list[float]) -> Verdict | None:
        self._over_since, self._held_since = min(self._over_since, drawn.at), inf
        is_falling = drawn.amps < before.amps - _MARGIN_AMPS
        is_lasting = drawn.at - self._over_since >= _EXCESS_SECONDS and not is_falling
        if is_lasting and recent and drawn.amps > max(recent) + _MARGIN_AMPS:
            return Verdict.LOST if self._obeyed_amps == max(recent) else Verdict.EXCEEDED
        return None

    def _judge_shortfall(self, drawn: _Level, recent: list[float]) -> Verdict | None:
        # A car that takes nothing is full or asleep, unless the charger says otherwise.
        is_willing = drawn.amps >= DRAWING_AMPS or (
            self._connector.state is State.SUSPENDED_BY_CHARGER
        )
        is_held = is_willing and self._is_held(drawn.amps, self._limits[-1].amps)
        self._held_since = min(self._held_since, drawn.at) if is_held else inf
        is_lasting = drawn.at - self._held_since >= self._settling_seconds
        return Verdict.HELD_BACK if is_lasting and recent else None

    def _is_held(self, drawn_amps: float, limit_amps: float) -> bool:
        earlier = (amps for amps in (self._safe_amps, self.first_amps) if amps is not None)
        return any(
            abs(drawn_amps - amps) <= _SAME_AMPS and limit_amps >= amps + _MARGIN_AMPS
            for amps in earlier
        )

    def _in_force_before(self, mono: float) -> list[float]:
        """The limits that the car may still be following. Empty until one has had its time."""
        settled = [
            limit.amps for limit in self._limits if limit.at <= mono - self._settling_seconds
        ]
        later = [limit.amps for limit in self._limits][len(settled) :]
        return settled[-1:] + later if settled else []

    def _measurement(self, mono: float) -> _Level | None:
        connector, meter = self._connector, self._connector.meter
        if not connector.may_be_drawing:
            return _Level(mono, 0) if connector.state in SUSPENDED else None
        if meter.flow is None:
            return None
        if meter.averaged_from is None:
            return _Level(meter.measured, max(meter.flow.amps))
        # A counter moves in steps, so it can tell no more than whether a pause holds.
        is_pause = bool(self._limits) and not self._limits[-1].amps
        return _Level(meter.averaged_from, max(meter.flow.amps)) if is_pause else None
