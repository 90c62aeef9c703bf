"""What each stay costs, how much of it is from the sun, and what it saves."""

from collections.abc import Callable
from math import fsum

import numpy as np
from msgspec import Struct

from edge.common.records import SessionRecord
from edge.controllers.state.stays import Stay
from edge.timeline import DAY, Floats, Steps

# Prices and the sun are not kept much longer than this.
_LONGEST = 32 * DAY


class SlotPrices(Struct):
    """What a kWh for a car costs in each slot."""

    bought_per_kwh: Floats
    # What the sun would have earned had it been exported.
    sold_per_kwh: Floats
    # The sun that the building left, and all that the cars and batteries took.
    surplus_kwh: Floats
    taken_kwh: Floats

    def solar_kwh(self, kwh: Floats) -> Floats:
        """All that charge in a slot share its surplus in proportion."""
        shares = self.surplus_kwh / np.maximum(np.maximum(self.taken_kwh, kwh), 1e-9)
        solar_kwh: Floats = kwh * np.minimum(shares, 1)
        return solar_kwh

    def cost(self, kwh: Floats) -> float:
        solar_kwh = self.solar_kwh(kwh)
        return float((kwh - solar_kwh) @ self.bought_per_kwh + solar_kwh @ self.sold_per_kwh)


class StayCost(Struct, array_like=True):
    """Of one stay."""

    arrival: float
    kwh: float = 0.0
    # At the prices that were known or expected at the time.
    cost: float = 0.0
    # By the start of each slot.
    slots_kwh: dict[int, float] = {}


def settle(
    stay: Stay,
    counted: StayCost,
    max_kw: float,
    seconds: int,
    slot_prices_over: Callable[[Steps], SlotPrices],
) -> SessionRecord:
    """A stay that has ended is priced again, now that late prices have come."""
    end = stay.last_seen
    steps = Steps.covering(max(min(stay.arrival, end), end - _LONGEST), end + seconds, seconds)
    kwh, slot_prices = np.zeros(steps.count), slot_prices_over(steps)
    for start, slot_kwh in counted.slots_kwh.items():
        kwh[min(max(steps.index(start), 0), steps.count - 1)] += slot_kwh
    # What an earlier release counted has a cost, but no slots.
    earlier_kwh = counted.kwh - fsum(counted.slots_kwh.values())
    earlier_cost = counted.cost * earlier_kwh / counted.kwh if counted.kwh else 0.0
    so_far_kwh = (max_kw * steps.hours_between(stay.arrival, steps.end)).cumsum()
    on_arrival_kwh = np.diff(np.minimum(so_far_kwh, kwh.sum()), prepend=0)
    on_arrival_kwh[-1] += kwh.sum() - on_arrival_kwh.sum()
    cost = slot_prices.cost(kwh)
    return SessionRecord(
        stay.charger,
        stay.arrival,
        end,
        stay.vehicle,
        stay.delivered_kwh,
        solar_kwh=float(slot_prices.solar_kwh(kwh).sum()),
        energy_cost=cost + earlier_cost,
        saving=slot_prices.cost(on_arrival_kwh) - cost,
    )
