"""Starts have a cost: a car is not switched for a gain smaller than the forecast's own noise."""

import numpy as np

from edge.controllers.plan import Car, Snapshot
from edge.timeline import HOUR, MINUTE, Floats

# A start costs as much as charging for this long at a price higher by the prices' spread.
START_SECONDS = 75


def start_cost_per_kw(prices: Floats, snapshot: Snapshot) -> float:
    """Having no currency, it suits any market. Known prices use their own spread."""
    market, count = snapshot.market, len(prices)
    band = np.sort((market.high - market.low)[:count])[count // 2]
    if not band:
        ordered = np.sort(prices)
        band = ordered[3 * count // 4] - ordered[count // 4]
    return float(band) * START_SECONDS / HOUR


def should_charge(
    car: Car, chosen: Floats, prices: Floats, marginal_price: float, snapshot: Snapshot
) -> bool:
    """Whether to charge now, given the cheapest steps and the price of the last kWh in them."""
    if bool(chosen[0]) == car.is_charging:
        return car.is_charging
    soon = max(60 * MINUTE // snapshot.steps.seconds, 1)
    gains = np.cumsum(marginal_price - prices[:soon]) * snapshot.steps.hours
    cost = start_cost_per_kw(prices, snapshot)
    if car.is_charging:
        return bool(-gains.min() <= cost)
    run = int(chosen.argmin())
    is_one_of_several = 0 < run < soon and chosen[run:].any()
    return bool(gains.max() > cost or not is_one_of_several)
