"""The planner with several cars, limits and the sun."""

import numpy as np
import pytest

from edge import topics
from edge.controllers.optimisation.programme import Solver
from edge.controllers.optimisation.site_model import SiteModel
from edge.timeline import HOUR
from tests.strategies.homes import DEMAND, FLAT, MORNING, home, remember
from tests.support.bench import Bench
from tests.support.sites import (
    BATTERY,
    CHEAP_NIGHTS,
    GRID,
    charger,
    make_site,
)

ROOF = '[[meters]]\nid = "roof"\nrole = "solar"\n'


def test_load_that_must_pass_the_import_limit_is_reported():
    bench = home(FLAT, BATTERY, soc=0.1, load_kw=9, import_limit_kw=6)
    bench.decide()
    assert "pass the import limit by 3.0 kW" in bench.alerts()["limit"]


def test_the_plan_keeps_to_a_circuit():
    wall = '[[circuits]]\nid = "wall"\nmax_amps = 32\n'
    bench = Bench(CHEAP_NIGHTS, wall, charger("bay", count=2, circuit='"wall"'))
    for name in ("bay-1", "bay-2"):
        bench.car(name=name)
        bench.request(hours=13, energy_kwh=32, name=name)
    bench.decide()
    total_kw = sum(schedule.power_kw for schedule in bench.core.plan.cars.values())
    assert (total_kw.max(), total_kw.sum() / 12) == pytest.approx((8, 64), abs=0.2)


def sunny(hours=None):
    bench = Bench(FLAT, charger(), GRID, ROOF, start=MORNING)
    remember(bench, "load", lambda _: 1)
    remember(bench, "solar", lambda hour: 5 * (16 <= hour < 20))

    def meters():
        solar_kw = 5 * (2 <= (bench.now.utc - MORNING) / HOUR < 6)
        bench.meter(solar_kw, kind=topics.SOLAR, name="roof")
        bench.meter(1 - solar_kw + bench.stay().power_kw)

    bench.car()
    bench.request("solar", hours, energy_kwh=22)
    return bench, bench.run(8, meters)


def test_mode_solar_takes_the_surplus_and_nothing_else():
    _, amps = sunny()
    assert sum(amps[:120]) == sum(amps[365:]) == 0
    assert set(amps[135:360]) <= {15, 16}


def test_mode_solar_still_meets_a_departure():
    bench, amps = sunny(hours=8)
    assert bench.stay().delivered_kwh == pytest.approx(22, abs=0.15)
    assert sum(amps[120:360]) / 240 > 14


def test_a_warm_start_finds_the_same_optimum_in_fewer_iterations():
    prices = np.random.default_rng(0).random(120)
    (battery,), warm = make_site(BATTERY).batteries, Solver()
    for step in range(3):
        model = SiteModel(np.full(96, 0.25), np.ones(96), prices[step:][:96], first_step=step)
        model.battery(battery, 0.5)
        model.grid_import()
        cold = Solver()
        cold.solve(model)
        warm.solve(model)
        assert warm.cost == pytest.approx(cold.cost)
    warm_count, cold_count = (s._highs.getInfo().simplex_iteration_count for s in (warm, cold))
    assert warm_count < cold_count / 3


def share_a_limit(bench, minutes):
    for _ in range(minutes):
        for name, command in bench.decide().items():
            bench.car(command.level, name)
        bench.wait(60)
        for name, command in bench.commands.items():
            bench.car(command.level, name)


def test_a_car_in_mode_now_gives_way_to_a_departure():
    bench = Bench(CHEAP_NIGHTS, charger(), charger("drive"), import_limit_kw=8)
    bench.car()
    bench.car(name="drive")
    bench.request("now", 12, energy_kwh=40, name="drive")
    bench.request(hours=2, energy_kwh=10)
    share_a_limit(bench, 120)
    assert bench.stay().delivered_kwh == pytest.approx(10, abs=0.15)
    assert bench.stay("drive").delivered_kwh == pytest.approx(6, abs=0.3)


def test_cars_that_leave_in_the_middle_of_a_step_do_not_count_on_all_of_it():
    dear_first = '[tariff]\nenergy = [{hours = "18:00-19:00", per_kwh = 0.5}, {per_kwh = 0.1}]\n'
    bench = Bench(dear_first, charger(), charger("drive"), import_limit_kw=8, step_minutes=60)
    for name in ("garage", "drive"):
        bench.car(name=name)
        bench.request(hours=1.5, energy_kwh=4, name=name)
    share_a_limit(bench, 90)
    assert min(bench.stay(name).delivered_kwh for name in ("garage", "drive")) > 3.9


def test_a_large_garage_is_planned_in_blocks_and_within_its_limit():
    bench = Bench(DEMAND, charger("bay", count=80), import_limit_kw=200, step_minutes=15)
    for number, name in enumerate(bench.core.loadpoints):
        bench.car(name=name)
        bench.request(hours=4 + number / 10, energy_kwh=10, name=name)
    assert sum(command.level for command in bench.decide().values()) / 4 <= 200
    assert max(schedule.shortfall_kwh for schedule in bench.core.plan.cars.values()) < 1e-6
