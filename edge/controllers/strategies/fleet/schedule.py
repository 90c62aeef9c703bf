"""A settled schedule, and the schedules that follow it as far as departures and limits allow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.minimums import in_whole_minimums
from edge.controllers.optimisation.programme import SOLVER_SECONDS, Solver
from edge.controllers.optimisation.site_model import SiteModel
from edge.controllers.plan import Car, Schedule, Snapshot
from edge.controllers.state.events import event_effects
from edge.controllers.strategies.fleet.needs import most_power, needs_of, water_fill
from edge.timeline import HOUR, MINUTE, Floats, Steps

_NOTHING_KW, _TRICKLE_KW = 0.002, 0.02
# What a car has fallen behind goes to the steps that it uses anyway, as long as they have room.
_IDLE_WEIGHT = 1e-5
_NOTABLE_KWH = 0.05
_SAME_DEPARTURE_SECONDS = 15 * MINUTE


class _Room(NamedTuple):
    # By car: what a kW takes of a limit.
    uses: Floats
    # By step: what other loads leave of it.
    left: Floats


@dataclass(frozen=True)
class FleetSchedule:
    steps: Steps
    cars: Sequence[Car]
    power_kw: Floats
    # Whether other sites count on it.
    is_promised: bool = False

    def is_for(self, cars: Sequence[Car]) -> bool:
        return {_identity(car) for car in cars} <= {_identity(car) for car in self.cars}

    def wanted_kw(self, cars: Sequence[Car], steps: Steps, now: float) -> Floats:
        """On other steps. A car or a time that it does not cover gets an even pace."""
        known = {_identity(car): row for car, row in zip(self.cars, self.power_kw, strict=True)}
        own = np.append(self.steps.starts, self.steps.end)
        edges = np.append(np.maximum(steps.starts, now), steps.end)
        wanted_kw = np.empty((len(cars), steps.count))
        for number, car in enumerate(cars):
            wanted_kw[number] = car.remaining_kwh * HOUR / max(car.departure - now, 1)
            if (row := known.get(_identity(car))) is not None:
                so_far = np.interp(edges, own, np.append(0, row.cumsum()) * self.steps.seconds)
                is_covered = edges[1:] <= self.steps.end
                wanted_kw[number, is_covered] = (np.diff(so_far) / np.diff(edges))[is_covered]
        return wanted_kw

    def schedules(self, snapshot: Snapshot, import_limit_kw: float | None) -> dict[str, Schedule]:
        cars, steps, now = snapshot.cars, snapshot.steps, snapshot.now
        if not cars:
            return {}
        needs, power_kw = needs_of(cars, steps, now), self.wanted_kw(cars, steps, now)
        # A dropped trickle's energy goes to other steps, where a fleet's ceiling may have no room.
        is_trickle = power_kw < _TRICKLE_KW
        if self.is_promised:
            is_trickle[:, 1:] = power_kw[:, 1:] < _NOTHING_KW
        power_kw[is_trickle] = 0
        weights, none = power_kw + _IDLE_WEIGHT, np.zeros(steps.count)
        power_kw = water_fill(power_kw, weights, none, needs.most_kw, needs.hours, needs.least_kwh)
        rooms = _rooms(snapshot, import_limit_kw)
        if any((room.uses @ power_kw > room.left + _TRICKLE_KW).any() for room in rooms):
            power_kw = _within(rooms, power_kw, snapshot)
        power_kw[power_kw < _NOTHING_KW] = 0
        short_kwh = np.array([car.remaining_kwh for car in cars]) - power_kw @ needs.hours
        schedules = {
            car.id: Schedule(row, "", float(short) if short > _NOTABLE_KWH else 0.0)
            for car, row, short in zip(cars, power_kw, short_kwh, strict=True)
        }
        return in_whole_minimums(snapshot, schedules, 0)


NO_SCHEDULE = FleetSchedule(Steps(0, HOUR, 1), (), np.zeros((0, 1)))


def _identity(car: Car) -> tuple[str, float, str, float]:
    """A departure moves by moments as the tail is learned, which is no reason to start again."""
    departure = 0 if car.mode == "now" else round(car.departure / _SAME_DEPARTURE_SECONDS)
    return car.id, car.arrival, car.mode, departure


def _rooms(snapshot: Snapshot, import_limit_kw: float | None) -> list[_Room]:
    cars, count = snapshot.cars, snapshot.steps.count
    _, event_limit_kw = event_effects(snapshot.events, snapshot.steps)
    limit_kw = np.minimum(event_limit_kw, import_limit_kw or np.inf)
    left_kw = np.maximum(limit_kw - snapshot.load.mean + snapshot.solar.mean, 0)
    rooms = [_Room(np.ones(len(cars)), left_kw)]
    for limit, room in snapshot.rooms.items():
        if not limit.is_power:
            uses = np.array([car.use_of(limit) for car in cars])
            rooms.append(_Room(uses, np.full(count, max(room, 0))))
    return rooms


def _within(rooms: list[_Room], wanted_kw: Floats, snapshot: Snapshot) -> Floats:
    """Moves as little energy as the site's limits require, to the earliest steps with room."""
    cars, steps = snapshot.cars, snapshot.steps
    hours, nothing = steps.hours_left(snapshot.now), np.zeros(steps.count)
    spare_kw = np.maximum(most_power(cars, steps, snapshot.now) - wanted_kw, 0)
    # Only moving has a cost, and making room for one kWh may take a move by every car.
    move_per_kwh = np.linspace(1, 2, steps.count)
    model = SiteModel(hours, base_kw=nothing, per_kwh=nothing, extra_per_kwh=len(cars))
    model.grid_import()
    # A car with no departure is the first to go short.
    priority = np.array([1.0 if car.mode == "now" else 2.0 for car in cars])
    fleet = model.fleet(wanted_kw @ hours, priority)
    kept = model.fleet_power("kept", fleet, wanted_kw)
    moved = model.fleet_power("moved", fleet, spare_kw, move_per_kwh)
    for number, room in enumerate(rooms):
        under = model.limit(number, room.left)
        for part in (kept, moved):
            model.add(under[part.steps], part.power, room.uses[part.cars])
    solution = Solver(SOLVER_SECONDS, presolve=True).solve(model)
    return kept.power_kw(solution) + moved.power_kw(solution)
