import re
import subprocess
import sys
from calendar import monthrange
from collections import defaultdict
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.errors import InputError
from edge.tariffs.bill import bill
from edge.tariffs.demand import demand_windows
from edge.tariffs.rates import Rates
from edge.tariffs.statement import itemise
from edge.timeline import Steps, midnight
from tests.support.sites import CHICAGO, make_site


def rates_of(keys, **general):
    return Rates(make_site(f"[tariff]\n{keys}", **general))


def at(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=CHICAGO).timestamp())


def price(rates, time):
    return rates.energy.over(Steps(at(time), 900, 1))[0]


@pytest.mark.parametrize(
    ("season", "inside", "outside"),
    [
        ("15 May to 15 October", ["05-15T00:00", "10-15T23:45"], ["05-14T23:45", "10-16T00:00"]),
        ("Nov 1 - Feb 29", ["11-01T00:00", "02-28T23:45"], ["10-31T23:45", "03-01T00:00"]),
    ],
)
def test_a_season_includes_both_its_ends(season, inside, outside):
    rates = rates_of(f'energy = [{{season = "{season}", per_kwh = 2}}, {{per_kwh = 1}}]')
    assert [price(rates, f"2026-{time}") for time in inside + outside] == [2, 2, 1, 1]


@pytest.mark.parametrize(
    ("holidays", "christmas", "eve"),
    [("", 2, 2), ('holidays = "public"', 1, 2), ("holidays = [2026-12-24]", 2, 1)],
)
def test_holidays_are_sundays_only_if_the_tariff_says_so(holidays, christmas, eve):
    keys = 'energy = [{days = "weekdays", per_kwh = 2}, {days = ["sun"], per_kwh = 1}]\n'
    rates = rates_of(keys + holidays, holidays='"US"')
    assert (price(rates, "2026-12-25T12:00"), price(rates, "2026-12-24T12:00")) == (christmas, eve)


def test_the_holidays_package_is_not_loaded_without_need():
    code = """import sys; from tests.bills.test_tariffs import price, rates_of
price(rates_of("holidays = [2026-01-01]"), "2026-01-01"); sys.exit("holidays" in sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])


@pytest.mark.parametrize(("day", "night", "rest"), [("2026-03-08", 5, 18), ("2026-11-01", 7, 18)])
def test_a_day_of_23_or_25_hours_follows_the_wall_clock_and_is_one_day(day, night, rest):
    rates = rates_of(
        'energy = [{hours = "00:00-06:00", per_kwh = 0.1}, {per_kwh = 0.3}]\nfixed_per_day = 2'
    )
    steps = Steps.covering(at(day), midnight(date.fromisoformat(day) + timedelta(1), CHICAGO), 900)
    result = bill(rates, steps, np.ones(steps.count), np.zeros(steps.count))
    assert result.import_kwh == night + rest
    assert result.total == pytest.approx(0.1 * night + 0.3 * rest + 2)


@pytest.mark.parametrize(
    ("keys", "earns"),
    [
        ("export_per_kwh = 0.03", [0.03, 0.03]),
        ('export_per_kwh = 0.03\nexport = [{hours = "17:00-18:00", per_kwh = 0.2}]', [0.03, 0.2]),
        ("export_per_kwh = -0.01\nexport_market_share = 0.5", [-0.06, 0.19]),
        ("net_metering = {non_bypassable_per_kwh = 0.02}", [0.18, 0.68]),
    ],
)
def test_what_exports_earn(keys, earns):
    rates = rates_of(f"energy = [{{per_kwh = 0.3}}]\nmarket = {{}}\n{keys}")
    steps = Steps(at("2026-05-04T16:00"), 3600, 2)
    assert rates.export_prices(steps, np.array([-0.1, 0.4])) == pytest.approx(earns)


def test_one_demand_charge_has_one_peak_over_all_its_hours():
    rates = rates_of("""[[tariff.demand]]
        per_kw = 0
        [[tariff.demand]]
        per_kw = 10
        days = "weekdays"
        hours = ["08:00-09:00", "18:00-19:00"]
        also = [{days = ["sat"], hours = "12:00-13:00"}]""")
    steps, kw = Steps(at("2026-05-08"), 3600, 48), np.zeros(48)
    kw[[8, 12, 18, 24 + 8, 24 + 12]] = 3, 99, 4, 99, 5
    assert bill(rates, steps, kw, np.zeros(48)).demand == 50
    assert [window.charge for window in demand_windows(rates, steps)] == [0, 1]


def test_a_true_up_cancels_unused_credit_and_pays_for_the_surplus():
    rates = rates_of("""energy = [{per_kwh = 0.3}]
        net_metering = {non_bypassable_per_kwh = 0.02, surplus_per_kwh = 0.04}""")
    steps = Steps(at("2026-05-31T23:00"), 3600, 2)
    may, june = itemise(rates, steps, np.array([-100.0, 40.0]), np.zeros(2))
    assert may.total == pytest.approx(-28)
    assert may.total + june.total == pytest.approx(40 * 0.02 - 60 * 0.04)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('energy = [{season = "31 April to 1 May", per_kwh = 1}]', "tariff.energy[1]: season"),
        ('energy = [{season = "5/6 to 7/8", per_kwh = 1}]', 'such as "15 May to 15 October"'),
        ('demand = [{hours = ["1:00-2:00", "3pm"], per_kw = 1}]', 'hours "3pm" is not a range'),
        ('holidays = "pubic"', 'did you mean "public"?'),
        ("critical_peak = [{per_kwh = 1}]", '"dates" is missing'),
        ("export_market_share = 1", "needs a [tariff.market]"),
        (
            "baseline_credit = [{months = [6], kwh_per_day = 9, per_kwh = 1}, "
            "{kwh_per_day = 5, per_kwh = 1}]",
            "several entries for day 1 of month 6",
        ),
        ("tax = 21", "write 0.21 for 21 %"),
        ("demand = [{minutes = 60}]", '"per_kw" is missing'),
        ("demand = [{per_kw = 1, minutes = 20}]", '"20" is not allowed'),
        ("demand = [{steps = [{up_to_kw = 2, per_month = 1}]}]", "give it no up_to_kw"),
        ("demand = [{steps = [{up_to_kw = 2, per_month = 9}, {per_month = 1}]}]", "whole sum"),
        ('demand = [{per_kw = 1, ratchet = {share = 1, also = ["demnd"]}}]', 'mean "demand"'),
        ("tiers = [{per_kwh = 0}, {per_kwh = 1}]", "only the last of the tiers"),
        ("tiers = [{up_to_kwh = 9, per_kwh = 0}, {up_to_kwh = 9, per_kwh = 1}]", "must rise"),
        ("tiers = [{months = [1], up_to_kwh = 9, per_kwh = 0}, {per_kwh = 1}]", "the same months"),
        ("export_market = {}\nnet_metering = {}", "give it or export rates"),
        ("export_per_kwh = 1\nnet_metering = {}", "give it or export rates"),
    ],
)
def test_a_tariff_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        rates_of(keys)


@given(
    first=st.sampled_from(["2026-03-06", "2026-05-13", "2026-10-30", "2026-12-30"]),
    minutes=st.sampled_from([5, 15]),
    quarters=st.integers(1, 400),
    peak=st.lists(st.integers(0, 23), min_size=2, max_size=2, unique=True),
    nets=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_a_bill_matches_a_naive_loop(first, minutes, quarters, peak, nets, seed):
    hours, special = f'"{peak[0]}:00-{peak[1]}:00"', date.fromisoformat(first) + timedelta(1)
    rates = rates_of(f"""holidays = [{first}]
        energy = [{{days = "weekdays", hours = {hours}, per_kwh = 0.4}},
                  {{season = "15 May to 31 Oct", per_kwh = 0.2}}, {{per_kwh = 0.1}}]
        critical_peak = [{{dates = [{special}], hours = "16:00-21:00", per_kwh = 0.8}}]
        demand = [{{per_kw = 7}}, {{days = "weekdays", hours = {hours}, per_kw = 11}}]
        fixed_per_day = 0.5
        fixed_per_month = 30
        market = {{}}
        {"net_metering = {non_bypassable_per_kwh = 0.03}" if nets else "export_per_kwh = 0.05"}""")
    steps = Steps(at(first), minutes * 60, quarters * 15 // minutes)
    kw, market = np.random.default_rng(seed).normal([[3], [0]], [[9], [0.1]], (2, steps.count))

    expected, metered, peaks = 0, defaultdict(float), defaultdict(float)
    for start, power, spot in zip(steps.starts, kw, market, strict=True):
        local = datetime.fromtimestamp(start, CHICAGO)
        day = f"{local:%F}"
        is_working = local.weekday() < 5 and day != first
        is_peak = is_working and (local.hour - peak[0]) % 24 < (peak[1] - peak[0]) % 24
        per_kwh = spot + (0.4 if is_peak else 0.2 if "05-15" <= day[5:] <= "10-31" else 0.1)
        per_kwh += 0.8 * (local.date() == special and 16 <= local.hour < 21)
        if power < 0:
            per_kwh = per_kwh - 0.03 if nets else 0.05
        day_hours = {"2026-03-08": 23, "2026-11-01": 25}.get(day, 24)
        fixed_per_hour = (0.5 + 30 / monthrange(local.year, local.month)[1]) / day_hours
        expected += (power * per_kwh + fixed_per_hour) * minutes / 60
        metered[start // 900] += max(power, 0) * minutes / 15
        for per_kw in (7, 11) if is_peak else (7,):
            peaks[per_kw, local.month] = max(peaks[per_kw, local.month], metered[start // 900])
    expected += sum(per_kw * peak_kw for (per_kw, _), peak_kw in peaks.items())

    assert bill(rates, steps, kw, market).total == pytest.approx(expected)
    assert sum(month.total for month in itemise(rates, steps, kw, market)) == pytest.approx(
        expected
    )
