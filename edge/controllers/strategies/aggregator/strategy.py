"""`aggregator`: quotes Clairand's products, and keeps the quotes at least cost under a ceiling."""

from dataclasses import replace
from math import inf

import numpy as np

from edge.controllers.optimisation.costs import Ceiling, costs_of, import_prices
from edge.controllers.plan import Car, Plan, Snapshot, StepCosts
from edge.controllers.state.events import event_effects
from edge.controllers.strategies.aggregator.ceiling import ceiling_of
from edge.controllers.strategies.aggregator.model import QuotedModel
from edge.controllers.strategies.aggregator.quotes import Quoter
from edge.controllers.strategies.planner.solution import read_plan, with_batteries
from edge.controllers.strategies.planner.strategy import Planner
from edge.messages import Quote
from edge.site.model import Site
from edge.timeline import Floats

_NOTABLE_KWH = 0.1


class Aggregator(Planner):
    """With no product named and no ceiling, its programme is the planner's."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._quoter = Quoter(site, self.rates, self.peaks)
        self._step_costs: StepCosts | None = None
        self._busy_step: int | None = None

    def plan(self, snapshot: Snapshot) -> Plan:
        plan = super().plan(snapshot)
        ceiling = ceiling_of(self.site.aggregator, snapshot)
        step_costs = _step_costs(snapshot, plan, ceiling, self._prices(snapshot))
        # An idle site is shown no market and no forecast, yet its last car may have charged in
        # this very step, and a car in mode `solar` charges with no plan.
        if snapshot.cars or snapshot.batteries:
            self._step_costs, self._busy_step = step_costs, snapshot.steps.start
        elif self._step_costs is None or self._busy_step != snapshot.steps.start:
            last = self._step_costs if self._step_costs and self.site.tariff.market else step_costs
            self._step_costs = step_costs._replace(per_kwh=last.per_kwh)
        return replace(plan, step_costs=self._step_costs)

    def optimise(self, snapshot: Snapshot) -> Plan:
        ceiling = ceiling_of(self.site.aggregator, snapshot)
        if any(car.order for car in snapshot.cars) or ceiling.import_kw.min() < inf:
            return self._plan_with_quotes(snapshot, ceiling)
        return super().optimise(snapshot)

    def _prices(self, snapshot: Snapshot) -> Floats:
        """As billed, without the weight that the planner gives emissions."""
        prices = import_prices(self.rates, snapshot)
        return prices + event_effects(snapshot.events, snapshot.steps).extra_per_kwh

    def _plan_with_quotes(self, snapshot: Snapshot, ceiling: Ceiling) -> Plan:
        site, costs = self.site, costs_of(self.site, self.rates, snapshot)
        prices = self._prices(snapshot)
        cars = [replace(car, mode="smart") if car.order else car for car in snapshot.cars]
        quotes = self._quoter.quotes(replace(snapshot, cars=cars), costs.limit_kw, prices)
        snapshot = replace(snapshot, cars=[_quoted(car, quotes.get(car.id)) for car in cars])
        expected = self.arrivals.expected(snapshot)
        valuation = self.fresh_valuation(snapshot, costs)
        model = QuotedModel(
            site, self.rates, snapshot, costs, self.peaks, expected, ceiling, valuation=valuation
        )
        solution = self.capacity_steps.solve(model, costs, self.solver)

        # Rounding to least currents must neither pass the ceiling nor pause a car that is due.
        allowed_kw = np.maximum(ceiling.import_kw, model.base_kw) + solution[model.over]
        costs = costs._replace(limit_kw=np.minimum(costs.limit_kw, allowed_kw))
        due = replace(snapshot, cars=[_due_at_finish(car) for car in snapshot.cars])
        plan = read_plan(model, solution, due, costs)
        _hand_on(sum(solution[car.power[0]] for car in model.cars.values()), plan, due)
        plan = with_batteries(plan, model, solution, snapshot, costs, valuation)
        if valuation:
            plan = replace(plan, peak_target_kw=min(plan.peak_target_kw, float(allowed_kw[0])))

        warnings = {
            f"quote/{name}": f"the car at {name} will lack {kwh:.1f} kWh at its quoted finish"
            for name, late in model.late.items()
            if (kwh := float(solution[late][0])) > _NOTABLE_KWH
        }
        warnings |= {
            f"quote/{car.id}": f"the car at {car.id} is past its quoted finish"
            for car in snapshot.cars
            if car.order and car.order.is_overdue and car.remaining_kwh > _NOTABLE_KWH
        }
        if (over_kwh := float(solution[model.over] @ model.hours)) > _NOTABLE_KWH:
            warnings["ceiling"] = f"the plan passes the operator's ceiling by {over_kwh:.1f} kWh"
        return replace(plan, quotes=quotes, warnings=plan.warnings | warnings)


def _quoted(car: Car, quote: Quote | None) -> Car:
    if not (quote and car.order):
        return car
    finish = quote.finish.timestamp() - car.order.tail_seconds
    return replace(car, order=car.order._replace(finish=finish, unpromised_kwh=quote.shortfall_kwh))


def _due_at_finish(car: Car) -> Car:
    if car.order and car.order.finish and not car.order.is_overdue:
        return replace(car, departure=min(car.order.finish, car.departure))
    return car


def _hand_on(solved_kw: float, plan: Plan, snapshot: Snapshot) -> None:
    """What a car lost in rounding goes to quoted cars, which then leave it more room later."""
    spare_kw = solved_kw - sum(schedule.power_kw[0] for schedule in plan.cars.values())
    hours = snapshot.steps.hours_left(snapshot.now)[0]
    for car in sorted(snapshot.cars, key=lambda car: car.last_start):
        power_kw = plan.cars[car.id].power_kw
        if car.order and power_kw[0]:
            most_kw = min(car.max_kw, car.remaining_kwh / hours)
            more_kw = max(min(spare_kw, most_kw - power_kw[0]), 0)
            power_kw[0] += more_kw
            spare_kw -= more_kw


def _step_costs(snapshot: Snapshot, plan: Plan, ceiling: Ceiling, prices: Floats) -> StepCosts:
    others_kw = snapshot.load.mean[0] - snapshot.solar.mean[0]
    others_kw += sum(schedule.power_kw[0] for schedule in plan.batteries.values())
    room_kw = float(ceiling.import_kw[0] - others_kw)
    penalty_per_kwh = float(ceiling.penalty_per_kwh[0])
    return StepCosts(float(prices[0]), room_kw if room_kw < inf else None, penalty_per_kwh)
