"""`peak-shaver`: holds import under an adaptive threshold, in the three modes of Xue's 4.2.4."""

import numpy as np

from edge.controllers.strategies.microgrid.flow_battery import cycle_daily
from edge.controllers.strategies.microgrid.thresholds import (
    BatteryStrategy,
    Day,
    Decision,
    leading,
    lowest_lift_kw,
    stored_kwh,
)
from edge.site.devices import Battery

# The paper's 20 kW in eq. 4.8, as a share of its building's threshold of about 800 kW.
_MARGIN = 0.025
# Of the stored energy, what plans leave for surprises: 30 % as the floor of a 20 to 90 % range.
_KEPT = 1 / 7
_EVENING_SOC = 0.5


def shave_peaks(battery: Battery, soc: float, day: Day) -> Decision:
    if battery.chemistry == "flow":
        # Shaving alone would never empty it, and so it could never charge again.
        return cycle_daily(battery, soc, day)
    level_kw = _adapted_level_kw(battery, soc, day)
    target_kw, room_kw = max(level_kw, day.threshold_kw[0]), level_kw - day.net_kw[0]
    if room_kw < 0:
        return Decision(room_kw, "shaving the peak", target_kw)
    wanted_kw, reason = _charging(battery, soc, day)
    if -day.net_kw[0] > wanted_kw:
        return Decision(min(-day.net_kw[0], room_kw), "", target_kw, is_from_surplus=True)
    return Decision(min(wanted_kw, room_kw), reason, target_kw)


class PeakShaver(BatteryStrategy):
    controller = staticmethod(shave_peaks)


def _adapted_level_kw(battery: Battery, soc: float, day: Day) -> float:
    """Eqs. 4.2 to 4.9: the lowest import that the stored energy can hold, down to the margin."""
    floor_kw = day.threshold_kw * (1 - _MARGIN)
    kept_kwh = _KEPT * stored_kwh(battery, soc)
    refill_kw = battery.max_charge_kw * battery.may_charge_from_grid
    lift_kw = lowest_lift_kw(battery, soc, day.net_kw - floor_kw, day.hours, kept_kwh, refill_kw)
    return float(floor_kw[0]) + lift_kw


def _charging(battery: Battery, soc: float, day: Day) -> tuple[float, str]:
    """The mode goes by whether a peak may come soon, and whether cheaper power comes first."""
    is_peak = day.high_kw > day.threshold_kw * (1 - _MARGIN)
    calm = leading(~is_peak)
    if not calm.stop:
        return battery.max_charge_kw, "recharging between peaks"
    is_cheapest = day.per_kwh[calm] <= day.per_kwh[calm].min() + 1e-9
    if is_cheapest[0]:
        # Eq. 4.1: evenly, over what is left of the off-peak hours.
        hours = day.hours[leading(is_cheapest)].sum()
        return _to_reach_kw(battery, soc, battery.max_soc, hours), "charging off-peak"
    off_peak_hours = day.hours[calm] @ is_cheapest
    fills = battery.max_charge_kw * off_peak_hours * battery.charge_efficiency
    goal = np.clip(battery.max_soc - fills / battery.capacity_kwh, _EVENING_SOC, None)
    power_kw = _to_reach_kw(battery, soc, min(goal, battery.max_soc), day.hours[0])
    return power_kw, "charging against a surprise" if power_kw else "waiting for off-peak hours"


def _to_reach_kw(battery: Battery, soc: float, goal: float, hours: float) -> float:
    return max(goal - soc, 0) * battery.capacity_kwh / battery.charge_efficiency / hours
