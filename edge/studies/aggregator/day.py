"""One day's least-cost schedule, with all of it known: the paper's equations 14 to 17."""

from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.costs import Ceiling
from edge.controllers.optimisation.programme import Solver
from edge.controllers.optimisation.site_model import SiteModel
from edge.studies.aggregator import feeder
from edge.studies.aggregator.feeder import MAX_KW, PENALTY_PER_KWH, STEP_HOURS, Case
from edge.timeline import Floats


class Days(NamedTuple):
    """The runs of one case."""

    # By run and product.
    kwh: Floats
    cost: Floats
    # By run.
    penalty: Floats
    # By product and step: the mean of the runs.
    load_kw: Floats


def simulate(case: Case, runs: int, seed: int) -> Days:
    prices, room_kwh = feeder.prices_per_kwh(), feeder.ceiling_kw(case.cars) * STEP_HOURS
    kwh = np.zeros((runs, len(feeder.PRODUCTS), len(prices)))
    for run in range(runs):
        fleet = feeder.draw_fleet(case, seed, run)
        most_kwh = MAX_KW * feeder.hours_plugged(fleet)
        by_car = schedule(most_kwh, fleet.kwh, prices, room_kwh)
        kwh[run] = [by_car[fleet.product == product].sum(0) for product in range(kwh.shape[1])]
    penalty = PENALTY_PER_KWH * (kwh.sum(1) - room_kwh).clip(0).sum(1)
    return Days(kwh.sum(2), (kwh * prices).sum(2), penalty, kwh.mean(0) / STEP_HOURS)


def schedule(most_kwh: Floats, needed_kwh: Floats, prices: Floats, room_kwh: Floats) -> Floats:
    """kWh by car and step.

    Each car takes its cheapest steps. The ceiling can only move cars out of the steps in which it
    is passed, so only those cars go to the solver; and others, if the moved ones then crowd them.
    """
    order = np.argsort(prices, kind="stable")
    kwh = np.empty_like(most_kwh)
    filled = np.minimum(most_kwh[:, order].cumsum(1), needed_kwh[:, None])
    kwh[:, order] = np.diff(filled, prepend=0)
    is_flexible = most_kwh.sum(1) > needed_kwh + 1e-9
    is_free = np.zeros(len(kwh), bool)
    while True:
        is_full = kwh.sum(0) > room_kwh - 1e-6
        crowded = is_flexible & ~is_free & (kwh[:, is_full] > 0).any(1)
        if not crowded.any():
            return kwh
        is_free |= crowded
        left_kwh = room_kwh - kwh[~is_free].sum(0)
        kwh[is_free] = solve(most_kwh[is_free], needed_kwh[is_free], prices, left_kwh)


def solve(most_kwh: Floats, needed_kwh: Floats, prices: Floats, room_kwh: Floats) -> Floats:
    """Each step counts as an hour, so that the model's kW are kWh."""
    model = SiteModel(np.ones(len(prices)), np.zeros(len(prices)), prices, 0, PENALTY_PER_KWH)
    model.grid_import()
    model.ceiling(Ceiling(room_kwh, np.full(len(prices), PENALTY_PER_KWH)))
    cars = model.fleet_power("power", model.fleet(needed_kwh), most_kwh)
    return cars.power_kw(Solver().solve(model))
