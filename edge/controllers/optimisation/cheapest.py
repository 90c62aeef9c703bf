"""Charging at full power in the cheapest steps, which needs no solver."""

from collections.abc import Callable

import numpy as np

from edge.controllers.plan import Car, Schedule, Snapshot
from edge.controllers.state.stays import MET_KWH
from edge.timeline import Floats


def cheapest_steps(prices: Floats, kwh_per_step: Floats, needed_kwh: float) -> Floats:
    """1 in the cheapest steps that together hold the energy, and 0 elsewhere. Ties go early.

    >>> cheapest_steps(np.array([3.0, 1, 2, 1]), np.ones(4), 2.5)
    array([0., 1., 1., 1.])
    """
    order = np.argsort(prices, kind="stable")
    held_before = np.cumsum(kwh_per_step[order]) - kwh_per_step[order]
    chosen = np.zeros(len(prices))
    chosen[order] = (held_before < needed_kwh - MET_KWH) & (kwh_per_step[order] > 0)
    return chosen


def fill_cheapest(
    snapshot: Snapshot, prices_for: Callable[[Car], Floats], reason: Callable[[Car, bool], str]
) -> dict[str, Schedule]:
    """The most urgent car chooses first, and the others get what the import limit leaves."""
    steps = snapshot.steps
    room_kw = np.full(steps.count, max(snapshot.room_kw, 0))
    schedules = {}
    for car in sorted(snapshot.cars, key=lambda car: (car.mode != "now", car.last_start)):
        hours = steps.hours_between(snapshot.now, car.departure)
        power_kw = np.minimum(room_kw, car.max_kw)
        power_kw[power_kw < car.min_kw] = 0
        prices = np.zeros(steps.count) if car.mode == "now" else prices_for(car)
        chosen = cheapest_steps(prices, power_kw * hours, car.remaining_kwh)
        room_kw -= chosen * power_kw
        shortfall_kwh = max(car.remaining_kwh - float(chosen * power_kw @ hours), 0)
        if shortfall_kwh > MET_KWH:
            # The limiter may find room that is not there at this moment.
            chosen = (hours > 0).astype(float)
        schedules[car.id] = Schedule(
            chosen * car.max_kw, reason(car, bool(chosen[0])), shortfall_kwh
        )
    return schedules
