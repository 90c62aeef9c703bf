"""How soon a charger may start or stop again, which spares its contactor and the car."""

from collections import deque
from math import inf
from typing import NamedTuple

from edge.site.devices import Charger
from edge.timeline import HOUR

# After a limit has paused a car, it waits the longer the more often it has started in the hour.
_BACK_OFF_SECONDS = (10, 60, 120, 240, 480)


class Wait(NamedTuple):
    seconds: float
    reason: str


class SwitchingGuard:
    def __init__(self, charger: Charger) -> None:
        self._charger = charger
        self.switched = -inf
        self._is_on = self._was_overloaded = False
        self._starts: deque[float] = deque(maxlen=charger.max_starts_per_hour)

    def note(self, is_on: bool, is_held_down: bool, mono: float) -> None:
        if is_on != self._is_on:
            self._is_on, self._was_overloaded, self.switched = is_on, is_held_down, mono
            if is_on:
                self._starts.append(mono)

    def forgive(self) -> None:
        """A driver who has just plugged in or changed the mode need not wait."""
        self._was_overloaded = False
        self._starts.clear()

    def wait(self, is_firm: bool, mono: float) -> Wait:
        """Until it may switch. A firm target skips the least times on and off."""
        charger, since = self._charger, mono - self.switched
        if self._is_on:
            least_seconds = 0 if is_firm else charger.min_on_seconds
            return Wait(least_seconds - since, "keeping to the least time on")
        least_seconds = 0 if is_firm else charger.min_off_seconds
        waits = [Wait(least_seconds - since, "keeping to the least time off")]
        if self._was_overloaded:
            count = sum(self.switched - start < HOUR for start in self._starts)
            back_off = _BACK_OFF_SECONDS[min(max(count, 1), len(_BACK_OFF_SECONDS)) - 1]
            waits.append(Wait(back_off - since, "waiting after an overload"))
        if len(self._starts) == self._starts.maxlen:
            seconds = self._starts[0] + HOUR - mono
            waits.append(Wait(seconds, "it has started too often in the last hour"))
        return max(waits)
