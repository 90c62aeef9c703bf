"""What each charger should give if nothing limited it: the driver's word, then the plan's."""

from math import ceil, inf
from typing import NamedTuple

from edge.controllers.state.loadpoint import Loadpoint
from edge.timeline import HOUR, MINUTE


class CurrentTarget(NamedTuple):
    amps: float
    reason: str
    # 1 for a car that needs all the time it has left.
    urgency: float = 0
    # A firm wish does not wait for a charger's least on or off time.
    is_firm: bool = False
    # What the car will really use; the rest of the wish may go to others.
    usable_amps: float = inf
    # Whether it stands even where the month's peak would rise.
    is_exempt: bool = False


NO_CAR = CurrentTarget(0, "no car is plugged in", is_firm=True)
# Under 1, so that a quote or a forecast gives way to a departure.
_MOST_QUOTE_URGENCY, _MOST_FORECAST_URGENCY = 0.95, 0.9


def plain_wish(loadpoint: Loadpoint, need: float, utc: float) -> CurrentTarget | None:
    """The wish where no plan has a say; None where one has. `need` is the car's urgency."""
    if (stay := loadpoint.stay) is None or stay.unplugged is not None:
        return NO_CAR
    request, most = stay.request, loadpoint.charger.max_amps
    if request.mode == "off":
        return CurrentTarget(0, "switched off", is_firm=True)
    if (
        loadpoint.is_under_least_charge
        and loadpoint.remaining_kwh() != 0
        and not loadpoint.uptake.is_done
    ):
        return CurrentTarget(
            most, "charging at once to its least charge", 1, is_firm=True, is_exempt=True
        )
    if loadpoint.forecast and not loadpoint.forecast.is_promised and not loadpoint.uptake.is_done:
        return None
    if loadpoint.remaining_kwh() == 0:
        if 0 < (request.departure or 0) - utc <= loadpoint.charger.preheat_minutes * MINUTE:
            return CurrentTarget(
                most, "letting the car warm itself before it leaves", is_firm=True, is_exempt=True
            )
        return CurrentTarget(0, "the request is met", is_firm=True)
    if loadpoint.uptake.is_done:
        return CurrentTarget(most, "the car takes no more", -1)
    if request.mode == "now":
        return CurrentTarget(most, "charging now, as asked", 1, is_firm=True)
    if request.departure is None and request.mode == "solar":
        return CurrentTarget(
            loadpoint.charger.min_amps * loadpoint.charger.never_pause, "waiting for the sun"
        )
    if request.departure is None and not request.product:
        return CurrentTarget(most, "no departure is known, so charging now", is_exempt=True)
    if request.departure is not None and request.departure <= utc:
        return CurrentTarget(most, "the departure time has passed, so charging now", 1)
    if not loadpoint.planned_kwh():
        return CurrentTarget(most, "topping up")
    if need >= 1 - 1e-6:
        return CurrentTarget(most, "charging flat out for the departure", need, is_firm=True)
    return None


def planned_wish(
    loadpoint: Loadpoint, planned: tuple[float, str] | None, need: float, utc: float
) -> CurrentTarget:
    charger = loadpoint.charger
    power_kw, reason = planned or (loadpoint.max_kw, "there is no plan, so charging now")
    amps = _amps_for(loadpoint, power_kw) if power_kw > 1e-6 else 0
    if charger.never_pause and not amps:
        amps, reason = charger.min_amps, "keeping the car awake"
    if (stay := loadpoint.stay) and (quote := stay.quote) and quote.finish.timestamp() > utc:
        for_quote = loadpoint.seconds_needed() / (quote.finish.timestamp() - utc)
        need = max(need, min(for_quote, _MOST_QUOTE_URGENCY))
        if amps and for_quote >= _MOST_QUOTE_URGENCY:
            return CurrentTarget(amps, "charging for the quoted finish", need, is_firm=True)
    return CurrentTarget(amps, reason, need)


def _amps_for(loadpoint: Loadpoint, power_kw: float) -> float:
    if power_kw >= loadpoint.max_kw - 1e-3:
        return (
            loadpoint.charger.max_amps
        )  # A car takes a little under its offer, and may want more.
    amps = ceil(power_kw / loadpoint.kw_per_amp * 10 - 1e-6) / 10
    return min(max(amps, loadpoint.charger.min_amps), loadpoint.charger.max_amps)


def with_spare_room(wish: CurrentTarget, loadpoint: Loadpoint) -> CurrentTarget:
    """Its planned current first, and then whatever no other car is planned to use."""
    usable_amps = max(wish.amps, loadpoint.charger.min_amps)
    if wish.amps:
        return wish._replace(amps=loadpoint.charger.max_amps, usable_amps=usable_amps)
    return CurrentTarget(
        loadpoint.charger.max_amps, "using spare room, as it may be short", -0.5, False, usable_amps
    )


def urgency(loadpoint: Loadpoint, utc: float) -> float:
    if (forecast := loadpoint.forecast) and not forecast.is_promised:
        needed = forecast.kwh / loadpoint.max_kw * HOUR
        return min(needed / max(forecast.deadline - utc, 1), _MOST_FORECAST_URGENCY)
    departure = (stay := loadpoint.stay) and stay.request.departure
    return loadpoint.seconds_needed() / (departure - utc) if departure and departure > utc else 0.0


def lending(wish: CurrentTarget, loadpoint: Loadpoint) -> CurrentTarget:
    """A car keeps a margin above what it takes, in which it can show that it wants more."""
    if (ceiling := loadpoint.uptake.ceiling_amps) is None:
        return wish
    usable_amps = max(ceil(ceiling + 2), loadpoint.charger.min_amps)
    return wish._replace(usable_amps=min(usable_amps, wish.usable_amps))


def yielding(wish: CurrentTarget, loadpoint: Loadpoint, planned_kw: float) -> CurrentTarget:
    """Mode `now` gives way, down to its minimum, where the plan needs that for a departure."""
    if planned_kw >= loadpoint.max_kw - 1e-3:
        return wish
    return wish._replace(
        usable_amps=max(planned_kw / loadpoint.kw_per_amp, loadpoint.charger.min_amps)
    )
