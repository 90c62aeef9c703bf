"""Steers a battery that takes only modes: its own control, holding, or charging at full power."""

from math import inf
from typing import NamedTuple

from edge.controllers.plan import PowerRange
from edge.messages import BatteryMode
from edge.site.devices import Battery
from edge.timeline import MINUTE

# Each mode takes more from the grid than the one before.
_BY_IMPORT: tuple[BatteryMode, ...] = ("self_consume", "hold", "power")
# Inverters store their mode in flash. Under five minutes, so that each step's plan can change it.
_LEAST_SECONDS = 4 * MINUTE
_CHARGING_CARS_KW = 0.5
# A state of charge this near the top of its range is at it.
_GAUGE = 0.005


class Conditions(NamedTuple):
    soc: float
    # What the grid would supply with the battery idle, and the cars' part of that.
    rest_kw: float
    cars_kw: float
    # The import to keep under, for a limit and for a peak.
    limit_kw: float
    peak_kw: float
    # What its circuits could carry for it.
    spare_kw: float


class ModeSwitch:
    def __init__(self, battery: Battery) -> None:
        self.battery = battery
        self._mode: BatteryMode = "self_consume"
        self._switched = -inf
        self._window: PowerRange | None = None
        self._planned: BatteryMode = "self_consume"

    def choose(
        self, window: PowerRange, planned_kw: float, conditions: Conditions, mono: float
    ) -> BatteryMode:
        """A mode that imports less comes at once, as a limit may need it. Others must wait."""
        if window != self._window:
            self._window, self._planned = window, self._nearest(window, conditions.rest_kw)
        mode = self._permitted(window, planned_kw, conditions)
        imports_more = _BY_IMPORT.index(mode) > _BY_IMPORT.index(self._mode)
        if mode != self._mode and not (imports_more and mono - self._switched < _LEAST_SECONDS):
            self._mode, self._switched = mode, mono
        return self._mode

    def release(self) -> None:
        self._mode = "self_consume"

    def _nearest(self, window: PowerRange, rest_kw: float) -> BatteryMode:
        """Rounded once for each plan. The next one makes up for the difference."""
        battery = self.battery
        if window.low_kw > (max(-rest_kw, 0) + battery.max_charge_kw) / 2:
            return "power"
        covered_kw = min(max(rest_kw, 0), battery.max_discharge_kw)
        return "self_consume" if window.low_kw < -covered_kw / 2 else "hold"

    def _permitted(
        self, window: PowerRange, planned_kw: float, conditions: Conditions
    ) -> BatteryMode:
        battery, (soc, rest_kw, cars_kw, limit_kw, peak_kw, spare_kw) = self.battery, conditions
        ceiling_kw = min(limit_kw, peak_kw)
        if self._planned == "power" and battery.may_charge_from_grid:
            has_room = min(ceiling_kw - rest_kw, spare_kw) >= battery.max_charge_kw
            if has_room and soc < battery.max_soc - _GAUGE:
                return "power"
        # Its own control cannot tell the house from the cars.
        has_cars = cars_kw > _CHARGING_CARS_KW
        if soc <= battery.min_soc or (has_cars and not battery.may_charge_cars):
            return "hold"
        # Cars give way to a ceiling themselves, unless the plan has the battery make room for them.
        firm_kw = rest_kw if planned_kw < 0 else rest_kw - cars_kw
        if soc <= battery.floor_soc:
            return "self_consume" if firm_kw > limit_kw else "hold"
        is_planned = self._planned == "self_consume" and (window.feeds_cars or not has_cars)
        return "self_consume" if is_planned or firm_kw > ceiling_kw else "hold"
