"""`planner`: plans the whole site again at every step, from forecasts and what is still needed."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from edge.controllers.accounting.baseline import self_consumption_kw
from edge.controllers.optimisation.cheapest import cheapest_steps, fill_cheapest
from edge.controllers.optimisation.costs import Ceiling, Costs, costs_of, export_prices
from edge.controllers.optimisation.programme import SOLVER_SECONDS, Solver
from edge.controllers.plan import Car, Plan, Schedule, Snapshot
from edge.controllers.strategies.planner.arrivals import Arrivals
from edge.controllers.strategies.planner.batteries.revisions import Revisions
from edge.controllers.strategies.planner.batteries.valuation import Valuation
from edge.controllers.strategies.planner.capacity import CapacitySteps
from edge.controllers.strategies.planner.model import PlannerModel
from edge.controllers.strategies.planner.peaks import MonthlyPeaks
from edge.controllers.strategies.planner.solution import read_plan, with_batteries
from edge.controllers.strategies.planner.waiting import risk_in_prices, should_charge
from edge.site.model import Site
from edge.tariffs.rates import Rates
from edge.timeline import Floats, Steps


class Planner:
    """A subclass may replace `optimise`, and build its own programme from the public parts."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.rates = Rates(site)
        self.peaks = MonthlyPeaks(site, self.rates)
        self.capacity_steps = CapacitySteps(self.rates, self.peaks)
        self.arrivals = Arrivals(site)
        self.solver = Solver(SOLVER_SECONDS)
        # By the ids of the batteries that are planned together.
        self._valuations: dict[tuple[str, ...], Valuation] = defaultdict(lambda: Valuation(site))
        self._revisions: dict[tuple[str, ...], Revisions] = defaultdict(Revisions)
        self._warnings: dict[str, str] = {}

    def plan(self, snapshot: Snapshot) -> Plan:
        snapshot, expected = _beside_read_only(self.site, snapshot)
        flow = [pair for pair in snapshot.batteries if pair[0].id in snapshot.flow_phases]
        rest = replace(snapshot, batteries=[b for b in snapshot.batteries if b not in flow])
        plan = self.optimise(rest) if rest.cars or rest.batteries else Plan(snapshot.steps)
        for battery in flow:
            plan = self._with_flow_battery(plan, replace(snapshot, cars=[], batteries=[battery]))
        if self.site.curtailable:
            sold = export_prices(self.rates, snapshot)
            plan = replace(plan, curtails=bool(sold[0] < 0))
        self._warnings = plan.warnings
        return replace(plan, batteries=plan.batteries | expected) if expected else plan

    def optimise(self, snapshot: Snapshot) -> Plan:
        """For cars, batteries or both; a flow battery comes alone."""
        costs = costs_of(self.site, self.rates, snapshot)
        if self._cars_are_independent(snapshot):
            return _plan_each_car(self.site, snapshot, costs)
        names = tuple(battery.id for battery, _ in snapshot.batteries)
        tempered = snapshot
        if names and self.site.tariff.demand:
            tempered = self._revisions[names].tempered(snapshot)
        if (
            names
            and not self.site.tariff.has_steps
            and self._valuations[names].has_current_curves(snapshot)
        ):
            return self._plan_on_current_curves(snapshot, tempered, costs, self._valuations[names])
        valuation = self.fresh_valuation(snapshot, costs)
        if valuation and not (
            snapshot.cars or self.site.tariff.demand or costs.limit_kw.min() < np.inf
        ):
            return _plan_batteries_alone(snapshot, costs, valuation)
        model = self._model(tempered, costs, valuation)
        solution = self.capacity_steps.solve(model, costs, self.solver)
        plan = read_plan(model, solution, snapshot, costs)
        return with_batteries(plan, model, solution, snapshot, costs, valuation)

    def fresh_valuation(self, snapshot: Snapshot, costs: Costs) -> Valuation | None:
        if not snapshot.batteries:
            return None
        valuation = self._valuations[tuple(battery.id for battery, _ in snapshot.batteries)]
        valuation.foresee(snapshot, costs)
        return valuation

    def _model(self, snapshot: Snapshot, costs: Costs, valuation: Valuation | None) -> PlannerModel:
        expected = self.arrivals.expected(snapshot)
        return PlannerModel(self.site, self.rates, snapshot, costs, self.peaks, expected, valuation)

    def _plan_on_current_curves(
        self, snapshot: Snapshot, tempered: Snapshot, costs: Costs, valuation: Valuation
    ) -> Plan:
        """The programme is needed only if the load alone would set a new peak."""
        valuation.reuse(snapshot, costs)
        plan = Plan(
            snapshot.steps, peak_target_kw=self.peaks.so_far_kw(snapshot), warnings=self._warnings
        )
        if snapshot.base_kw[0] > min(plan.peak_target_kw, costs.limit_kw[0]):
            model = self._model(tempered, costs, valuation)
            plan = read_plan(
                model, self.capacity_steps.solve(model, costs, self.solver), snapshot, costs
            )
        ceiling_kw = min(plan.peak_target_kw, costs.limit_kw[0])
        return replace(plan, batteries=valuation.schedules(snapshot, costs, 0, ceiling_kw))

    def _with_flow_battery(self, plan: Plan, snapshot: Snapshot) -> Plan:
        """Its rules may hold it back at any time, so nothing counts on it: it comes last, and
        takes all that is planned as load."""
        planned_kw = np.zeros(snapshot.steps.count)
        for schedule in (*plan.cars.values(), *plan.batteries.values()):
            planned_kw[: len(schedule.power_kw)] += schedule.power_kw
        cycle = self.optimise(replace(snapshot, load=snapshot.load.shifted(planned_kw)))
        target_kw = plan.peak_target_kw if plan.batteries else cycle.peak_target_kw
        return replace(plan, batteries=plan.batteries | cycle.batteries, peak_target_kw=target_kw)

    def _cars_are_independent(self, snapshot: Snapshot) -> bool:
        """Then the programme's answer is each car's cheapest steps, which needs no solver."""
        if snapshot.batteries or self.site.tariff.demand or snapshot.solar.high.any():
            return False
        if any(event.import_limit_kw is not None for event in snapshot.events):
            return False
        chargers = self.site.chargers
        if self.site.general.max_imbalance_amps:
            return False
        return all(
            room
            >= sum(
                c.max_kw if limit.is_power else c.max_amps
                for c in chargers
                if c.id in limit.members
            )
            for limit, room in snapshot.rooms.items()
        )


def _plan_batteries_alone(snapshot: Snapshot, costs: Costs, valuation: Valuation) -> Plan:
    """With no car, peak or limit, there is nothing for the programme to settle."""
    nothing = np.zeros(snapshot.steps.count)
    valuation.value(snapshot, costs, nothing, Ceiling(costs.limit_kw, nothing))
    return Plan(snapshot.steps, batteries=valuation.schedules(snapshot, costs, 0, np.inf))


def _plan_each_car(site: Site, snapshot: Snapshot, costs: Costs) -> Plan:
    def prices_for(car: Car) -> Floats:
        stay = Steps.covering(snapshot.now, car.departure, snapshot.steps.seconds)
        kwh = stay.hours_between(snapshot.now, car.departure) * car.max_kw
        per_kwh = costs.bought + costs.typical_per_kwh * risk_in_prices(
            car, snapshot, site.learners.certainty
        )
        prices = per_kwh[: stay.count]
        chosen = cheapest_steps(prices, kwh, car.remaining_kwh)
        charge = should_charge(car, chosen, prices, prices[chosen > 0].max(), snapshot)
        return np.append(-np.inf if charge else np.inf, per_kwh[1:])

    def reason(_: Car, is_charging: bool) -> str:
        return (
            "among the cheapest times before it leaves"
            if is_charging
            else "waiting for cheaper power"
        )

    return Plan(snapshot.steps, fill_cheapest(snapshot, prices_for, reason))


def _beside_read_only(site: Site, snapshot: Snapshot) -> tuple[Snapshot, dict[str, Schedule]]:
    """What is left to plan, and what the batteries that can only be read are expected to do.
    That counts as load."""
    socs = {b.id: soc for b, soc in snapshot.batteries if b.control == "read_only"}
    if not socs:
        return snapshot, {}
    powers_kw = self_consumption_kw(site, snapshot.steps, snapshot.base_kw, socs)
    load = snapshot.load
    for power_kw in powers_kw.values():
        # A car may empty it sooner, so no car's plan counts on its discharge.
        load = load.shifted(power_kw.clip(0) if snapshot.cars else power_kw)
    steered = [(battery, soc) for battery, soc in snapshot.batteries if battery.id not in socs]
    schedules = {
        name: Schedule(power_kw, "left to its own control") for name, power_kw in powers_kw.items()
    }
    return replace(snapshot, batteries=steered, load=load), schedules
