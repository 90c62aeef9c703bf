"""The lowest bill with the whole future known, and `hindsight`, the strategy that follows it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from edge.backtest.monthly_charges import Choices, MonthlyCharges
from edge.backtest.scenario import Scenario
from edge.controllers.optimisation.programme import Solver
from edge.controllers.optimisation.site_model import BatteryVariables, SiteModel
from edge.controllers.plan import NOTHING_KW, Car, Plan, Schedule, Snapshot
from edge.site.devices import Battery
from edge.tariffs.bill import monthly_usage
from edge.tariffs.demand import dearest_per_kw
from edge.timeline import Floats, Mask, Steps

_REASON = "the best use of known prices"
_MONTH_HOURS = 31 * 24


@dataclass(frozen=True)
class Optimum:
    """No minimum current applies, so the bill is a bound that a real charger may not reach."""

    bill: float
    # By charger and first step.
    cars: dict[tuple[str, int], Floats]
    batteries: dict[str, Floats]
    curtails: Mask
    # The import that keeps it under its capacity steps.
    ceiling_kw: Floats


class _Trial(NamedTuple):
    optimum: Optimum
    # By the month's number: its bill, and the penalty for the cars that it leaves short.
    costs: dict[int, float]
    forms: dict[Hashable, int]


def solve_optimum(scenario: Scenario) -> Optimum:
    """Each form of a charge that is not convex is tried, and each month keeps its cheapest."""
    solver, choices = Solver(presolve=True), dict[tuple[Hashable, int], int]()
    best = _solve(scenario, choices, solver)
    for charge, count in best.forms.items():
        if count == 1:
            continue
        trials = [best] + [
            _solve(scenario, choices | {(charge, month): form for month in best.costs}, solver)
            for form in range(1, count)
        ]
        for month in best.costs:
            choices[charge, month] = int(np.argmin([trial.costs[month] for trial in trials]))
        trials.append(_solve(scenario, choices, solver))
        best = min(trials, key=lambda trial: sum(trial.costs.values()))
    return best.optimum


def _solve(scenario: Scenario, choices: Choices, solver: Solver) -> _Trial:
    site, steps, base_kw = scenario.site, scenario.steps, scenario.base_kw
    prices = scenario.rates.import_prices(steps, scenario.market_per_kwh)
    max_kw = {charger.id: charger.max_kw for charger in site.chargers}
    export_market = scenario.bill_inputs.export_market_per_kwh
    earnings = scenario.rates.export_prices(steps, scenario.market_per_kwh, export_market)
    rates, has_steps = scenario.rates, site.tariff.has_steps
    tiers_per_kwh = sum(abs(tier.per_kwh) for tier in site.tariff.tiers)
    dearest = abs(prices).max() + 1 + tiers_per_kwh + abs(earnings).max()
    steep = dearest_per_kw(rates) + has_steps * _MONTH_HOURS * dearest
    wear_per_kwh = max((battery.wear_per_kwh or 0 for battery in site.batteries), default=0)
    model = SiteModel(
        np.full(steps.count, steps.hours),
        base_kw,
        prices,
        # One kW may pass a step of every charge at once.
        per_kw=steep * (len(site.tariff.demand) if has_steps else 1),
        extra_per_kwh=tiers_per_kwh * rates.with_tax + abs(earnings).max() + wear_per_kwh,
    )
    most_kw = base_kw + sum(battery.max_charge_kw for battery in site.batteries)
    cars = {}
    for stay in scenario.stays:
        if (span := scenario.span(stay)).stop > span.start:
            car_kw = np.full(span.stop - span.start, max_kw[stay.charger])
            most_kw[span] += car_kw
            key = stay.charger, span.start
            cars[key] = model.car(key, car_kw, stay.energy_kwh, first=span.start)
    batteries = {battery.id: _add_battery(model, battery) for battery in site.batteries}
    limit_kw = np.maximum(site.general.import_limit_kw or np.inf, base_kw)
    bought = model.grid_import(np.minimum(most_kw, limit_kw).clip(0))
    spare_kw = sum(battery.max_discharge_kw for battery in site.batteries if battery.may_export)
    sold = model.export(earnings, np.maximum(spare_kw - base_kw, model.surplus_kw))
    curtailed = model.curtailment(0, scenario.solar_kw.clip(0) * bool(site.curtailable))
    charges = MonthlyCharges(model, scenario, choices, steep)
    charges.add_tiers(bought, sold)
    charges.add_demand(bought)

    solution = solver.solve(model)
    batteries_kw = {name: battery.power_kw(solution) for name, battery in batteries.items()}
    others_kw = solution[bought] - solution[sold] - base_kw - sum(batteries_kw.values())
    bills = scenario.bill_inputs.monthly_bills(scenario.operation(others_kw, batteries_kw))
    costs = {month.whole.number: bill.total for month, bill in bills}
    optimum = Optimum(
        sum(costs.values()),
        {key: solution[car.power] for key, car in cars.items()},
        batteries_kw,
        curtails=(solution[curtailed] > NOTHING_KW) & (earnings < 0),
        ceiling_kw=_ceiling_kw(scenario, solution[bought]),
    )
    for (_, first), car in cars.items():
        month = rates.calendar.month_at(steps.start + first * steps.seconds)
        costs[month.number] += model.penalty * float(solution[car.shortfall][0])
    return _Trial(optimum, costs, charges.forms)


def _add_battery(model: SiteModel, battery: Battery) -> BatteryVariables:
    may_buy = battery.may_charge_from_grid and battery.control != "read_only"
    return model.battery(
        replace(battery, min_soc=min(battery.floor_soc, battery.max_soc - 1e-6)),
        battery.initial_soc,
        battery.wear_per_kwh or 0,
        most_charge_kw=np.inf if may_buy else model.surplus_kw,
        most_discharge_kw=np.inf if battery.may_charge_cars else model.house_kw,
    )


def _ceiling_kw(scenario: Scenario, bought_kw: Floats) -> Floats:
    """Rounding up to a car's least current must not pass a step. Each day may rise by as much as
    the month's demand can."""
    rates, ceiling_kw = scenario.rates, np.full(scenario.steps.count, np.inf)
    for usage in monthly_usage(rates, scenario.steps, bought_kw) if rates.tariff.has_steps else ():
        span = usage.month.span
        for window, metered_kw, billed_kw in usage.demands:
            ahead = (b.low for b in window.blocks if b.lump and not b.is_entered(billed_kw))
            limit_kw = next(ahead, np.inf)
            for day in window.by_day(rates, usage.month.steps):
                level_kw = max(day.peak_kw(bought_kw[span]), metered_kw * (window.terms.peaks == 1))
                within = span.start + day.intervals
                ceiling_kw[within] = np.minimum(
                    ceiling_kw[within], level_kw + limit_kw - metered_kw
                )
    return ceiling_kw


class Hindsight:
    def __init__(self, steps: Steps, optimum: Optimum) -> None:
        self._steps = steps
        self._optimum = optimum

    def plan(self, snapshot: Snapshot) -> Plan:
        step = self._steps.index(snapshot.now)
        ceiling_kw = float(self._optimum.ceiling_kw[step])
        return Plan(
            snapshot.steps,
            {car.id: self._schedule(car, step) for car in snapshot.cars},
            {
                name: Schedule(power_kw[step : step + 1], _REASON)
                for name, power_kw in self._optimum.batteries.items()
            },
            peak_target_kw=ceiling_kw,
            keeps_limits=ceiling_kw < np.inf,
            due_cars=snapshot.due_cars,
            curtails=bool(self._optimum.curtails[step]),
        )

    def _schedule(self, car: Car, step: int) -> Schedule:
        """Aims at the energy that the optimum leaves for later, which undoes any rounding."""
        first = self._steps.index(car.arrival)
        later_kw = self._optimum.cars[car.id, first][step - first + 1 :].sum()
        power_kw = car.remaining_kwh / self._steps.hours - later_kw
        return Schedule(np.array([power_kw if power_kw > NOTHING_KW else 0]), _REASON)
