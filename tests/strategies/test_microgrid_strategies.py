from pathlib import Path

import numpy as np
import pytest

from edge.backtest.replay import replay
from edge.backtest.scenario import Scenario
from edge.controllers.optimisation.programme import Solver
from edge.controllers.strategies import create_strategy
from edge.files.samples import Samples
from edge.files.stays.reading import RecordedStay
from edge.timeline import DAY, HOUR, Steps
from tests.support.sites import BATTERY, CHEAP_NIGHTS, EVENING, charger, make_site

MIDNIGHT = EVENING + 6 * HOUR
DEMAND = CHEAP_NIGHTS + "demand = [{per_kw = 15}]\n"
FLOW = BATTERY + 'chemistry = "flow"\nmin_soc = 0\ninitial_soc = 0\n'
NAMES = ["centralised", "peak-shaver", "flow-battery"]
SUN = [0] * 8 + [4] * 8 + [0] * 8


def daily(by_hour):
    steps = Steps(MIDNIGHT - 7 * DAY, HOUR, 10 * 24)
    return Samples(Path(), steps.starts, np.tile(np.array(by_hour, float), 10), HOUR)


def stay(name, arrival, departure, kwh):
    return RecordedStay(name, name, MIDNIGHT + arrival * HOUR, MIDNIGHT + departure * HOUR, kwh)


def run(strategy, *tables, stays=(), days=1, general=None, **series):
    """Each device's kW in each hour."""
    site = make_site(*tables, step_minutes=60, **(general or {}))
    series = {name: daily(values) for name, values in series.items()}
    scenario = Scenario(site, Steps(MIDNIGHT, HOUR, 24 * days), list(stays), **series)
    power_kw = {device.id: np.zeros(24 * days) for device in site.wired}
    for row in replay(scenario, create_strategy(strategy, site)):
        power_kw[row.id][row.step] = row.power_kw
    return power_kw


@pytest.mark.parametrize(("gamma", "peak_kw"), [(0, 8), (1, 2)])
def test_gamma_trades_cheap_hours_for_a_low_peak(gamma, peak_kw):
    weights = f"[strategy]\ndemand_weight = {gamma}\n"
    car = run("centralised", DEMAND, weights, charger(), stays=[stay("garage", 2, 14, 24)])
    assert (car["garage"].max(), car["garage"].sum()) == pytest.approx((peak_kw, 24), abs=0.05)


@pytest.mark.parametrize(("omega", "hours"), [(0, slice(0, 6)), (1, slice(10, 16))])
def test_omega_trades_cheap_hours_for_clean_ones(omega, hours):
    tables = CHEAP_NIGHTS, f"[strategy]\nemission_weight = {omega}\n", charger()
    emissions = [0.5] * 10 + [0.1] * 6 + [0.5] * 8
    car = run("centralised", *tables, stays=[stay("garage", 0, 18, 16)], emissions=emissions)
    assert car["garage"][hours].sum() == pytest.approx(16)


def test_the_schedule_is_drawn_once_for_each_arrival(monkeypatch):
    solves, solve = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda *args: solves.append(1) or solve(*args))
    stays = [stay("a", 7, 17, 20), stay("b", 9, 17, 24)]
    cars = run("centralised", DEMAND, charger("a"), charger("b"), stays=stays)
    assert (cars["a"] + cars["b"]).max() == pytest.approx(5, abs=0.05)
    assert 2 <= len(solves) <= 4


@pytest.mark.parametrize("strategy", NAMES)
def test_cars_get_their_energy_beside_batteries_and_under_a_limit(strategy):
    tables = DEMAND, charger("a"), charger("b"), BATTERY, FLOW.replace('"battery"', '"flow"')
    stays, limit = [stay("a", 7, 17, 21), stay("b", 9, 15, 13)], {"import_limit_kw": 11}
    kw = run(strategy, *tables, stays=stays, general=limit, load=[2] * 24)
    assert (kw["a"].sum(), kw["b"].sum()) == pytest.approx((21, 13), abs=0.01)
    assert (sum(kw.values()) + 2).max() <= 11.01


def test_the_peak_shaver_takes_the_top_off_the_afternoon_and_refills_at_night():
    load = [4] * 13 + [10] * 3 + [4] * 8
    battery = run("peak-shaver", DEMAND, BATTERY, days=2, load=load)["battery"].reshape(2, 24)
    assert (battery + load).max() < 8
    assert battery[1, :6].sum() > 2


def test_with_no_demand_charge_the_peak_shaver_serves_the_dear_hours():
    battery = run("peak-shaver", CHEAP_NIGHTS, BATTERY, load=[2] * 24)["battery"]
    assert battery[:6].sum() > 4
    assert battery[6:23].sum() < -6


def test_the_flow_battery_fills_from_the_sun_and_is_empty_by_morning():
    battery = run("flow-battery", DEMAND, FLOW, days=2, load=[2] * 24, pv=SUN)["battery"]
    assert battery[8:16].sum() > 10
    assert (battery[16:32] <= 0).all()
    assert battery[16:21].sum() < -7
    assert battery[32:34].tolist() == [0, 0]
    assert battery[34:40].sum() > 10


def test_the_flow_battery_spreads_its_energy_over_an_event():
    event = 'critical_peak = [{dates = [2026-05-05], hours = "17:00-21:00", per_kwh = 1}]\n'
    battery = run("flow-battery", DEMAND + event, FLOW, load=[3] * 24, pv=SUN)["battery"]
    assert battery[17:21] == pytest.approx([-9.5 / 4] * 4, abs=0.15)


def test_the_flow_battery_keeps_its_energy_when_no_sun_will_replace_it():
    half_full = FLOW.replace("initial_soc = 0", "initial_soc = 0.5")
    tables = CHEAP_NIGHTS, half_full + "may_charge_from_grid = false\n"
    assert not run("flow-battery", *tables, load=[2] * 24)["battery"][:6].any()
    assert run("flow-battery", *tables, load=[2] * 24, pv=SUN)["battery"][:6].all()


def test_a_flow_battery_begins_no_charge_that_it_would_have_to_hold_into_the_evening():
    late_sun, place = [0] * 10 + [1] * 8 + [0] * 6, {"latitude": 42, "longitude": -88}
    power_kw = run("flow-battery", DEMAND, FLOW, load=[0.1] * 24, pv=late_sun, general=place)[
        "battery"
    ]
    assert power_kw[10:14].min() > 0
    assert power_kw[16:21].max() <= 0
