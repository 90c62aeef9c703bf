"""`planner`: plans the whole site again at every step, from forecasts and what is still needed."""

from dataclasses import replace

import numpy as np

from edge.controllers.plan import Car, Plan, Situation
from edge.controllers.planner.arrivals import Arrivals
from edge.controllers.planner.costs import Costs, costs_of
from edge.controllers.planner.model import SiteModel
from edge.controllers.planner.peaks import MonthlyPeaks
from edge.controllers.planner.reading import read_plan
from edge.controllers.planner.starts import should_charge
from edge.controllers.programme import SOLVER_SECONDS, Solver
from edge.controllers.strategies.cheapest import cheapest_steps, fill_cheapest
from edge.controllers.strategies.flow_battery import cycle_daily
from edge.controllers.strategies.thresholds import Thresholds
from edge.site.devices import Battery
from edge.site.model import Site
from edge.tariffs.rates import Rates
from edge.timeline import Floats, Steps


class Planner:
    """A subclass may replace `optimise`, and build its own programme from the public parts."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.rates = Rates(site)
        self.peaks = MonthlyPeaks(site, self.rates)
        self.arrivals = Arrivals(site)
        self._thresholds = Thresholds(site, self.rates)
        self.solver = Solver(SOLVER_SECONDS)

    def plan(self, situation: Situation) -> Plan:
        if not (situation.cars or situation.batteries):
            return Plan(situation.steps)
        flow = [
            (battery, soc) for battery, soc in situation.batteries if battery.chemistry == "flow"
        ]
        if flow:
            return self._plan_around(flow, situation)
        return self.optimise(situation)

    def optimise(self, situation: Situation) -> Plan:
        """For a site that has a car or a battery, and no flow battery."""
        costs = costs_of(self.site, self.rates, situation)
        if self._cars_are_independent(situation):
            return _plan_each_car(situation, costs)
        allowances = self.arrivals.expected(situation)
        model = SiteModel(self.site, self.rates, situation, costs, self.peaks, allowances)
        return read_plan(model, self.solver.solve(model), situation, costs)

    def _plan_around(self, flow: list[tuple[Battery, float]], situation: Situation) -> Plan:
        """A flow battery's rules are not linear, so it keeps to its own daily cycle."""
        others = [pair for pair in situation.batteries if pair not in flow]
        plan = self.plan(replace(situation, batteries=others))
        cycle = self._thresholds.plan(replace(situation, batteries=flow), plan.cars, cycle_daily)
        target_kw = plan.peak_target_kw if others else cycle.peak_target_kw
        return replace(plan, batteries=plan.batteries | cycle.batteries, peak_target_kw=target_kw)

    def _cars_are_independent(self, situation: Situation) -> bool:
        """Then the programme's answer is each car's cheapest steps, which needs no solver."""
        if situation.batteries or self.site.tariff.demand or situation.solar.high.any():
            return False
        if any(event.import_limit_kw is not None for event in situation.events):
            return False
        chargers = self.site.chargers
        return all(
            room
            >= sum(
                c.max_kw if limit.is_power else c.max_amps
                for c in chargers
                if c.id in limit.members
            )
            for limit, room in situation.rooms.items()
        )


def _plan_each_car(situation: Situation, costs: Costs) -> Plan:
    def prices_for(car: Car) -> Floats:
        stay = Steps.covering(situation.now, car.departure, situation.steps.seconds)
        kwh = stay.hours_between(situation.now, car.departure) * car.max_kw
        prices = costs.bought[: stay.count]
        chosen = cheapest_steps(prices, kwh, car.remaining_kwh)
        charge = should_charge(car, chosen, prices, prices[chosen > 0].max(), situation)
        return np.append(-np.inf if charge else np.inf, costs.bought[1:])

    def reason(_: Car, is_charging: bool) -> str:
        return (
            "among the cheapest times before it leaves"
            if is_charging
            else "waiting for cheaper power"
        )

    return Plan(situation.steps, fill_cheapest(situation, prices_for, reason))
