"""Chooses the capacity step to stay under, by planning under each and comparing.

A step costs a lump sum, which a linear programme cannot weigh by itself.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.costs import Costs
from edge.controllers.optimisation.programme import Solver
from edge.controllers.plan import NOTHING_KW, Snapshot
from edge.controllers.strategies.planner.model import PlannedPeak, PlannerModel
from edge.controllers.strategies.planner.peaks import MonthlyPeaks
from edge.tariffs.demand import DemandWindow, demand_windows
from edge.tariffs.peaks import STEP_MARGIN
from edge.tariffs.rates import Rates
from edge.timeline import DAY, Floats

# After the present step, this share of the ceiling is kept in hand for what the forecast misses.
_RESERVE = 0.1
# Passing a step cannot be undone, so only this share of later days is counted on to gain as well.
_LIKE_TODAY = 0.5
# The share of the penalty for shortfall that a kWh over the ceiling costs.
_EXCESS_PRIORITY = 0.25
_NOTHING_KWH = 0.01
# A level is worth a solve of its own if it is this many times the one below.
_DISTINCT = 1.04


class Option(NamedTuple):
    """A level to keep the import under, and today's share of the steps that it puts at risk."""

    level_kw: float
    cost: float


class Trial(NamedTuple):
    solution: Floats
    cost: float


class CapacitySteps:
    def __init__(self, rates: Rates, peaks: MonthlyPeaks) -> None:
        self._rates, self._peaks = rates, peaks

    def solve(self, model: PlannerModel, costs: Costs, solver: Solver) -> Floats:
        """Leaves the peaks that it has chosen in the model."""
        if not (self._rates.tariff.has_steps and costs.demand):
            return solver.solve(model)
        snapshot, capped = model.snapshot, _Capped(model, solver)
        best = capped.trial([])
        for window in demand_windows(self._rates, snapshot.steps):
            if window.terms.steps:
                best = self._choose(model, capped, window, best, costs.demand)
        return best.solution

    def _choose(
        self,
        model: PlannerModel,
        capped: "_Capped",
        window: DemandWindow,
        free: Trial,
        weight: float,
    ) -> Trial:
        snapshot = model.snapshot
        *options, unlimited = self._options(window, snapshot)
        days = window.by_day(self._rates, snapshot.steps)
        least, best, chosen = free.cost + weight * unlimited.cost, free, []
        for level_kw, cost in options:
            if free.cost + weight * cost >= least:
                break
            # Up to the peak that today has had, today's import is free.
            peaks = [
                PlannedPeak(
                    max(level_kw, snapshot.peaks.day_kw(day.charge, day.month, day.day)), day
                )
                for day in days
            ]
            trial = capped.trial(model.step_peaks + peaks)
            total = trial.cost + weight * cost
            if total < least and _serves_drivers(model, trial.solution, free.solution):
                least, best, chosen = total, trial, peaks
        model.step_peaks += chosen
        return best

    def _options(self, window: DemandWindow, snapshot: Snapshot) -> list[Option]:
        """From the lowest level up to no limit at all."""
        options, cost = list[Option](), 0.0
        busy_days = self._peaks.days_left(window, snapshot) * _busy_share(snapshot)
        repeats = 1 + _LIKE_TODAY * busy_days
        for level_kw, lump in sorted(self._limits(window, snapshot)):
            level_kw *= 1 - STEP_MARGIN
            if not options or level_kw > _DISTINCT * options[-1].level_kw:
                options.append(Option(level_kw, cost))
            cost += lump / repeats
        return [*options, Option(inf, cost)]

    def _limits(self, window: DemandWindow, snapshot: Snapshot) -> Iterator[tuple[float, float]]:
        """Each import above which a step is put at risk, and what that is expected to cost."""
        so_far, key = snapshot.peaks, (window.charge, window.month)
        days = len(window.by_day(self._rates, snapshot.steps))
        steps_ahead = [b for b in window.blocks if not b.is_entered(so_far.billed_kw(*key))]
        for later_kw, chance in self._peaks.later_needs(window, snapshot).items():
            for block in steps_ahead:
                if block.lump and so_far.demand_with_kw(*key, later_kw) <= block.low:
                    # In a mean of several days, one may go higher if later ones then stay lower.
                    for how_many in (None, days):
                        level_kw = so_far.level_kw(*key, block.low, how_many, later_kw)
                        yield level_kw, block.lump * chance / 2


class _Capped:
    """Import − reserve − excess ≤ what is left of the ceiling, in each step.

    The excess is what other loads alone would pass it by. A step is not given up on a forecast of
    that, since the interval's mean may yet stay under it.
    """

    def __init__(self, model: PlannerModel, solver: Solver) -> None:
        self._model, self._solver, count = model, solver, model.count
        self._per_kw = np.outer(
            [model.dearest_per_kwh, _EXCESS_PRIORITY * model.penalty], model.hours
        )
        # The programme reads these bounds afresh at each solve.
        self._room_kw, self._most_kw = np.full(count, inf), np.zeros((2, count))
        under = model.import_limit("capacity step", self._room_kw)
        self._beyond = np.array(
            [
                model.variables(
                    (name, "of the step"), count, self._per_kw[n], high=self._most_kw[n]
                )
                for n, name in enumerate(("reserve", "excess"))
            ]
        )
        model.add(under, self._beyond, -1)

    def trial(self, peaks: list[PlannedPeak]) -> Trial:
        """Its cost leaves out that of the reserve and the excess, which nobody bills."""
        ceiling_kw = np.full(self._model.count, inf)
        for level_kw, window in peaks:
            usable_kw = self._usable_kw(level_kw, window)
            ceiling_kw[window.intervals] = np.minimum(ceiling_kw[window.intervals], usable_kw)
        reserve_kw = np.where(ceiling_kw < inf, _RESERVE * ceiling_kw, 0)
        reserve_kw[0] = 0
        self._room_kw[:] = ceiling_kw - reserve_kw
        self._most_kw[:] = reserve_kw, np.maximum(self._model.base_kw - ceiling_kw, 0)
        solution = self._solver.solve(self._model)
        unbilled = float((solution[self._beyond] * self._per_kw).sum())
        return Trial(solution, self._solver.cost - unbilled)

    def _usable_kw(self, level_kw: float, window: DemandWindow) -> Floats | float:
        """Room for less than a car's least power is of use only for whole steps of an interval."""
        snapshot = self._model.snapshot
        if snapshot.batteries or not snapshot.cars:
            return level_kw
        least_kw = min(car.min_kw for car in snapshot.cars)
        room_kw = np.maximum(level_kw - self._model.base_kw[window.intervals], 0)
        lost_kw = np.where(room_kw < least_kw, room_kw % (least_kw / window.intervals.shape[1]), 0)
        return np.maximum(level_kw - lost_kw, 0)


def _serves_drivers(model: PlannerModel, solution: Floats, free: Floats) -> bool:
    """No step is worth a car that leaves short, or one that waits though it was told not to."""
    for car in model.snapshot.cars:
        power = model.cars[car.id].power
        if car.mode == "now" and solution[power[0]] < free[power[0]] - NOTHING_KW:
            return False
    short = [variables.shortfall for variables in model.cars.values()]
    return sum(solution[s][0] - free[s][0] for s in short) <= _NOTHING_KWH


def _busy_share(snapshot: Snapshot) -> float:
    """Of recent days, those with a car or a battery that could have gained by a higher step."""
    past = snapshot.past
    days = len({stay.arrival // DAY for stay in past.stays})
    return 1.0 if snapshot.batteries else days * DAY / (past.steps.end - past.steps.start)
