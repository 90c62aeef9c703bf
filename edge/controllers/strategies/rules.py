"""The strategies that need no solver, and charging at full power in the cheapest steps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge.controllers.plan import Car, Plan, PowerRange, Schedule, Snapshot
from edge.controllers.state.stays import MET_KWH
from edge.site.model import Site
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


def on_arrival(snapshot: Snapshot) -> dict[str, Schedule]:
    flat = np.zeros(snapshot.steps.count)
    return fill_cheapest(snapshot, lambda _: flat, lambda *_: "charging on arrival")


class Immediate:
    """`immediate`: every car charges on arrival, as it would with no gateway."""

    def __init__(self, site: Site) -> None:
        pass

    def plan(self, snapshot: Snapshot) -> Plan:
        return Plan(snapshot.steps, on_arrival(replace(snapshot, rooms={})))


class SelfConsumption(Immediate):
    """`self-consumption`: cars charge on arrival, and the batteries hold the meter at zero."""

    def plan(self, snapshot: Snapshot) -> Plan:
        batteries = {
            b.id: Schedule(
                np.zeros(1), "", power_range=PowerRange(-b.max_discharge_kw, b.max_charge_kw)
            )
            for b, _ in snapshot.batteries
        }
        return replace(super().plan(snapshot), batteries=batteries)
