"""Switches a charger between one phase and three, so that a weak sun can charge a car too."""

from collections import deque
from math import inf
from typing import Literal

from edge.controllers.limiting.device import DRAWING_AMPS, ControlledDevice
from edge.controllers.limiting.recent import Recent
from edge.controllers.limiting.wishes import Wish
from edge.site.devices import Charger
from edge.timeline import DAY, MINUTE

# No current flows for this long before a switch, and after it. Some cars fail otherwise.
_PAUSE_SECONDS = 20
# The sun must have suited the other number of phases for this long.
_LASTING_SECONDS = 10 * MINUTE
_LEAST_APART_SECONDS = 30 * MINUTE
MOST_A_DAY = 6
# Three phases need this much more than their least power, or a slight dip would undo the switch.
_SPARE = 1.15

Phases = Literal[1, 3]


class PhaseSwitch:
    def __init__(self, charger: Charger, device: ControlledDevice) -> None:
        self._device = device
        self._least_kw = charger.min_amps * charger.kw_per_amp
        self.phases: Phases = 3
        self._wanted: Phases = 3
        self._is_known = False
        self._surplus, self._surplus_heard = Recent(), -inf
        self._resting_since = self._switched = -inf
        self._switches: deque[float] = deque([-inf], maxlen=MOST_A_DAY)

    def see_surplus(self, surplus_kw: float, mono: float) -> None:
        if mono - self._surplus_heard > MINUTE:
            self._surplus = Recent()
        self._surplus.add(mono, surplus_kw)
        self._surplus_heard = mono

    def adjust(self, wish: Wish, needs_all: bool, car_phases: int | None, mono: float) -> Wish:
        """`needs_all` is for a charge that is not from the sun. `car_phases` is None if unknown."""
        device = self._device
        if not self._is_known:
            # After a restart of ours, a car that draws on one phase must not be switched live.
            in_use = sum(amps > DRAWING_AMPS for amps in device.measured[1:])
            self._is_known, self.phases = True, 1 if in_use == 1 else 3
            self._wanted = self.phases
        if needs_all:
            self._wanted = 3 if car_phases != 1 else self.phases
        elif self._wanted == self.phases and car_phases != 1:
            self._wanted = self._for_the_sun(mono)
        if device.level or device.drawn > DRAWING_AMPS or not device.is_settled:
            self._resting_since = inf if device.level is not None else -inf
        else:
            self._resting_since = min(self._resting_since, mono)
        is_resting = mono - self._resting_since >= _PAUSE_SECONDS and not device.is_silent(mono)
        if self._wanted != self.phases and is_resting and device.drawn <= DRAWING_AMPS:
            self.phases, self._switched = self._wanted, mono
            self._switches.append(mono)
        if self._wanted != self.phases or mono - self._switched < _PAUSE_SECONDS:
            words = "one phase" if self._wanted == 1 else "three phases"
            return Wish(0, f"switching to {words}", firm=True)
        # The pause was ours, so the least time off does not follow it.
        is_resuming = wish.amps and mono - self._switched < _PAUSE_SECONDS + MINUTE
        return wish._replace(firm=True) if is_resuming else wish

    def _for_the_sun(self, mono: float) -> Phases:
        is_spent = len(self._switches) == MOST_A_DAY and mono - self._switches[0] < DAY
        if (
            mono > self._surplus_heard
            or is_spent
            or mono - self._switches[-1] < _LEAST_APART_SECONDS
        ):
            return self.phases
        is_lasting = mono - self._surplus.first_heard >= _LASTING_SECONDS
        if self._device.level and not is_lasting:
            return self.phases
        _, most_kw = self._surplus.extremes(_LASTING_SECONDS)
        if self.phases == 3:
            suits_one = (
                most_kw < self._least_kw and self._surplus.mean(MINUTE) >= self._least_kw / 3
            )
            return 1 if suits_one else 3
        return 3 if self._surplus.mean(_LASTING_SECONDS) > _SPARE * self._least_kw else 1
