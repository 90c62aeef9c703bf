"""Switches a charger between one phase and three, so that a weak sun can charge a car too."""

from collections import deque
from math import inf

from edge.controllers.limiting.limiter import CurrentTarget
from edge.controllers.limiting.recent import RecentSamples
from edge.controllers.state.device import DRAWING_AMPS
from edge.controllers.state.loadpoint import Loadpoint
from edge.messages import SwitchedPhases
from edge.timeline import DAY, MINUTE

# No current flows for this long before a switch, and after it. Some cars fail otherwise.
_PAUSE_SECONDS = 20
# The sun must have suited the other number of phases for this long.
_LASTING_SECONDS = 10 * MINUTE
_LEAST_APART_SECONDS = 30 * MINUTE
_MOST_A_DAY = 6
# Three phases need this much more than their least power, or a slight dip would undo the switch.
_SPARE = 1.15


class PhaseSwitch:
    def __init__(self, loadpoint: Loadpoint) -> None:
        self._loadpoint, self._device = loadpoint, loadpoint.device
        self._least_kw = loadpoint.charger.min_amps * loadpoint.charger.kw_per_amp
        self._wanted: SwitchedPhases | None = None
        self._surplus, self._surplus_heard = RecentSamples(), -inf
        self._resting_since = self._switched = -inf
        self._switches: deque[float] = deque([-inf], maxlen=_MOST_A_DAY)

    @property
    def phases(self) -> SwitchedPhases:
        return 1 if self._loadpoint.is_on_one_phase else 3

    def see_surplus(self, surplus_kw: float, mono: float) -> None:
        if mono - self._surplus_heard > MINUTE:
            self._surplus = RecentSamples()
        self._surplus.add(mono, surplus_kw)
        self._surplus_heard = mono

    def adjust(self, target: CurrentTarget, needs_all: bool, mono: float) -> CurrentTarget:
        """`needs_all` is for a charge that is not from the sun."""
        device, stay = self._device, self._loadpoint.stay
        car_phases = len(stay.phases) if stay and stay.has_drawn else None
        if self._wanted is None or device.is_silent(mono):
            self._wanted = self.phases
        if device.is_silent(mono):
            return target  # There would be no telling when the car has stopped.
        if needs_all:
            self._wanted = 3 if car_phases != 1 else self.phases
        elif self._wanted == self.phases and car_phases != 1:
            self._wanted = self._for_the_sun(mono)
        if device.level or device.drawn > DRAWING_AMPS or not device.is_settled:
            self._resting_since = inf
        else:
            self._resting_since = min(self._resting_since, mono)
        is_resting = mono - self._resting_since >= _PAUSE_SECONDS
        if self._wanted != self.phases and is_resting and device.drawn <= DRAWING_AMPS:
            self._loadpoint.record.is_switched_to_one_phase = self._wanted == 1
            self._switched = mono
            self._switches.append(mono)
        if self._wanted != self.phases or mono - self._switched < _PAUSE_SECONDS:
            words = "one phase" if self._wanted == 1 else "three phases"
            return CurrentTarget(0, f"switching to {words}", is_firm=True)
        # The pause was ours, so the least time off does not follow it.
        is_resuming = target.amps and mono - self._switched < _PAUSE_SECONDS + MINUTE
        return target._replace(is_firm=True) if is_resuming else target

    def _for_the_sun(self, mono: float) -> SwitchedPhases:
        is_spent = len(self._switches) == _MOST_A_DAY and mono - self._switches[0] < DAY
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
