"""`centralised`: one schedule for all known stays, from Xue's equations 3.17 to 3.20.

It is kept until a car arrives, or strays from it, or an event is announced.
"""

from dataclasses import dataclass, replace

import numpy as np

from edge.controllers.optimisation.costs import costs_of, export_prices
from edge.controllers.optimisation.minimums import in_whole_minimums
from edge.controllers.optimisation.programme import SOLVER_SECONDS, Solver
from edge.controllers.optimisation.site_model import TIE_BREAK, CarVariables, SiteModel, peak_name
from edge.controllers.plan import Car, Plan, Schedule, Snapshot
from edge.controllers.strategies.microgrid.peak_shaver import shave_peaks
from edge.controllers.strategies.microgrid.thresholds import Thresholds
from edge.messages import Event
from edge.site.model import Site
from edge.tariffs.demand import demand_windows
from edge.tariffs.rates import Rates
from edge.timeline import Floats, Steps

# A car may stray this far from its schedule before all are scheduled again.
_BEHIND_KWH, _AHEAD_KWH = 0.001, 0.05


@dataclass(frozen=True)
class _SiteSchedule:
    steps: Steps
    events: tuple[Event, ...]
    cars: dict[str, Car]
    schedules: dict[str, Schedule]
    # What the cars may take together in each step at no further cost in demand charges.
    room_kw: Floats

    def remainder(self, car: Car, snapshot: Snapshot) -> Schedule | None:
        """What is left of a car's schedule, if it still fits."""
        known, first = self.cars.get(car.id), self.steps.index(snapshot.now)
        if not known or first < 0 or (known.departure, known.mode) != (car.departure, car.mode):
            return None
        planned = self.schedules[car.id]
        hours = self.steps.hours_left(snapshot.now)[: len(planned.power_kw)]
        to_come_kwh = planned.power_kw @ hours + planned.shortfall_kwh
        if first >= len(hours) or not -_BEHIND_KWH < to_come_kwh - car.remaining_kwh < _AHEAD_KWH:
            return None
        return replace(planned, power_kw=planned.power_kw[first:])


class Centralised:
    def __init__(self, site: Site) -> None:
        self._site, self._rates = site, Rates(site)
        self._thresholds = Thresholds(site, self._rates)
        self._solver = Solver(SOLVER_SECONDS)
        self._schedule: _SiteSchedule | None = None

    def plan(self, snapshot: Snapshot) -> Plan:
        cars = self._schedules(snapshot) if snapshot.cars else {}
        return self._thresholds.plan(snapshot, cars, shave_peaks)

    def _schedules(self, snapshot: Snapshot) -> dict[str, Schedule]:
        schedule, schedules = self._schedule, {}
        if schedule and schedule.events == snapshot.events:
            schedules = {c.id: s for c in snapshot.cars if (s := schedule.remainder(c, snapshot))}
        if schedule is None or len(schedules) < len(snapshot.cars):
            schedule = self._schedule = self._solve(snapshot)
            schedules = schedule.schedules
        room_kw = schedule.room_kw[schedule.steps.index(snapshot.now)]
        return in_whole_minimums(snapshot, schedules, room_kw)

    def _solve(self, snapshot: Snapshot) -> _SiteSchedule:
        steps, costs = snapshot.steps, costs_of(self._site, self._rates, snapshot)
        windows = list(demand_windows(self._rates, steps)) if costs.demand else []
        model = SiteModel(
            steps.hours_left(snapshot.now),
            snapshot.base_kw,
            costs.bought,
            per_kw=sum(costs.demand * window.per_kw for window in windows),
            first_step=steps.start // steps.seconds,
        )
        limit_kw = np.maximum(costs.limit_kw, model.base_kw)
        model.grid_import(limit_kw)
        earned = export_prices(self._rates, snapshot) * (1 - self._site.strategy.emission_weight)
        model.export(np.minimum(earned, costs.bought), model.surplus_kw)
        paid_kw = [snapshot.peaks.paid_kw(window.charge, window.month) for window in windows]
        peaks = [
            model.peak_above(peak_name(window), window.intervals, costs.demand * window.per_kw, kw)
            for window, kw in zip(windows, paid_kw, strict=True)
        ]
        cars = {car.id: _add_car(model, car, snapshot) for car in snapshot.cars}
        for limit, room in snapshot.rooms.items():
            if not limit.is_power:
                on_it = (car for car in snapshot.cars if car.id in limit.members)
                users = ((limit.of(car.per_kw), cars[car.id].power) for car in on_it)
                model.limit(limit, max(room, 0), users)

        solution = self._solver.solve(model)
        for window, kw, peak in zip(windows, paid_kw, peaks, strict=True):
            within = window.intervals.ravel()
            limit_kw[within] = np.minimum(limit_kw[within], max(kw, solution[peak][0]))
        schedules = {
            name: Schedule(solution[car.power], "", float(solution[car.shortfall][0]))
            for name, car in cars.items()
        }
        known = {car.id: car for car in snapshot.cars}
        return _SiteSchedule(steps, snapshot.events, known, schedules, limit_kw - model.base_kw)


def _add_car(model: SiteModel, car: Car, snapshot: Snapshot) -> CarVariables:
    there = snapshot.steps.hours_between(snapshot.now, car.departure) / model.hours
    most_kw = car.max_kw * there[there > 0]
    waited = model.waited_hours[: len(most_kw)]
    per_kwh = TIE_BREAK * model.typical_per_kwh * waited
    if car.mode == "now":
        per_kwh += model.penalty / 2 * waited / (1 + waited)
    return model.car(car.id, most_kw, car.remaining_kwh, per_kwh)
