"""The planner and the limiter under capacity steps, ratchets, tiers and export prices."""

from collections import Counter

import numpy as np
import pytest

from edge import topics
from edge.backtest.outcome import operation_in, run_backtest
from edge.controllers.accounting.savings import Savings
from edge.controllers.core import persistence
from edge.controllers.strategies import STRATEGIES
from edge.messages import Price
from edge.timeline import DAY, HOUR, Steps, stamp
from tests.bills.test_monthly_charges import nights, two_steps
from tests.strategies.homes import FLAT, battery_kw, home
from tests.support.bench import Bench
from tests.support.sites import BATTERY, CHEAP_NIGHTS, EVENING, GRID, MARKET, charger

MAY = 2026 * 12 + 4


def capacity(dearer, peaks=3):
    return f"demand = [{{minutes = 60, peaks = {peaks}, {two_steps(dearer)}}}]\n"


def backtest(keys, kwh, strategy="planner", load_kw=0.5):
    """The outcome, and the highest hour of each day."""
    scenario = nights(keys, kwh, "2026-05-27", load_kw, step_minutes=15)
    outcome, trace = run_backtest(scenario, strategy)
    kw = scenario.base_kw + operation_in(scenario, trace).controlled_kw
    assert outcome.shortfall_kwh == pytest.approx(0, abs=1e-6)
    return outcome, kw.reshape(-1, 24, 4).mean(axis=2).max(axis=1)


@pytest.mark.parametrize("strategy", ["planner", "hindsight"])
def test_it_stays_under_a_capacity_step_when_that_pays(strategy):
    outcome, peaks_kw = backtest(capacity(15), [16] * 4, strategy)
    assert 4.7 < np.sort(peaks_kw)[-3:].mean() <= 5
    assert outcome.bill < outcome.bill_hindsight + 1 < outcome.bill_by_itself - 15


def test_it_passes_a_step_that_costs_less_than_cheap_hours_save():
    outcome, peaks_kw = backtest(capacity(0.5), [16] * 4)
    assert peaks_kw[1:] == pytest.approx(8.5)
    assert outcome.bill == pytest.approx(outcome.bill_hindsight, abs=0.01)


def test_a_car_that_needs_more_than_the_step_allows_is_still_filled():
    assert backtest(capacity(1000, peaks=1), [60])[1].max() > 6


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_runs_on_all_the_charges_together(strategy):
    keys = f"""tax = 0.2
        billing_day = 28
        baseline_credit = [{{kwh_per_day = 9, per_kwh = 0.05}}]
        demand = [{{minutes = 60, peaks = 3, {two_steps(15)}}},
                  {{per_kw = 2, minutes = 30, least_kw = 3, ratchet = {{share = 0.9}}}}]"""
    outcome, _ = backtest(keys, [16], strategy, load_kw=6)
    assert outcome.bill >= outcome.bill_hindsight - 0.01


def meter_for(bench, hours, power_kw):
    for _ in range(round(hours * 120)):
        bench.meter(power_kw)
        bench.wait(30)
    bench.meter(power_kw)


def restarted(bench, *tables):
    again = Bench(*tables, start=bench.now.utc)
    assert persistence.restore(again.core, persistence.save(bench.core)) == []
    return again


def test_each_hour_ends_under_the_step_beside_an_oven_with_a_car_of_three_phases():
    """The car's least power, 4.5 kW, does not fit beside the house's 1 kW."""
    bench = Bench(FLAT, capacity(15, peaks=1), charger(phases=3, max_amps=16), GRID)
    bench.request(hours=8, energy_kwh=12)
    amps, hours_kw = 0, Counter()
    for tick in range(6 * 120):
        grid_kw = 1 + 5 * (130 <= tick < 170) + 0.75 * amps
        hours_kw[tick // 120] += grid_kw / 120
        bench.car((amps,) * 3)
        bench.meter(grid_kw)
        amps = bench.amps()
        bench.wait(30)
    assert max(hours_kw.values()) <= 5
    assert bench.stay().delivered_kwh == pytest.approx(12, abs=0.1)


def test_days_peaks_and_the_running_hour_are_kept_across_a_restart():
    tables = FLAT, capacity(15), GRID
    bench = Bench(*tables)
    meter_for(bench, 1, 6)
    meter_for(bench, 6.5, 3)
    bench = restarted(bench, *tables)
    meter_for(bench, 0.5, 9)
    assert bench.core.demand.peaks_kw == {(0, MAY): pytest.approx((6 + 6) / 3)}
    # Of the 15 kW that three days may sum to, 3 are left.
    assert bench.core.demand.so_far(bench.now).paid_kw(0, MAY) == pytest.approx(0.98 * 3)


@pytest.mark.parametrize(("days", "amps"), [(200, 20), (400, 0)])
def test_what_a_ratchet_bills_anyway_is_used_until_it_lapses(days, amps):
    tables = CHEAP_NIGHTS, "demand = [{per_kw = 15, ratchet = {share = 0.5}}]\n", charger(), GRID
    bench = Bench(*tables)
    for power_kw in (10, 1, 1, 1):
        meter_for(bench, 0.25, power_kw)
        bench.meter(0)
        bench.wait(days * DAY / 4 - HOUR / 4)
    bench = restarted(bench, *tables)
    bench.car()
    bench.meter(0)
    bench.request(hours=12, energy_kwh=12)
    bench.decide()
    assert bench.core.plan.peak_target_kw == pytest.approx(5 if amps else 1, abs=0.05)


@pytest.mark.parametrize(("power_kw", "added"), [(0.2, 0), (3, 0.125)])
def test_a_kwh_is_priced_in_the_tier_where_the_month_will_end(power_kw, added):
    tiers = "tax = 0.25\ntiers = [{up_to_kwh = 700, per_kwh = 0}, {per_kwh = 0.1}]\n"
    bench = Bench(FLAT, tiers, GRID)
    meter_for(bench, 3, power_kw)
    bench = restarted(bench, FLAT, tiers, GRID)
    (price,) = Savings(bench.core).prices(Steps(EVENING + 3 * HOUR, 300, 1))
    assert price == pytest.approx(0.125 + added, abs=0.015)


@pytest.mark.parametrize(("keys", "covers"), [("", False), ("tax = 0.5\n", True)])
def test_tax_can_make_a_battery_worth_its_wear(keys, covers):
    bench = home(FLAT, keys, BATTERY + "wear_per_kwh = 0.12\n")
    assert (battery_kw(bench) < -1.9) == covers


def test_a_battery_sells_when_the_export_price_is_high_and_the_prices_outlast_a_restart():
    tables = FLAT, "export_market = {}\n", MARKET, BATTERY + "may_export = true\n"
    bench = home(*tables, load_kw=0.2)
    for hour in range(30):
        start = EVENING + hour * HOUR
        bench.price(0.3 if hour < 2 else 0.1, start, 60)
        bench.send(topics.EXPORT_PRICE, "feed", Price(stamp(start), 0.35 * (hour == 0), 60))
    assert battery_kw(bench) == -5
    again = Bench(*tables)
    persistence.restore(again.core, persistence.save_learners(bench.core))
    assert again.core.market.exports_as_billed(Steps(EVENING, HOUR, 2)).mean == pytest.approx(
        [0.35, 0]
    )


def test_the_bill_so_far_starts_on_the_billing_day():
    keys = "billing_day = 5\ntax = 0.5\ndemand = [{per_kw = 10, minutes = 60}]\n"
    bench = Bench(FLAT, keys, GRID, start=EVENING + 5 * HOUR)
    savings = Savings(bench.core)
    for tick in range(241):
        bench.meter(4 if tick <= 120 else 2)
        savings.count(bench.now)
        bench.wait(30)
    ended, begun = (savings.month_seen(EVENING + hours * HOUR - 1).record() for hours in (6, 7))
    assert (ended.name, begun.name) == ("2026-04-05", "2026-05-05")
    assert (ended.peak_kw, begun.peak_kw) == pytest.approx((4, 2))
    assert (begun.bill, begun.saving) == pytest.approx((1.5 * (0.2 + 20), 0))
