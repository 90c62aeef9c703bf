"""The one model of a site: a car is left short only where nothing can serve it."""

import numpy as np
import pytest

from edge.controllers.optimisation.costs import Ceiling
from edge.controllers.optimisation.programme import Solver
from edge.controllers.optimisation.site_model import SiteModel


@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize("currency", [0.01, 1, 1000])
def test_a_car_is_served_at_the_dearest_price_over_a_ceiling_and_at_a_new_peak(minutes, currency):
    hours, prices = np.full(2, minutes / 60), currency * np.array([15, -0.1])
    per_kw, over_per_kwh = 40 * currency, 300 * currency
    model = SiteModel(hours, np.ones(2), prices, per_kw, over_per_kwh)
    model.grid_import()
    model.peak_above("month", np.array([[0], [1]]), per_kw, paid_kw=1)
    model.ceiling(Ceiling(np.ones(2), np.full(2, over_per_kwh)))
    car = model.car("garage", np.array([7.0]), 7 * hours[0])
    assert Solver().solve(model)[car.power] == pytest.approx([7])


def test_under_a_hard_limit_the_car_of_least_priority_goes_short():
    model = SiteModel(np.ones(2), np.zeros(2), np.ones(2))
    model.grid_import(most_kw=4)
    cars = [model.car(p, np.full(2, 7), 6, priority=p) for p in (0.5, 1)]
    solution = Solver().solve(model)
    assert [solution[car.shortfall][0] for car in cars] == pytest.approx([4, 0])


def test_a_fleet_costs_what_its_cars_do_one_by_one():
    random = np.random.default_rng(0)
    most_kw, needed_kwh = 7.0 * (random.random((9, 12)) < 0.5), random.uniform(2, 25, 9)
    given = np.full(12, 0.5), random.random(12), random.random(12)
    together, singly = SiteModel(*given), SiteModel(*given)
    together.fleet_power("power", together.fleet(needed_kwh), most_kw)
    for number, kwh in enumerate(needed_kwh):
        singly.stay(number, most_kw[number], kwh)
    costs = []
    for model in (together, singly):
        model.grid_import(most_kw=20)
        solver = Solver()
        solver.solve(model)
        costs.append(solver.cost)
    assert costs[0] == pytest.approx(costs[1])
