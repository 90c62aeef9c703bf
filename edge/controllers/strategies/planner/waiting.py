"""What it costs to keep a car waiting, and to start it again.

Waiting is a risk when the departure and energy are only guessed. Starts have a cost, so that a car
is not switched for a gain smaller than the forecast's own noise.
"""

import numpy as np

from edge.controllers.plan import Car, Snapshot
from edge.timeline import HOUR, Floats

# A wait that is just as sure as the site asks must save this share of a typical price.
_WORTH = 0.125
# Twice the risk must save nearly three times as much.
_AVERSION = 1.5
# No saving is worth more, and the programme's numbers stay in scale.
_MOST_PRICES = 20
_LEAST_HOURS = 0.5
# A demand charge adds to the typical price as if it were spread over this many hours.
DEMAND_HOURS = 200
# A start costs as much as charging for this long at a price higher by the prices' spread.
_START_SECONDS = 75


def haste_in_prices(car: Car, snapshot: Snapshot) -> Floats:
    """Under a shared peak, the cars with the least time to spare go first.

    Only their sure energy is planned, and those that take more would otherwise all run out of
    time together.
    """
    spare_hours = max(car.last_start - snapshot.now, 0) / HOUR
    return np.arange(snapshot.steps.count) * snapshot.steps.hours / (_LEAST_HOURS + spare_hours)


def risk_in_prices(car: Car, snapshot: Snapshot, certainty: float) -> Floats:
    """For each step, in typical prices, from the chance that a kWh put off until then is missed.

    The chance is worked out again as the car draws. Brief stays take little, so they drop out of
    the spread once the first kWh are in, and the rest can then wait.
    """
    steps, spread = snapshot.steps, car.spread
    if spread is None:
        return np.zeros(steps.count)
    # A car that takes more than is planned needs the time for that as well.
    ends = spread.departures - (spread.kwh - car.remaining_kwh) / car.max_kw * HOUR
    missed_from = ((ends - steps.start) // steps.seconds).clip(1, steps.count).astype(int)
    chance = np.bincount(missed_from, spread.chances, steps.count + 1)[:-1].cumsum()
    tolerated = max(1 - certainty, 1e-6)
    risk: Floats = np.minimum(_WORTH * (chance / tolerated) ** _AVERSION, _MOST_PRICES)
    return risk


def start_cost_per_kw(prices: Floats, snapshot: Snapshot) -> float:
    """Having no currency, it suits any market. Known prices use their own spread."""
    market, count = snapshot.market, len(prices)
    band = np.sort((market.high - market.low)[:count])[count // 2]
    if not band:
        ordered = np.sort(prices)
        band = ordered[3 * count // 4] - ordered[count // 4]
    return float(band) * _START_SECONDS / HOUR


def should_charge(
    car: Car, chosen: Floats, prices: Floats, marginal_price: float, snapshot: Snapshot
) -> bool:
    """Whether to charge now, given the cheapest steps and the price of the last kWh in them."""
    if bool(chosen[0]) == car.is_charging:
        return car.is_charging
    soon = max(HOUR // snapshot.steps.seconds, 1)
    gains = np.cumsum(marginal_price - prices[:soon]) * snapshot.steps.hours
    cost = start_cost_per_kw(prices, snapshot)
    if car.is_charging:
        return bool(-gains.min() <= cost)
    run = int(chosen.argmin())
    is_one_of_several = 0 < run < soon and chosen[run:].any()
    return bool(gains.max() > cost or not is_one_of_several)
