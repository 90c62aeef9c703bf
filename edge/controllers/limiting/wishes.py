"""What each charger should give if nothing limited it: the driver's word, then the plan's."""

from math import ceil, inf
from typing import NamedTuple

from edge.controllers.state.loadpoint import Bay
from edge.timeline import HOUR, MINUTE


class Wish(NamedTuple):
    amps: float
    reason: str
    # 1 for a car that needs all the time it has left.
    urgency: float = 0
    # A firm wish does not wait for a charger's least on or off time.
    firm: bool = False
    # What the car will really use; the rest of the wish may go to others.
    usable_amps: float = inf
    # Whether it stands even where the month's peak would rise.
    is_exempt: bool = False


NO_CAR = Wish(0, "no car is plugged in", firm=True)
# Under 1, so that a quote or a guess gives way to a departure.
_MOST_QUOTE_URGENCY, _MOST_GUESSED_URGENCY = 0.95, 0.9


def plain_wish(bay: Bay, need: float, utc: float) -> Wish | None:
    """The wish where no plan has a say; None where one has. `need` is the car's urgency."""
    if (stay := bay.stay) is None or stay.unplugged is not None:
        return NO_CAR
    wishes, most = stay.wishes, bay.charger.max_amps
    if wishes.mode == "off":
        return Wish(0, "switched off", firm=True)
    if bay.is_under_least_charge and bay.remaining_kwh() != 0 and not bay.uptake.is_done:
        return Wish(most, "charging at once to its least charge", 1, firm=True, is_exempt=True)
    if bay.guess and not bay.guess.is_promised and not bay.uptake.is_done:
        return None
    if bay.remaining_kwh() == 0:
        if 0 < (wishes.departure or 0) - utc <= bay.charger.preheat_minutes * MINUTE:
            return Wish(
                most, "letting the car warm itself before it leaves", firm=True, is_exempt=True
            )
        return Wish(0, "the request is met", firm=True)
    if bay.uptake.is_done:
        return Wish(most, "the car takes no more", -1)
    if wishes.mode == "now":
        return Wish(most, "charging now, as asked", 1, firm=True)
    if wishes.departure is None and wishes.mode == "solar":
        return Wish(bay.charger.min_amps * bay.charger.never_pause, "waiting for the sun")
    if wishes.departure is None and not wishes.product:
        return Wish(most, "no departure is known, so charging now", is_exempt=True)
    if wishes.departure is not None and wishes.departure <= utc:
        return Wish(most, "the departure time has passed, so charging now", 1)
    if not bay.planned_kwh():
        return Wish(most, "topping up")
    if need >= 1 - 1e-6:
        return Wish(most, "charging flat out for the departure", need, firm=True)
    return None


def planned_wish(bay: Bay, planned: tuple[float, str] | None, need: float, utc: float) -> Wish:
    charger = bay.charger
    power_kw, reason = planned or (bay.max_kw, "there is no plan, so charging now")
    amps = _amps_for(bay, power_kw) if power_kw > 1e-6 else 0
    if charger.never_pause and not amps:
        amps, reason = charger.min_amps, "keeping the car awake"
    if (stay := bay.stay) and (quote := stay.quote) and quote.finish.timestamp() > utc:
        for_quote = bay.seconds_needed() / (quote.finish.timestamp() - utc)
        need = max(need, min(for_quote, _MOST_QUOTE_URGENCY))
        if amps and for_quote >= _MOST_QUOTE_URGENCY:
            return Wish(amps, "charging for the quoted finish", need, firm=True)
    return Wish(amps, reason, need)


def _amps_for(bay: Bay, power_kw: float) -> float:
    if power_kw >= bay.max_kw - 1e-3:
        return bay.charger.max_amps  # A car takes a little under its offer, and may want more.
    amps = ceil(power_kw / bay.kw_per_amp * 10 - 1e-6) / 10
    return min(max(amps, bay.charger.min_amps), bay.charger.max_amps)


def with_spare_room(wish: Wish, bay: Bay) -> Wish:
    """Its planned current first, and then whatever no other car is planned to use."""
    usable_amps = max(wish.amps, bay.charger.min_amps)
    if wish.amps:
        return wish._replace(amps=bay.charger.max_amps, usable_amps=usable_amps)
    return Wish(
        bay.charger.max_amps, "using spare room, as it may be short", -0.5, False, usable_amps
    )


def urgency(bay: Bay, utc: float) -> float:
    if (guess := bay.guess) and not guess.is_promised:
        needed = guess.kwh / bay.max_kw * HOUR
        return min(needed / max(guess.deadline - utc, 1), _MOST_GUESSED_URGENCY)
    departure = (stay := bay.stay) and stay.wishes.departure
    return bay.seconds_needed() / (departure - utc) if departure and departure > utc else 0.0


def lending(wish: Wish, bay: Bay) -> Wish:
    """A car keeps a margin above what it takes, in which it can show that it wants more."""
    if (ceiling := bay.uptake.ceiling_amps) is None:
        return wish
    usable_amps = max(ceil(ceiling + 2), bay.charger.min_amps)
    return wish._replace(usable_amps=min(usable_amps, wish.usable_amps))


def yielding(wish: Wish, bay: Bay, planned_kw: float) -> Wish:
    """Mode `now` gives way, down to its minimum, where the plan needs that for a departure."""
    if planned_kw >= bay.max_kw - 1e-3:
        return wish
    return wish._replace(usable_amps=max(planned_kw / bay.kw_per_amp, bay.charger.min_amps))
