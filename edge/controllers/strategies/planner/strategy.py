"""`planner`: plans the whole site again at every step, from forecasts and what is still needed."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from edge.controllers.optimisation.programme import SOLVER_SECONDS, Solver
from edge.controllers.plan import Car, Plan, Snapshot
from edge.controllers.strategies.planner.arrivals import Arrivals
from edge.controllers.strategies.planner.capacity import CapacitySteps
from edge.controllers.strategies.planner.costs import Costs, costs_of, export_prices
from edge.controllers.strategies.planner.model import SiteModel
from edge.controllers.strategies.planner.peaks import MonthlyPeaks
from edge.controllers.strategies.planner.read_only import beside_read_only
from edge.controllers.strategies.planner.revisions import Revisions
from edge.controllers.strategies.planner.risk import risk_in_prices
from edge.controllers.strategies.planner.solution import read_plan, with_batteries
from edge.controllers.strategies.planner.stages import Ceiling
from edge.controllers.strategies.planner.starts import should_charge
from edge.controllers.strategies.planner.storage import Storage
from edge.controllers.strategies.rules import cheapest_steps, fill_cheapest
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
        self._storages: dict[tuple[str, ...], Storage] = defaultdict(lambda: Storage(site))
        self._revisions: dict[tuple[str, ...], Revisions] = defaultdict(Revisions)
        self._warnings: dict[str, str] = {}

    def plan(self, snapshot: Snapshot) -> Plan:
        snapshot, expected = beside_read_only(self.site, snapshot)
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
        if names and not self.site.tariff.has_steps and self._storages[names].stands(snapshot):
            return self._plan_on_standing_curves(snapshot, tempered, costs, self._storages[names])
        storage = self.foreseen_storage(snapshot, costs)
        if storage and not (
            snapshot.cars or self.site.tariff.demand or costs.limit_kw.min() < np.inf
        ):
            return _plan_batteries_alone(snapshot, costs, storage)
        model = self._model(tempered, costs, storage)
        solution = self.capacity_steps.solve(model, costs, self.solver)
        plan = read_plan(model, solution, snapshot, costs)
        return with_batteries(plan, model, solution, snapshot, costs, storage)

    def foreseen_storage(self, snapshot: Snapshot, costs: Costs) -> Storage | None:
        if not snapshot.batteries:
            return None
        storage = self._storages[tuple(battery.id for battery, _ in snapshot.batteries)]
        storage.foresee(snapshot, costs)
        return storage

    def _model(self, snapshot: Snapshot, costs: Costs, storage: Storage | None) -> SiteModel:
        allowances = self.arrivals.expected(snapshot)
        return SiteModel(self.site, self.rates, snapshot, costs, self.peaks, allowances, storage)

    def _plan_on_standing_curves(
        self, snapshot: Snapshot, tempered: Snapshot, costs: Costs, storage: Storage
    ) -> Plan:
        """The programme is needed only if the load alone would set a new peak."""
        plan = Plan(
            snapshot.steps, peak_target_kw=self.peaks.so_far_kw(snapshot), warnings=self._warnings
        )
        if snapshot.base_kw[0] > min(plan.peak_target_kw, costs.limit_kw[0]):
            model = self._model(tempered, costs, storage)
            plan = read_plan(
                model, self.capacity_steps.solve(model, costs, self.solver), snapshot, costs
            )
        ceiling_kw = min(plan.peak_target_kw, costs.limit_kw[0])
        return replace(plan, batteries=storage.schedules(snapshot, costs, 0, ceiling_kw))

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


def _plan_batteries_alone(snapshot: Snapshot, costs: Costs, storage: Storage) -> Plan:
    """With no car, peak or limit, there is nothing for the programme to settle."""
    nothing = np.zeros(snapshot.steps.count)
    storage.value(snapshot, costs, nothing, Ceiling(costs.limit_kw, nothing))
    return Plan(snapshot.steps, batteries=storage.schedules(snapshot, costs, 0, np.inf))


def _plan_each_car(site: Site, snapshot: Snapshot, costs: Costs) -> Plan:
    def prices_for(car: Car) -> Floats:
        stay = Steps.covering(snapshot.now, car.departure, snapshot.steps.seconds)
        kwh = stay.hours_between(snapshot.now, car.departure) * car.max_kw
        per_kwh = costs.bought + costs.scale * risk_in_prices(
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
