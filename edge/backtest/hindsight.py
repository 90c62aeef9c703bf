"""The lowest bill with the whole future known, and `hindsight`, the strategy that follows it."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from edge.backtest.scenario import Scenario
from edge.controllers.equations import SiteEquations
from edge.controllers.plan import NOTHING_KW, Car, Plan, Situation, Track
from edge.controllers.programme import Solver
from edge.tariffs.bill import demand_windows
from edge.timeline import Floats, Mask, Steps

_REASON = "the best use of known prices"


@dataclass(frozen=True)
class Optimum:
    """No minimum current applies, so the bill is a bound that a real charger may not reach."""

    bill: float
    # By charger and first step.
    cars: dict[tuple[str, int], Floats]
    batteries: dict[str, Floats]
    curtails: Mask


def solve_optimum(scenario: Scenario) -> Optimum:
    site, steps, base_kw = scenario.site, scenario.steps, scenario.base_kw
    prices = scenario.rates.import_prices(steps, scenario.market_per_kwh)
    max_kw = {charger.id: charger.max_kw for charger in site.chargers}
    # Dearer than any way of delivering it, so that energy is left out only where it must be.
    penalty = 10 * (abs(prices).max() + 1 + sum(charge.per_kw for charge in site.tariff.demand))

    model = SiteEquations(np.full(steps.count, steps.hours), base_kw)
    most_kw = base_kw + sum(battery.max_charge_kw for battery in site.batteries)
    cars = {}
    for session in scenario.sessions:
        if (span := scenario.span(session)).stop > span.start:
            car_kw = np.full(span.stop - span.start, max_kw[session.charger])
            most_kw[span] += car_kw
            key = session.charger, span.start
            cars[key] = model.car(key, span.start, car_kw, session.energy_kwh, penalty)
    house_kw, surplus_kw = base_kw.clip(0), (-base_kw).clip(0)
    batteries = {
        battery.id: model.battery(
            replace(battery, min_soc=min(battery.floor_soc, battery.max_soc - 1e-6)),
            battery.initial_soc,
            battery.wear_per_kwh or 0,
            most_fill_kw=np.inf if battery.may_charge_from_grid else surplus_kw,
            most_drain_kw=np.inf if battery.may_charge_cars else house_kw,
        )
        for battery in site.batteries
    }
    limit_kw = np.maximum(site.general.import_limit_kw or np.inf, base_kw)
    bought = model.supply("bought", prices, np.minimum(most_kw, limit_kw).clip(0))
    earnings = scenario.rates.export_prices(steps, scenario.market_per_kwh)
    spare_kw = sum(battery.max_discharge_kw for battery in site.batteries if battery.may_export)
    sold = model.outlet("sold", earnings, np.maximum(spare_kw - base_kw, surplus_kw))
    curtailed = model.outlet("curtailed", 0, scenario.solar_kw.clip(0) * bool(site.curtailable))
    for window in demand_windows(scenario.rates, steps):
        model.peak(window, [bought], window.per_kw)

    solution = Solver(presolve=True).solve(model)
    batteries_kw = {name: battery.power_kw(solution) for name, battery in batteries.items()}
    others_kw = solution[bought] - solution[sold] - base_kw - sum(batteries_kw.values())
    return Optimum(
        scenario.bill(scenario.operation(others_kw, batteries_kw)).total,
        {key: solution[car.power] for key, car in cars.items()},
        batteries_kw,
        curtails=(solution[curtailed] > NOTHING_KW) & (earnings < 0),
    )


class Hindsight:
    def __init__(self, steps: Steps, optimum: Optimum) -> None:
        self._steps = steps
        self._optimum = optimum

    def plan(self, situation: Situation) -> Plan:
        step = self._steps.index(situation.now)
        return Plan(
            situation.steps,
            {car.id: self._track(car, step) for car in situation.cars},
            {
                name: Track(power_kw[step : step + 1], _REASON)
                for name, power_kw in self._optimum.batteries.items()
            },
            curtails=bool(self._optimum.curtails[step]),
        )

    def _track(self, car: Car, step: int) -> Track:
        """Aims at the energy that the optimum leaves for later, which undoes any rounding."""
        first = self._steps.index(car.arrival)
        later_kw = self._optimum.cars[car.id, first][step - first + 1 :].sum()
        power_kw = car.remaining_kwh / self._steps.hours - later_kw
        return Track(np.array([power_kw if power_kw > 1e-3 else 0]), _REASON)
