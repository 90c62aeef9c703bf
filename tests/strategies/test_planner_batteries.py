"""The planner with batteries."""

from datetime import date

import pytest

from edge.backtest.outcome import run_backtest
from edge.backtest.scenario import read_scenario
from edge.timeline import DAY, HOUR
from tests.strategies.homes import DEMAND, FLAT, MORNING, battery_kw, home
from tests.support.bench import Bench
from tests.support.sites import (
    BATTERY,
    CHEAP_NIGHTS,
    EVENING,
    GRID,
    MARKET,
    charger,
    iso,
    make_site,
    write_series,
)


def test_the_battery_serves_the_house_when_power_is_dear_and_follows_the_meter():
    bench = home(CHEAP_NIGHTS, BATTERY, load_kw=1)
    assert battery_kw(bench) == pytest.approx(-1)
    bench.wait(20)
    bench.battery(0.8, -1)
    bench.meter(1.5)
    assert battery_kw(bench) == pytest.approx(-2.5)
    refill = bench.core.plan.batteries["battery"].power_kw
    assert refill[60:144].sum() > 0 >= refill[:60].max()


@pytest.mark.parametrize("price", [0.1, 0, -0.1])
def test_flat_zero_or_negative_prices_cycle_no_battery(price):
    bench = home(MARKET, BATTERY, soc=1.0)
    bench.price(price, minutes=1440)
    bench.decide()
    power_kw = bench.core.plan.batteries["battery"].power_kw
    assert power_kw.max() < 1e-6
    assert power_kw.min() >= (-2 if price > 0 else 0) - 1e-6


@pytest.mark.parametrize(
    ("tariff", "keys", "expected_kw"),
    [
        (CHEAP_NIGHTS, "", -5),
        (CHEAP_NIGHTS, "may_charge_cars = false\n", -0.5),
        (CHEAP_NIGHTS, "wear_per_kwh = 0.5\n", 0),
        (CHEAP_NIGHTS, "reserve_soc = 0.8\n", 0),
        (FLAT, "", -0.5),
    ],
)
def test_the_battery_feeds_a_car_only_if_that_pays_and_is_allowed(tariff, keys, expected_kw):
    bench = home(tariff, charger(), BATTERY + keys, load_kw=0.5)
    bench.request("now", energy_kwh=0.7)
    assert battery_kw(bench) == pytest.approx(expected_kw)


def test_a_battery_under_its_minimum_and_a_hopeless_request_still_get_a_plan():
    bench = home(DEMAND, charger(), BATTERY, soc=0.02, import_limit_kw=6)
    bench.request(hours=3, energy_kwh=20)
    assert bench.amps() == 16
    assert bench.alerts()["shortfall/garage"] == "the car at garage will leave 8.0 kWh short"


def test_a_whole_site_in_a_backtest_takes_most_of_the_possible_saving(tmp_path):
    def load_kw(start):
        return 6 + 5 * (16 <= (start - MORNING + 8 * HOUR) % DAY / HOUR < 17.5)

    load = write_series(
        tmp_path / "l.csv", "load_kw", load_kw, MORNING - 9 * DAY, EVENING + 3 * DAY
    )
    stays = (
        f"s{day}-{n},bay-{n},{iso(MORNING + day * DAY + n * HOUR)},{iso(EVENING + day * DAY)},9\n"
        for day in range(-9, 3)
        for n in (1, 2, 3)
    )
    sessions = tmp_path / "s.csv"
    sessions.write_text("id,charger,arrival,departure,energy_kwh\n" + "".join(stays))
    site = make_site(DEMAND, charger("bay", count=3), BATTERY, step_minutes=15)
    window = {"first": date(2026, 5, 4), "end": date(2026, 5, 7)}
    outcome, _ = run_backtest(
        read_scenario(site, load=load, sessions=sessions, **window), "planner"
    )
    assert outcome.shortfall_kwh < 0.01
    assert outcome.share_of_hindsight > 0.9


SECOND = BATTERY.replace('"battery"', '"second"')


def after_load_drops(bench, **socs):
    before = bench.decide()
    bench.wait(20)
    for name, soc in socs.items():
        bench.battery(soc, before[name].level, name)
    bench.meter(0.5 + sum(before[name].level for name in socs))
    return [bench.decide()[name].level for name in socs]


def test_when_the_load_drops_no_battery_exports_or_charges_from_the_other():
    bench = Bench(CHEAP_NIGHTS, BATTERY, SECOND, GRID)
    bench.battery(0.9)
    bench.battery(0.9, name="second")
    bench.meter(12)
    powers_kw = after_load_drops(bench, battery=0.9, second=0.9)
    assert (sum(powers_kw), max(powers_kw)) == pytest.approx((-0.5, 0))


def test_two_batteries_that_may_not_feed_cars_do_not_do_so_together():
    barred = "may_charge_cars = false\n"
    bench = home(CHEAP_NIGHTS, charger(), BATTERY + barred, SECOND + barred)
    bench.battery(0.8, name="second")
    bench.request("now")
    bench.decide()
    assert sum(schedule.power_kw[0] for schedule in bench.core.plan.batteries.values()) >= -2.001


def test_with_the_meter_silent_the_battery_is_left_to_its_own_control():
    bench = home(CHEAP_NIGHTS, BATTERY)
    assert battery_kw(bench) < 0
    bench.wait(31)
    assert "battery" not in bench.decide()


@pytest.mark.parametrize("tariff", [FLAT, ""])
def test_on_a_flat_tariff_or_none_the_battery_serves_the_house_without_waiting(tariff):
    assert battery_kw(home(tariff, BATTERY, load_kw=1)) == pytest.approx(-1)
