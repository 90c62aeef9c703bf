"""The planner with one car on market prices."""

import numpy as np
import pytest

from edge.simulation import generated
from edge.timeline import DAY, HOUR
from tests.support.bench import Bench
from tests.support.sites import CHICAGO, EVENING, MARKET, charger


def starts(amps):
    return int((np.diff(np.array(amps) > 0, prepend=False) & (np.array(amps) > 0)).sum())


def with_history(market=MARKET):
    bench = Bench(market, charger())
    for start in range(EVENING - 14 * DAY, EVENING, 300):
        bench.price(generated.price_per_kwh(start, CHICAGO), start)
    bench.car()
    bench.request(hours=13, energy_kwh=24)
    return bench


@pytest.mark.parametrize(("price", "amps"), [(-0.2, 32), (2.0, 0)])
def test_a_price_that_is_known_decides_the_present_step(price, amps):
    bench = with_history()
    bench.price(price)
    assert bench.amps() == amps


@pytest.mark.parametrize(("billed", "amps"), [("hourly_mean", 0), ("interval", 32)])
def test_under_hourly_billing_a_spike_earlier_in_the_hour_rules_the_hour_out(billed, amps):
    bench = with_history(f'{MARKET}billed = "{billed}"\n')
    bench.wait(1800)
    for n, price in enumerate([9, -0.1, -0.1, -0.1, -0.1, -0.1, -0.1]):
        bench.price(price, EVENING + 300 * n)
    bench.car()
    assert bench.amps() == amps


def test_when_prices_stop_the_forecast_carries_on_and_the_car_is_ready():
    bench = with_history()
    amps = bench.run(13)
    assert sum(amps[60:180]) == 0
    assert bench.stay().delivered_kwh == pytest.approx(24, abs=0.15)


@pytest.mark.parametrize("level", [0.05, 0, -0.05])
def test_flat_zero_or_negative_prices_cause_one_early_start(level):
    bench = Bench(MARKET, charger())
    bench.price(level, EVENING - HOUR, minutes=720)
    bench.car()
    bench.request(hours=8, energy_kwh=16)
    assert bench.run(8) == [32] * 120 + [0] * 360


def test_scattered_cheap_intervals_are_not_each_worth_a_start():
    bench = Bench(MARKET, charger())
    for n in range(96):
        bench.price((0.03 if 24 <= n < 72 else 0.08) + 0.001 * (n % 2), EVENING + 300 * n)
    bench.car()
    bench.request(hours=8, energy_kwh=16)
    amps = bench.run(8)
    assert starts(amps) <= 2
    assert sum(amps[:120]) == sum(amps[360:]) == 0


def test_the_first_plan_waits_a_moment_for_a_feed_that_is_about_to_back_fill():
    bench = Bench(MARKET, charger(routine='[{departure = "07:00", energy_kwh = 20}]'))
    bench.car()
    assert bench.core.command(bench.now)["garage"][:2] == (0, "waiting for the plan")
    assert bench.core.is_worth_waiting(bench.now)
    bench.wait(10)
    assert not bench.core.is_worth_waiting(bench.now)
