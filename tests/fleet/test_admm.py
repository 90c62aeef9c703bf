import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from edge.cli import app
from edge.controllers.optimisation.programme import Programme, Solver
from edge.controllers.strategies.fleet.admm import solve
from edge.controllers.strategies.fleet.supply import Peak
from edge.studies.sparse.optimum import central_optimum
from edge.studies.sparse.run import CHARGING_KW, SHOWN_WEIGHT, count_interruptions
from edge.studies.sparse.town import generate


@pytest.mark.parametrize("seed", range(3))
def test_twenty_cars_reach_the_optimum_and_sparsity_saves_intervals(seed):
    town = generate(20, seed)
    least = town.cost(central_optimum(town).sum(axis=0))
    dense, sparse = (solve(town.needs(), town.supply, weight) for weight in (0, SHOWN_WEIGHT))
    for power_kw in (dense, sparse):
        assert town.is_feasible(power_kw)
        assert (power_kw.sum(axis=0) <= town.supply.room_kw + 1e-9).all()
    assert town.cost(dense.sum(axis=0)) == pytest.approx(least, rel=0.01)
    assert town.cost(sparse.sum(axis=0)) < 1.03 * least
    assert (sparse > CHARGING_KW).sum() <= 0.7 * (dense > CHARGING_KW).sum()


@pytest.mark.parametrize("spread_kw", [1, 30])
def test_the_nearest_profile_is_feasible_and_no_feasible_direction_is_nearer(spread_kw):
    town = generate(200, 5)
    needs, random = town.needs(), np.random.default_rng(spread_kw)
    wanted_kw = random.normal(0, spread_kw, needs.most_kw.shape)
    nearest_kw = needs.nearest(wanted_kw)
    assert town.is_feasible(nearest_kw)
    for car in range(0, 200, 20):
        model, away = Programme(), nearest_kw[car] - wanted_kw[car]
        power = model.variables("power", 24, away, high=needs.most_kw[car])
        for number, trip in enumerate(needs.trips):
            bounds = model.constraints(number, 1, trip.least_kwh[car], trip.most_kwh[car])
            model.add(bounds, power[trip.before[car]])
        model.add(model.constraints("end", 1, needs.least_kwh[car], needs.most_kwh[car]), power)
        assert away @ Solver().solve(model) >= away @ nearest_kw[car] - 1e-6


def test_trips_come_before_a_ceiling_that_is_too_low():
    town = generate(5, 0)
    supply = replace(town.supply, room_kw=np.full(24, 0.5))
    assert town.is_feasible(solve(town.needs(), supply, 1))


def test_a_demand_charge_flattens_the_load():
    town = generate(20, 0)
    supply = replace(town.supply, base_kw=np.zeros(24), slope=0)
    charged = replace(supply, peaks=(Peak(np.arange(24), 15, 0),))
    free, flat = (solve(town.needs(), one, 0).sum(axis=0) for one in (supply, charged))
    assert flat.max() < 0.5 * free.max()
    assert flat.max() < 1.2 * flat.mean()


def test_starting_again_after_a_trip_is_no_interruption():
    town, power_kw = generate(1, 0), np.zeros((1, 24))
    power_kw[0, [0, 1, 3, 23]] = 7
    assert count_interruptions(town, power_kw) == 1


def test_the_study_reports_and_draws(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr("edge.studies.sparse.run.WEIGHTS", (0.0, SHOWN_WEIGHT))
    options = ["study", "sparse", "--runs", "1"]
    results = json.loads(CliRunner().invoke(app, [*options, "--json"]).stdout)
    assert set(results["data"].values()) == {"generated"}
    assert all(one["all_feasible"] and one["ceiling_holds"] for one in results["outcomes"])
    text = CliRunner().invoke(app, [*options, "--plots", str(tmp_path / "plots")]).stdout
    assert "the ceiling holds" in text
    assert len(list((tmp_path / "plots").glob("*.png"))) == 4
