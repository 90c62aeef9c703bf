"""Tiers, demand charges and tax in bills and in hindsight."""

from collections import defaultdict
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.backtest.billing import make_statement
from edge.backtest.hindsight import solve_optimum
from edge.backtest.scenario import Scenario
from edge.files.samples import Samples
from edge.files.stays.reading import RecordedStay
from edge.tariffs.bill import bill
from edge.tariffs.statement import itemise
from edge.timeline import DAY, HOUR, Steps, midnight
from tests.bills.test_tariffs import at, rates_of
from tests.support.sites import charger, make_site, write_series

STEPS = "[{up_to_kw = 5, per_month = 20}, {up_to_kw = 9, per_month = 35}, {per_month = 60}]"


@settings(max_examples=8)
@given(
    zone=st.sampled_from(["America/Chicago", "Australia/Adelaide", "Asia/Kathmandu"]),
    billing_day=st.integers(1, 28),
    minutes=st.sampled_from([15, 30, 60]),
    peaks=st.integers(1, 4),
    seed=st.integers(0, 1000),
)
def test_three_months_of_all_the_charges_match_a_naive_loop(
    zone, billing_day, minutes, peaks, seed
):
    keys = f"""billing_day = {billing_day}
        tax = 0.2
        energy = [{{per_kwh = 0.3}}]
        tiers = [{{up_to_kwh = 500, per_kwh = 0}}, {{up_to_kwh = 900, per_kwh = 0.1}}]
        baseline_credit = [{{kwh_per_day = 25, per_kwh = 0.05}}]
        export_per_kwh = 0.04
        fixed_per_month = 7
        [[tariff.demand]]
        per_kw = 3
        minutes = {minutes}
        peaks = {peaks}
        least_kw = 2.5
        ratchet = {{share = 0.8, months = 1}}
        steps = {STEPS}"""
    rates, random = rates_of(keys, timezone=f'"{zone}"'), np.random.default_rng(seed)
    start, end = (midnight(date(2026, month, billing_day), rates.zone) for month in (2, 5))
    steps = Steps.covering(start, end, 900)
    kw = (
        random.normal(0.5, 1, steps.count)
        * random.uniform(0.2, 3, 3)[np.arange(steps.count) // 3000]
    )

    months = defaultdict(lambda: defaultdict(list))
    for moment, power in zip(steps.starts, kw, strict=True):
        local = datetime.fromtimestamp(moment, rates.zone)
        interval = local.date(), local.hour, local.fold, local.minute // minutes
        months[local.month - (local.day < billing_day)][interval].append(power)
    expected, last_kw = [], 0
    for intervals in months.values():
        by_day = defaultdict(float)
        for (day, *_), powers in intervals.items():
            by_day[day] = max(by_day[day], np.maximum(powers, 0).mean())
        metered_kw = np.mean(sorted(by_day.values())[-peaks:])
        billed_kw, last_kw = max(metered_kw, 2.5, 0.8 * last_kw), metered_kw
        kwh = np.concatenate(list(intervals.values())) / 4
        bought, sold = kwh.clip(0).sum(), -kwh.clip(None, 0).sum()
        charged = 0.3 * bought + 0.1 * np.clip(bought - 500, 0, 400) + 7
        charged -= 0.05 * min(bought, 25 * len(by_day))
        charged += 3 * billed_kw + (20 if billed_kw <= 5 else 35 if billed_kw <= 9 else 60)
        expected.append(1.2 * charged - 0.04 * sold)

    assert [month.total for month in itemise(rates, steps, kw, 0 * kw)] == pytest.approx(expected)
    assert bill(rates, steps, kw, 0 * kw).total == pytest.approx(sum(expected))


def month_of(keys, kw, first="2026-05-01", days=31):
    steps = Steps(at(first), HOUR, days * 24)
    (month,) = itemise(rates_of(keys), steps, np.resize(kw, steps.count), np.zeros(steps.count))
    return month


@pytest.mark.parametrize(("kw", "amount"), [(0, 20), (5, 20), (5.001, 35), (70, 60)])
def test_a_step_includes_its_limit(kw, amount):
    assert month_of(f"demand = [{{steps = {STEPS}}}]", [kw]).total == amount


def test_a_seasons_demand_charge_is_paid_for_its_days_of_the_bill():
    keys = "billing_day = 21\ndemand = [{months = [5], per_kw = 31}, {months = [6], per_kw = 62}]"
    month = month_of(keys, [1], "2026-05-21")
    assert month.month == "2026-05-21"
    assert [item.amount for item in month.items] == pytest.approx([11, 40])


@pytest.mark.parametrize(("kw", "net_kwh"), [([3, -1], 744), ([1, -3], -744)])
def test_net_metering_cancels_tax_and_counts_tiers_on_the_difference(kw, net_kwh):
    keys = """tax = 0.25
        energy = [{per_kwh = 0.2}]
        tiers = [{up_to_kwh = 700, per_kwh = 0}, {per_kwh = 0.1}]
        net_metering = {}"""
    assert month_of(keys, kw).total == pytest.approx(1.25 * np.sign(net_kwh) * (744 * 0.2 + 4.4))


def test_a_ratchet_looks_back_before_the_first_day_that_is_billed(tmp_path):
    spike = at("2026-04-29T12:00")
    load = write_series(
        tmp_path / "load.csv",
        "load_kw",
        lambda t: 1 + 9 * (t == spike),
        spike,
        spike + 4 * DAY,
        HOUR,
    )
    site = make_site("[tariff]\ndemand = [{per_kw = 10, ratchet = {share = 0.5}}]")
    (item,) = make_statement(site, load=load, first=date(2026, 5, 1)).months[0].items
    assert (item.name, item.quantity, item.amount) == ("demand at 10, ratchet", 5, 50)


def nights(keys, kwh, first="2026-05-04", load_kw=0, **general):
    """A car of 8 kW from 20:00 to 06:00 on each night, with power at 0.1 from 02:00 to 04:00."""
    rates = '[tariff]\nenergy = [{hours = "02:00-04:00", per_kwh = 0.1}, {per_kwh = 0.3}]\n'
    site = make_site(rates, keys, "\n", charger(), **{"step_minutes": 60} | general)
    start = at(first)
    steps = Steps.covering(start, start + (len(kwh) + 1) * DAY, site.step_seconds)
    arrivals = (start + n * DAY + 20 * HOUR for n in range(len(kwh)))
    stays = [
        RecordedStay(f"s{n}", "garage", arrival, arrival + 10 * HOUR, kwh[n])
        for n, arrival in enumerate(arrivals)
    ]
    load = Samples(Path(), steps.starts, np.resize(float(load_kw), steps.count), steps.seconds)
    return Scenario(site, steps, stays, load=load)


def two_steps(dearer):
    return f"steps = [{{up_to_kw = 5, per_month = 10}}, {{per_month = {10 + dearer}}}]"


@pytest.mark.parametrize(
    ("keys", "kwh", "least"),
    [
        ("demand = [{per_kw = 10, least_kw = 4}]", [16], 8 * 0.1 + 8 * 0.3 + 40),
        ("demand = [{per_kw = 0.3, least_kw = 4}]\ntax = 0.5", [16], 1.5 * (1.6 + 8 * 0.3)),
        (f"demand = [{{{two_steps(2)}}}]", [16], 10 * 0.1 + 6 * 0.3 + 10),
        (f"demand = [{{{two_steps(1)}}}]", [16], 1.6 + 11),
        (f"demand = [{{{two_steps(99)}}}]", [60], 16 * 0.1 + 44 * 0.3 + 109),
        # The peaks of the two days may sum to 10 kW.
        (f"demand = [{{peaks = 2, {two_steps(99)}}}]", [16], 1.6 + 10),
        ("demand = [{peaks = 2, per_kw = 0.6}]", [16], 1.6 + 0.6 * 8 / 2),
        (
            "demand = [{per_kw = 9, tiers = [{up_to_kw = 1, per_kw = 0}, {per_kw = -9}]}]",
            [16],
            10.6,
        ),
        ("tiers = [{up_to_kwh = 10, per_kwh = 0.2}, {per_kwh = 0.1}]", [16], 1.6 + 2 + 0.6),
    ],
)
def test_hindsight_finds_the_least_bill(keys, kwh, least):
    assert solve_optimum(nights(keys, kwh)).bill == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize(
    ("peaks", "kwh", "charging"), [(1, [16], 8 * 0.1 + 8 * 0.3), (2, [16, 16], 16 * 0.1 + 16 * 0.3)]
)
def test_hindsight_leaves_room_in_a_step_for_import_that_export_hides(peaks, kwh, charging):
    scenario = nights(f"demand = [{{peaks = {peaks}, {two_steps(99)}}}]", kwh)
    load = replace(scenario.load, counterflow_kw=np.ones(scenario.steps.count))
    hidden = (len(kwh) + 1) * (2 * 0.1 + 22 * 0.3)
    assert solve_optimum(replace(scenario, load=load)).bill == pytest.approx(
        hidden + charging + 10, abs=1e-3
    )


def test_hindsight_chooses_a_step_for_each_month():
    scenario = nights(f"demand = [{{{two_steps(2)}}}]", [16, 16, 0, 16], "2026-05-29")
    may, june = 2 * 1.6 + 12, 10 * 0.1 + 6 * 0.3 + 10
    assert solve_optimum(scenario).bill == pytest.approx(may + june, abs=1e-3)


def test_hindsight_counts_what_a_peak_adds_to_the_next_month():
    # A kW gains 0.4. It costs 0.3 in May, and as much again in June.
    keys = "demand = [{per_kw = 0.3, ratchet = {share = 1}}]"
    least = 3.2 * 0.1 + 12.8 * 0.3 + 2 * 1.6 * 0.3
    assert solve_optimum(nights(keys, [16, 0], "2026-05-30")).bill == pytest.approx(least)
