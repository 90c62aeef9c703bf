"""What each car will really get, once the limiter has had its say on a plan."""

from dataclasses import replace

import numpy as np

from edge.controllers.limits import Limit
from edge.controllers.plan import NOTHING_KW, Car, Plan, Schedule, Snapshot
from edge.timeline import HOUR, Floats

# A plan that uses this share of a fuse is held back by it.
_FULL = 0.97
# Stands in for a divisor of zero.
_TINY = 1e-9


def expected_schedules(plan: Plan, snapshot: Snapshot) -> dict[str, Schedule]:
    """For ready times and shortfalls. A car that misses its plan still has its time to spare."""
    if plan.keeps_limits:
        return plan.cars
    schedules = dict(_within_limits(plan, snapshot))
    for car in snapshot.cars:
        if (schedule := schedules.get(car.id)) and schedule.shortfall_kwh > 0 and car.spare_seconds:
            rate_kw = float(schedule.power_kw.sum()) / (
                int(np.count_nonzero(schedule.power_kw)) or 1
            )
            shortfall_kwh = max(schedule.shortfall_kwh - rate_kw * car.spare_seconds / HOUR, 0)
            schedules[car.id] = replace(schedule, shortfall_kwh=shortfall_kwh)
    return schedules


def _within_limits(plan: Plan, snapshot: Snapshot) -> dict[str, Schedule]:
    """Where schedules need more than the limits leave, the car
    with the least time to spare goes first, and those that fall behind catch up when they can."""
    cars, steps = [car for car in snapshot.cars if car.id in plan.cars], plan.steps
    if not cars:
        return plan.cars
    planned_kw = np.zeros((len(cars), steps.count))
    for row, car in zip(planned_kw, cars, strict=True):
        power_kw = plan.cars[car.id].power_kw[: steps.count]
        row[: len(power_kw)] = power_kw
    uses = _uses(snapshot, cars)
    rooms = {limit: max(snapshot.rooms[limit], 0) for limit in uses}
    if all((use @ planned_kw).max() <= rooms[limit] + NOTHING_KW for limit, use in uses.items()):
        return plan.cars
    hours = np.array([steps.hours_between(snapshot.now, car.departure) for car in cars])
    most_kw = np.array([car.max_kw for car in cars])
    lacking_kwh, behind_kwh = np.array([car.remaining_kwh for car in cars]), np.zeros(len(cars))
    hours_left, given_kw = hours[:, ::-1].cumsum(axis=1)[:, ::-1], np.zeros_like(planned_kw)
    for step in np.flatnonzero(hours.any(axis=0)):
        there = hours[:, step]
        wanted_kw = np.where(behind_kwh > NOTHING_KW, most_kw, planned_kw[:, step]) * (there > 0)
        wanted_kw = np.minimum(wanted_kw, lacking_kwh / np.maximum(there, _TINY))
        by_laxity = np.argsort(hours_left[:, step] - lacking_kwh / most_kw)
        for limit, use in uses.items():
            taken = (use * wanted_kw)[by_laxity]
            fitting = (rooms[limit] - (taken.cumsum() - taken)).clip(0, taken)
            wanted_kw[by_laxity] *= np.where(taken > 0, fitting / np.maximum(taken, _TINY), 1)
        given_kw[:, step] = wanted_kw
        lacking_kwh -= wanted_kw * there
        behind_kwh += (planned_kw[:, step] - wanted_kw) * there
        if lacking_kwh.max() < NOTHING_KW:
            break
    return {
        car.id: Schedule(given_kw[n], plan.cars[car.id].reason, max(float(lacking_kwh[n]), 0))
        for n, car in enumerate(cars)
    }


def held_back(plan: Plan, snapshot: Snapshot) -> set[str]:
    """The cars that would take more now if there were room: those that will be short, and those
    that fill a fuse. A plan counts on the mean room, so they must have it when there is more."""
    cars = [car for car in snapshot.cars if car.id in plan.cars]
    names = {car.id for car in cars if plan.cars[car.id].shortfall_kwh > NOTHING_KW}
    if len(snapshot.rooms) > 1:
        now_kw = np.array([plan.cars[car.id].power_kw[0] for car in cars])
        for limit, use in _uses(snapshot, cars).items():
            if not limit.is_power and use @ now_kw >= _FULL * snapshot.rooms[limit]:
                names |= {cars[n].id for n in np.flatnonzero(use * now_kw)}
    return names


def _uses(snapshot: Snapshot, cars: list[Car]) -> dict[Limit, Floats]:
    return {
        limit: np.array([car.use_of(limit) for car in cars])
        for limit, room in snapshot.rooms.items()
        if room < np.inf
    }
