"""The hardware by itself, and the savings that are measured against it."""

from pathlib import Path

import numpy as np
import pytest

from edge.backtest.outcome import run_backtest
from edge.backtest.scenario import Scenario
from edge.backtest.world import World
from edge.controllers.accounting.baseline import on_arrival_kw
from edge.controllers.accounting.savings import Savings
from edge.controllers.plan import PastStay
from edge.errors import InputError
from edge.files.samples import Samples
from edge.messages import Price
from edge.timeline import DAY, HOUR, Steps
from tests.strategies.homes import DEMAND, FLAT
from tests.support.bench import Bench
from tests.support.sites import BATTERY, EVENING, GRID, MARKET, charger, make_site

LOSSLESS = BATTERY + "charge_efficiency = 1\ndischarge_efficiency = 1\ninitial_soc = 0.1\n"
HOURS = Steps(EVENING, HOUR, 4)


def hourly(values, steps=HOURS):
    return Samples(Path(), steps.starts, np.array(values, float), HOUR)


def house(*tables):
    site = make_site(*tables, step_minutes=60)
    return Scenario(site, HOURS, [], load=hourly([1, 1, 3, 3]), pv=hourly([5, 1, 0, 0]))


@pytest.mark.parametrize("strategy", ["self-consumption", "immediate", "ccms"])
def test_a_battery_with_no_setpoint_holds_the_meter_at_zero(strategy):
    outcome, trace = run_backtest(house(FLAT, LOSSLESS + "wear_per_kwh = 0.01\n"), strategy)
    assert [(row.step, row.power_kw) for row in trace] == [(0, 4), (2, -3), (3, pytest.approx(-1))]
    assert (outcome.bill_on_arrival, outcome.wear) == pytest.approx((0.6, 0.04))
    assert (outcome.bill, outcome.bill_by_itself, outcome.saving) == pytest.approx((0.24, 0.24, 0))


def test_the_baseline_is_an_idle_battery_where_that_is_cheaper():
    outcome, _ = run_backtest(
        house(FLAT, "export_per_kwh = 0.1\n", BATTERY + "initial_soc = 0.1\n"), "self-consumption"
    )
    assert outcome.bill_by_itself == pytest.approx(0.2)
    assert outcome.saving < 0


@pytest.mark.parametrize(
    ("general", "expected_kw"),
    [
        ({}, [12, 8, 0, 0]),
        ({"import_limit_kw": 7}, [6, 6, 6, 2]),
        ({"fuse_amps": 28}, [6, 6, 6, 2]),
    ],
)
def test_cars_on_arrival_share_the_limits(general, expected_kw):
    site = make_site(charger("a"), charger("b"), **general)
    stays = [PastStay(EVENING, EVENING + DAY, kwh, 8, name) for name, kwh in (("a", 16), ("b", 4))]
    assert on_arrival_kw(site, HOURS, np.ones(4), stays) == pytest.approx(expected_kw)


def savings_of(strategy, minutes, takes_amps=32):
    """A car with a counter of whole kWh, under a demand charge. The saving after each minute."""
    bench = Bench(DEMAND, charger(), GRID, strategy=strategy)
    savings, kwh, amps, history = Savings(bench.core), 0, 0, []
    bench.request(hours=12, energy_kwh=24)
    for tick in range(minutes * 4):
        bench.car(amps, energy_kwh=int(kwh))
        bench.meter(1 + amps / 4)
        savings.count(bench.now)
        amps = min(bench.amps(), takes_amps)
        kwh += amps / 4 * 15 / HOUR
        bench.wait(15)
        if tick % 4 == 3:
            history.append(savings.month_seen(bench.now.utc).record().saving)
    return np.array(history)


@pytest.mark.parametrize("takes_amps", [32, 16])
def test_charging_on_arrival_claims_no_saving_under_a_demand_charge(takes_amps):
    assert abs(savings_of("immediate", 90, takes_amps)).max() < 0.05


def test_a_lower_peak_earns_its_saving_as_the_month_goes_by():
    saved = savings_of("planner", 180)
    # 6 kW less at 15 a kW, for 3 of the 654 hours that were left of the month.
    assert saved[-1] == pytest.approx(6 * 15 * 3 / 654, rel=0.1)
    assert saved.min() > -0.05 and saved.max() < 0.5


def test_a_battery_that_only_does_what_it_would_by_itself_saves_nothing():
    bench = Bench(FLAT, LOSSLESS, GRID)
    savings, restored, soc = Savings(bench.core), Savings(bench.core), 0.1
    for minute in range(121):
        power_kw = 3 if minute <= 60 else -3
        bench.battery(soc, power_kw)
        bench.meter(0)
        savings.count(bench.now)
        soc += power_kw / 600
        bench.wait(60)
    restored.restore(savings.state())
    assert restored.month_seen(bench.now.utc).record().saving == pytest.approx(0, abs=0.005)


def test_a_backtest_gives_all_of_tomorrows_prices_at_the_set_time():
    site = make_site(MARKET + 'published_at = "19:00"\n', BATTERY, step_minutes=60)
    prices = hourly(range(72), Steps(EVENING - 18 * HOUR, HOUR, 72))
    world = World(Scenario(site, HOURS, [], prices=prices))
    given = [
        [message.per_kwh for _, message in world.messages(step) if isinstance(message, Price)]
        for step in range(3)
    ]
    assert given == [list(range(24)), list(range(24, 48)), []]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (MARKET + 'published_at = "13:00"\ndelay_minutes = -660\n', "not both"),
        (MARKET + 'published_at = "1 pm"\n', "1 pm"),
        (GRID + "curtail = true\n", 'role "solar"'),
        ('[[meters]]\nid = "pv"\nrole = "solar"\ncurtail = true\n', 'role "grid"'),
    ],
)
def test_keys_that_cannot_work_are_refused(tables, words):
    with pytest.raises(InputError, match=words):
        make_site(tables)
