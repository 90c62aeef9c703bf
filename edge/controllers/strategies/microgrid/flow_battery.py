"""`flow-battery`: one whole cycle a day, in the three modes of Xue's section 4.3.4."""

from math import inf

import numpy as np

from edge.controllers.limiting.flow import HOLD_SECONDS
from edge.controllers.strategies.microgrid.thresholds import (
    BatteryStrategy,
    Day,
    Decision,
    leading,
    lowest_lift_kw,
    stored_kwh,
)
from edge.site.devices import Battery
from edge.timeline import HOUR, Floats, Mask

_CHARGE_FROM, _DISCHARGE_FROM, _NIGHT_FROM = 8, 16, 21
# Of a full battery, kept through the evening for the night's peaks: soc_l in eq. 4.16.
_NIGHT_SHARE = 0.1
# Of a full battery: a day that would store less counts as rainy.
_RAINY_SHARE = 0.25


def cycle_daily(battery: Battery, soc: float, day: Day) -> Decision:
    if day.is_event[0]:
        hours = day.hours[leading(day.is_event)].sum()
        return Decision(-stored_kwh(battery, soc) / hours, "discharging through the event", inf)
    if _between(day, _CHARGE_FROM, _DISCHARGE_FROM)[0]:
        return _charge(battery, soc, day)
    if _between(day, _DISCHARGE_FROM, _NIGHT_FROM)[0]:
        return _discharge(battery, soc, day)
    return _before_charge(battery, soc, day)


class FlowController(BatteryStrategy):
    controller = staticmethod(cycle_daily)


def _before_charge(battery: Battery, soc: float, day: Day) -> Decision:
    """Eq. 4.11: empty evenly by the morning, unless the energy is wanted tomorrow."""
    night = leading(~_between(day, _CHARGE_FROM, _NIGHT_FROM))
    shaving = _shave(battery, soc, day, night)
    if _is_wanted_later(battery, soc, day):
        return shaving
    even_kw = stored_kwh(battery, soc) / day.hours[night].sum()
    if -shaving.power_kw > even_kw:
        return shaving
    return Decision(-even_kw, "emptying before the next charge", shaving.target_kw)


def _charge(battery: Battery, soc: float, day: Day) -> Decision:
    """Eq. 4.12, at a rate that the forecast says can be kept up for as long as it must be."""
    daytime = leading(_between(day, _CHARGE_FROM, _DISCHARGE_FROM))
    shaving = _shave(battery, soc, day, daytime)
    if battery.chemistry == "flow" and not _is_rainy(battery, day, daytime):
        # Any discharge would end the day's charging.
        shaving = shaving._replace(power_kw=0, target_kw=inf)
    if shaving.power_kw < 0:
        return shaving
    held = np.cumsum(day.hours) - day.hours < HOLD_SECONDS / HOUR
    if battery.chemistry != "flow":
        held[1:] = False
    rates_kw = _charge_rates_kw(battery, day, day.high_kw)
    # No rate may be held into the evening, where one cloud would set the month's peak.
    rates_kw[daytime.stop :] = 0
    rate_kw = float(rates_kw[held].min())
    return Decision(rate_kw, "charging for the evening", shaving.target_kw)


def _discharge(battery: Battery, soc: float, day: Day) -> Decision:
    """At one price, both terms of eq. 4.13 are least where the import is as level as can be."""
    evening = leading(_between(day, _DISCHARGE_FROM, _NIGHT_FROM))
    if _is_wanted_later(battery, soc, day):
        return _shave(battery, soc, day, evening)  # Eq. 4.18.
    kept_kwh = _NIGHT_SHARE * stored_kwh(battery, battery.max_soc)
    level_kw = lowest_lift_kw(battery, soc, day.net_kw[evening], day.hours[evening], kept_kwh)
    power_kw = min(level_kw - day.net_kw[0], 0)
    return Decision(power_kw, "levelling the evening's import", max(level_kw, day.threshold_kw[0]))


def _shave(battery: Battery, soc: float, day: Day, steps: slice) -> Decision:
    excess_kw = (day.net_kw - day.threshold_kw)[steps]
    level_kw = day.threshold_kw[0] + lowest_lift_kw(battery, soc, excess_kw, day.hours[steps])
    power_kw = min(level_kw - day.net_kw[0], 0)
    return Decision(power_kw, "shaving the peak" if power_kw else "keeping its energy", level_kw)


def _is_wanted_later(battery: Battery, soc: float, day: Day) -> bool:
    """Before an event or a rainy day: when the next charge would not replace what it holds."""
    charges = _between(day, _CHARGE_FROM, _DISCHARGE_FROM)
    if day.is_event.any():
        charges &= np.cumsum(day.is_event) == 0
    is_special = day.is_event.any() or _is_rainy(battery, day, charges)
    return bool(is_special and _refill_kwh(battery, day, charges) < stored_kwh(battery, soc))


def _is_rainy(battery: Battery, day: Day, steps: Mask | slice) -> bool:
    return _refill_kwh(battery, day, steps) < _RAINY_SHARE * stored_kwh(battery, battery.max_soc)


def _refill_kwh(battery: Battery, day: Day, steps: Mask | slice) -> float:
    drawn_kwh = float(_charge_rates_kw(battery, day, day.net_kw)[steps] @ day.hours[steps])
    return drawn_kwh * battery.charge_efficiency * battery.discharge_efficiency


def _charge_rates_kw(battery: Battery, day: Day, net_kw: Floats) -> Floats:
    """From the sun, as far as the threshold allows. With no panels, or for an event, the grid."""
    ceiling_kw = day.threshold_kw if battery.may_charge_from_grid else 0
    rates_kw = ceiling_kw - net_kw
    if day.solar_kw.any() and not day.is_event.any():
        rates_kw = np.minimum(rates_kw, day.solar_kw)
    return rates_kw.clip(0, battery.max_charge_kw)


def _between(day: Day, first_hour: int, last_hour: int) -> Mask:
    return (first_hour <= day.hour_of_day) & (day.hour_of_day < last_hour)
