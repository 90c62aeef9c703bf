"""The batteries' part of a plan: what their energy is worth, given what the programme settles."""

from math import hypot

import numpy as np

from edge.controllers.limits import draw_at_power
from edge.controllers.optimisation.costs import Ceiling, Costs
from edge.controllers.plan import Past, Schedule, Snapshot
from edge.controllers.strategies.planner.batteries.flow import FlowCycle
from edge.controllers.strategies.planner.batteries.paths import PathSampler
from edge.controllers.strategies.planner.batteries.policy import (
    expected_kw,
    first_powers_kw,
    power_ranges,
)
from edge.controllers.strategies.planner.batteries.pool import Pool
from edge.controllers.strategies.planner.batteries.stages import in_stages
from edge.controllers.strategies.planner.batteries.worth import curve_beyond, worth_curves
from edge.site.model import Site
from edge.timeline import HOUR, Floats

# With no car and no news, curves serve for this many steps, but not for over an hour.
_CURVE_STEPS = 4
_BEYOND_SECONDS = 3 * HOUR


class Valuation:
    """For one flow battery, or for any number of the others.

    For each plan call `foresee` and then `value`, or else `reuse`; and then `schedules`.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._sampler = PathSampler(site)
        self._valid_for: object = None
        self._beyond_period: float | None = None

    def has_current_curves(self, snapshot: Snapshot) -> bool:
        is_same = not snapshot.cars and self._valid_for == _conditions(snapshot)
        return is_same and self._steps.start <= snapshot.steps.start

    def reuse(self, snapshot: Snapshot, costs: Costs) -> None:
        """Keeps the curves, and takes only the batteries' new charge."""
        self._pool = Pool(snapshot.batteries, costs)

    def foresee(self, snapshot: Snapshot, costs: Costs) -> None:
        """Sets all that the programme needs to know of stored energy."""
        pool = self._pool = Pool(snapshot.batteries, costs)
        self._valid_for = None
        self._paths = self._sampler.around(snapshot, costs)
        self.size_kwh = pool.size_kwh
        self.error_kw = hypot(self._paths.error_kw, _usual_car_kw(snapshot.past))
        if self._beyond_period != snapshot.now // _BEYOND_SECONDS:
            nothing = np.zeros(snapshot.steps.count)
            unlimited = Ceiling(nothing + np.inf, nothing)
            stages = in_stages(self._site, snapshot, self._paths, nothing, unlimited)
            self.at_end = curve_beyond(pool, stages)
            self._beyond_period = snapshot.now // _BEYOND_SECONDS

    def value(self, snapshot: Snapshot, costs: Costs, cars_kw: Floats, ceiling: Ceiling) -> None:
        pool, self._steps = self._pool, snapshot.steps
        stages = self._stages = in_stages(self._site, snapshot, self._paths, cars_kw, ceiling)
        if pool.is_flow:
            return
        marginal_costs = pool.marginal_costs(stages, _most_charge_kw(snapshot))
        self._curves = worth_curves(pool, stages, marginal_costs, self.at_end, self.error_kw)
        self._expected_kw = expected_kw(
            pool, stages, marginal_costs, self._curves, costs.typical_per_kwh
        )
        self._valid_for = None if snapshot.cars else _conditions(snapshot)

    def schedules(
        self, snapshot: Snapshot, costs: Costs, cars_kw: float, ceiling_kw: float
    ) -> dict[str, Schedule]:
        pool, steps = self._pool, snapshot.steps
        if pool.is_flow:
            name, cycle = pool.batteries[0].id, FlowCycle(pool, self._stages, costs.typical_per_kwh)
            return {name: cycle.schedule(snapshot.flow_phases[name])}
        step = self._steps.index(steps.start)
        hours, bought = (steps.start + steps.seconds - snapshot.now) / HOUR, float(costs.bought[0])
        sold = min(max(costs.sold[0], 0) if self._site.curtailable else costs.sold[0], bought)
        ranges = power_ranges(pool, self._curves[step], hours, bought, sold, costs.typical_per_kwh)
        first_kw = first_powers_kw(pool, ranges, hours, snapshot.base_kw[0], cars_kw, ceiling_kw)
        later_kw = np.append(self._expected_kw[step + 1 :], np.zeros(step)) / pool.size_kwh
        return {
            battery.id: Schedule(
                np.append(first_kw[n], later_kw * pool.sizes_kwh[n]), "", power_range=ranges[n]
            )
            for n, battery in enumerate(pool.batteries)
        }


def _conditions(snapshot: Snapshot) -> object:
    period = snapshot.now // min(_CURVE_STEPS * snapshot.steps.seconds, HOUR)
    reserves = [battery.reserve_soc for battery, _ in snapshot.batteries]
    return period, snapshot.events, snapshot.prices.end, reserves


def _usual_car_kw(past: Past) -> float:
    """The least that a car adds while it stays. One more or fewer may come than is expected."""
    hours = sum(stay.departure - stay.arrival for stay in past.stays) / HOUR
    return sum(stay.kwh for stay in past.stays) / hours if hours > 0 else 0.0


def _most_charge_kw(snapshot: Snapshot) -> float:
    """What each battery's circuits could carry."""
    most_kw = 0.0
    for battery, _ in snapshot.batteries:
        use = draw_at_power(battery, 1)
        rooms_kw = (
            max(room, 0) / limit.of(use)
            for limit, room in snapshot.rooms.items()
            if battery.id in limit.members and limit.of(use) > 0 and not limit.is_power
        )
        most_kw += min([battery.max_charge_kw, *rooms_kw])
    return most_kw
