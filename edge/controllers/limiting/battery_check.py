"""Checks a battery against its setpoints and the grid meter."""

from math import inf

from edge.controllers.state.device import ControlledDevice
from edge.messages import BatteryMode
from edge.site.devices import Battery

# It misses a setpoint if it is out by this much, and by this share of it.
_MISS_KW, _MISS_SHARE = 0.5, 0.25
_DRIFT_KW = 0.1
_LASTING_SECONDS = 30
# Above the first, and within the second of its floor, its own management may hold it back.
_NEARLY_FULL, _NEARLY_EMPTY = 0.85, 0.1


class BatteryCheck:
    def __init__(self, device: ControlledDevice) -> None:
        self._device = device
        # Of its newest setpoint.
        self.mode: BatteryMode | None = None
        self.disobeys = False
        self._grid_kw = 0.0
        self._missing_since = self._buying_since = inf

    def observe(self, battery: Battery, soc: float, taken: float) -> None:
        device, is_own = self._device, self.mode == "self_consume"
        miss_kw, level = abs(device.miss()), device.level or 0
        is_tapering = (soc > _NEARLY_FULL and 0 <= device.drawn < level) or (
            soc < battery.floor_soc + _NEARLY_EMPTY and level < device.drawn <= 0
        )
        # One that holds the meter at zero knows better than we do what that takes.
        is_excused = is_tapering or (is_own and abs(self._grid_kw) < _MISS_KW)
        is_missed = miss_kw > max(_MISS_KW, _MISS_SHARE * abs(level)) and not is_excused
        if battery.control == "modes":
            is_missed, is_own = self._is_in_another_mode(soc), True
        self._missing_since = min(self._missing_since, taken) if is_missed else inf
        self.disobeys = taken - self._missing_since >= _LASTING_SECONDS
        device.goes_own_way = self.disobeys or (is_own and miss_kw > _DRIFT_KW)

    def _is_in_another_mode(self, soc: float) -> bool:
        """A mode promises a direction, and no particular power."""
        if self.mode == "power":
            return self._device.miss() < 0 and self._device.drawn < _DRIFT_KW and soc < _NEARLY_FULL
        return self.mode == "hold" and self._device.miss() < 0 and self._device.drawn < -_MISS_KW

    def observe_grid(self, power_kw: float, taken: float) -> None:
        self._grid_kw = power_kw
        is_buying = min(power_kw, self._device.drawn) > _MISS_KW
        self._buying_since = min(self._buying_since, taken) if is_buying else inf

    def keeps_buying(self, mono: float) -> bool:
        """Whether it has gone on charging while the site imports."""
        return mono - self._buying_since >= _LASTING_SECONDS
