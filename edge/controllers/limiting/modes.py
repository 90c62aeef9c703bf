"""Steers a battery that takes only modes: its own control, holding, or charging at full power."""

from math import inf
from typing import NamedTuple

from edge.controllers.limiting.dispatch import NetLoad, PowerTarget
from edge.controllers.plan import PowerRange
from edge.controllers.state.batteries import SOC_TOLERANCE
from edge.messages import BatteryMode
from edge.site.devices import Battery
from edge.timeline import MINUTE

# Each mode takes more from the grid than the one before.
_BY_IMPORT: tuple[BatteryMode, ...] = ("self_consume", "hold", "power")
# Inverters store their mode in flash. Under five minutes, so that each step's plan can change it.
_LEAST_SECONDS = 4 * MINUTE
_CHARGING_CARS_KW = 0.5


class ModeInputs(NamedTuple):
    battery: Battery
    soc: float
    target: PowerTarget
    load: NetLoad
    # The import to keep under, for a limit and for a peak.
    limit_kw: float
    peak_kw: float
    # What its circuits could carry for it.
    spare_kw: float


class ModeSwitch:
    def __init__(self) -> None:
        self._mode: BatteryMode = "self_consume"
        self._switched = -inf
        self._power_range: PowerRange | None = None
        self._planned: BatteryMode = "self_consume"

    def choose(self, inputs: ModeInputs, mono: float) -> BatteryMode:
        """A mode that imports less comes at once, as a limit may need it. Others must wait."""
        if inputs.target.power_range != self._power_range:
            self._power_range, self._planned = inputs.target.power_range, _nearest_mode(inputs)
        mode = self._permitted(inputs)
        imports_more = _BY_IMPORT.index(mode) > _BY_IMPORT.index(self._mode)
        if mode != self._mode and not (imports_more and mono - self._switched < _LEAST_SECONDS):
            self._mode, self._switched = mode, mono
        return self._mode

    def release(self) -> None:
        self._mode = "self_consume"

    def _permitted(self, inputs: ModeInputs) -> BatteryMode:
        battery, soc, target, load = inputs.battery, inputs.soc, inputs.target, inputs.load
        ceiling_kw = min(inputs.limit_kw, inputs.peak_kw)
        if self._planned == "power" and battery.may_charge_from_grid:
            has_room = min(ceiling_kw - load.total_kw, inputs.spare_kw) >= battery.max_charge_kw
            if has_room and soc < battery.max_soc - SOC_TOLERANCE:
                return "power"
        # Its own control cannot tell the house from the cars.
        has_cars = load.cars_kw > _CHARGING_CARS_KW
        if soc <= battery.min_soc or (has_cars and not battery.may_charge_cars):
            return "hold"
        # Cars give way to a ceiling themselves, unless the plan has the battery make room for them.
        fixed_kw = load.total_kw if target.power_kw < 0 else load.total_kw - load.cars_kw
        if soc <= battery.floor_soc:
            return "self_consume" if fixed_kw > inputs.limit_kw else "hold"
        may_discharge = target.power_range.feeds_cars or not has_cars
        is_planned = self._planned == "self_consume" and may_discharge
        return "self_consume" if is_planned or fixed_kw > ceiling_kw else "hold"


def _nearest_mode(inputs: ModeInputs) -> BatteryMode:
    """Rounded once for each plan. The next one makes up for the difference."""
    battery, load_kw = inputs.battery, inputs.load.total_kw
    low_kw = inputs.target.power_range.low_kw
    if low_kw > (max(-load_kw, 0) + battery.max_charge_kw) / 2:
        return "power"
    covered_kw = min(max(load_kw, 0), battery.max_discharge_kw)
    return "self_consume" if low_kw < -covered_kw / 2 else "hold"
