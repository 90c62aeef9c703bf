import csv
import json
from datetime import date

import numpy as np
import pytest

from edge.backtest.outcome import run_backtest
from edge.backtest.scenario import read_scenario
from edge.controllers.strategies import STRATEGIES
from edge.simulation import generated
from edge.timeline import DAY, HOUR
from tests.support.live import tidewatt
from tests.support.sites import (
    BATTERY,
    CHEAP_NIGHTS,
    CHICAGO,
    EVENING,
    MARKET,
    charger,
    iso,
    make_site,
    site_text,
    write_nights,
    write_prices,
    write_series,
)

WINDOW = {"first": date(2026, 5, 4), "end": date(2026, 5, 8)}
LATE = MARKET + 'billed = "hourly_mean"\ndelay_minutes = 10\n'


@pytest.fixture
def files(tmp_path):
    return {
        "prices": write_prices(tmp_path / "p.csv"),
        "sessions": write_nights(tmp_path / "s.csv"),
    }


def test_a_bill_worked_out_by_hand(files):
    scenario = read_scenario(make_site(CHEAP_NIGHTS, charger()), sessions=files["sessions"])
    outcome, _ = run_backtest(scenario, "ccms")
    assert outcome.bill_on_arrival == pytest.approx(3 * 21.3 * 0.3)
    assert (outcome.bill, outcome.bill_hindsight) == pytest.approx((3 * 21.3 * 0.1,) * 2)
    assert (outcome.starts_per_stay, outcome.share_of_hindsight) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("strategy", "least", "most"),
    [
        ("planner", 0.5, 1),
        ("immediate", 0, 0),
        ("hindsight", 0.99, 1),
        ("ccms", 0.3, 1),
        ("ccms-adjusted", 0.3, 1),
    ],
)
def test_each_strategy_fills_the_car_for_a_bill_between_the_bounds(files, strategy, least, most):
    scenario = read_scenario(make_site(MARKET, charger()), **files, **WINDOW)
    outcome, trace = run_backtest(scenario, strategy)
    assert outcome.shortfall_kwh < 0.01
    assert least - 1e-6 <= outcome.share_of_hindsight <= most + 1e-6
    for night in ("n0", "n1", "n2"):
        assert all(1.5 <= kw <= 8 for kw in [row.power_kw for row in trace if row.id == night][:-1])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_decision_depends_on_a_price_that_is_not_yet_known(files, tmp_path, strategy):
    site = make_site(LATE, charger())
    scenario = read_scenario(site, **files, **WINDOW)
    cut = EVENING + DAY + 8 * HOUR

    def altered(start):
        return generated.price_per_kwh(start, CHICAGO) if start <= cut - 600 else 9 - start % 7

    write_series(files["prices"], "price", altered, EVENING - 9 * DAY, EVENING + 4 * DAY)
    traces = [
        [row for row in run_backtest(each, strategy)[1] if row.step <= scenario.steps.index(cut)]
        for each in (scenario, read_scenario(site, **files, **WINDOW))
    ]
    assert traces[0] == traces[1] != []


def test_cars_give_way_to_the_load_under_an_import_limit(files, tmp_path):
    load = write_series(
        tmp_path / "l.csv", "load_kw", lambda t: t // 900 % 5, EVENING - DAY, EVENING + 4 * DAY
    )
    site = make_site(MARKET, charger(), import_limit_kw=7)
    outcome, _ = run_backtest(read_scenario(site, **files, load=load, **WINDOW), "ccms")
    assert outcome.peak_kw == pytest.approx(7)
    assert outcome.shortfall_kwh < 0.1


def test_hindsight_uses_a_battery_and_its_bound_is_reached(tmp_path):
    load = write_series(tmp_path / "l.csv", "load_kw", lambda _: 2, EVENING, EVENING + 2 * DAY)
    outcome, _ = run_backtest(
        read_scenario(make_site(CHEAP_NIGHTS, BATTERY), load=load), "hindsight"
    )
    assert outcome.saving > 3
    assert outcome.share_of_hindsight == pytest.approx(1)


def test_hindsight_reaches_its_bound_on_a_load_that_changes_by_less_than_the_dead_band(tmp_path):
    def load_kw(utc):
        return 0.5 + 0.08 * (utc // 300 % 2)

    load = write_series(tmp_path / "l.csv", "load_kw", load_kw, EVENING, EVENING + DAY)
    site = make_site(CHEAP_NIGHTS, BATTERY + "may_export = true\n")
    outcome, _ = run_backtest(read_scenario(site, load=load), "hindsight")
    assert outcome.share_of_hindsight == pytest.approx(1)


def test_a_stay_too_short_for_its_energy_is_reported_as_shortfall(tmp_path):
    sessions = write_nights(tmp_path / "s.csv", nights=1, kwh=110)
    scenario = read_scenario(make_site(CHEAP_NIGHTS, charger()), sessions=sessions)
    assert run_backtest(scenario, "ccms")[0].shortfall_kwh == pytest.approx(110 - 13 * 8)


def test_hourly_billing_uses_each_clock_hours_mean(files):
    scenario = read_scenario(make_site(LATE, charger()), **files, **WINDOW)
    one_kwh = 12 * np.eye(1, scenario.steps.count, 14)[0]
    assert scenario.bill(scenario.operation(one_kwh, {})).total == pytest.approx(
        scenario.market_per_kwh[12:24].mean()
    )


def command(tmp_path, files, *more):
    (tmp_path / "site.toml").write_text(site_text(MARKET, charger()))
    options = [word for name, path in files.items() for word in (f"--{name}", path)]
    return tidewatt("backtest", tmp_path / "site.toml", *options, *more)


def test_the_command_prints_the_figures_and_writes_the_trace(tmp_path, files):
    trace = tmp_path / "trace.csv"
    printed = command(tmp_path, files, "--from", "2026-05-05", "--json", "--trace", trace)
    outcome = json.loads(printed.stdout)
    rows = list(csv.DictReader(trace.read_text().splitlines()))
    assert outcome["stays"] == 2
    assert sum(float(row["kw"]) for row in rows) / 12 == pytest.approx(outcome["charged_kwh"])
    assert rows[0]["time"].endswith("-05:00")
    text = command(tmp_path, files, "--from", "2026-05-05").stdout
    assert f"{outcome['share_of_hindsight']:.1%} of the hindsight saving" in text


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--strategy", "cms"], 'did you mean "ccms"?'),
        (["--to", "2027-01-01"], "p.csv: does not cover"),
        (["--from", "2026-05-06", "--to", "2026-05-05"], "check --from, --to"),
        (["--load", "absent.csv"], "absent.csv: cannot be read"),
        (["--trace", "no/such/folder.csv"], "cannot be written"),
    ],
)
def test_the_command_explains_bad_input_without_a_traceback(tmp_path, files, more, message):
    result = command(tmp_path, files, *more)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert message in result.stderr


def test_the_trace_never_overwrites_an_input(tmp_path, files):
    assert command(tmp_path, files, "--trace", files["sessions"]).returncode == 1
    assert iso(EVENING) in files["sessions"].read_text()
