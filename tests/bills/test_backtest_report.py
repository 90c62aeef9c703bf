"""From downloaded files to the report, through the commands."""

import json
import re

import pytest
from typer.testing import CliRunner

from edge.backtest.outcome import run_backtest
from edge.backtest.report import usual_strategies
from edge.backtest.report.comparison import course_of
from edge.backtest.scenario import read_scenario
from edge.cli import app
from edge.errors import InputError
from edge.site.load import load_site

SITE = """[site]
name = "home"
timezone = "America/Chicago"
step_minutes = 60
[tariff]
currency = "<i>$"
[tariff.market]
unit = "per_kwh"
[[chargers]]
id = "garage"
phases = 1
volts = 240
min_amps = 6
max_amps = 32
"""
HOURS = [f"2026-{day} {hour:02}:00" for day in ("05-31", "06-01") for hour in range(24)]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = (f"{time},{300 if time[11:] > '06' else 100}" for time in HOURS)
    for name, lines in {
        "site.toml": [SITE],
        "p.csv": ["Start,<script>Price ($/MWh)", *prices],
        "m.csv": ["Start,Usage", *(f"{time},500" for time in HOURS)],
        "s.csv": [
            "id,charger,arrival,departure,energy_kwh",
            f"a,garage,{HOURS[18]},{HOURS[31]},10",
        ],
    }.items():
        (tmp_path / name).write_text("\n".join(lines))


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.mark.parametrize("address", ["load", "m.csv"])
def test_the_unit_in_a_file_wins_and_a_flag_reaches_its_file(address):
    result = run(f"bill site.toml --load m.csv --prices p.csv --unit {address}=wh --json")
    assert json.loads(result.stdout)["total"] == pytest.approx(0.5 * (12 * 0.1 + 36 * 0.3))
    assert 'read m.csv as load: CSV: "Usage" in Wh' in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "add --unit load=kW or"),
        ("--unit Wh", "say which file it is for"),
        ("--unit laod=Wh", 'did you mean "load"'),
        ("--unit load=per_mwh", "not a unit of load"),
        ("--dates load=us", "choose from: dmy"),
        ("--sessions s.csv --stamps sessions=end", "does not apply to the sessions"),
    ],
)
def test_a_missing_or_wrong_flag_is_explained(flags, message):
    with pytest.raises(InputError, match=message):
        run(f"backtest site.toml --load m.csv --prices p.csv {flags}")


def test_forecast_takes_the_same_flags():
    result = run("forecast m.csv --site site.toml --kind load --model persistence --unit W")
    assert "24.00 kWh, peak 0.50 kW" in result.stderr


def test_the_report_has_the_figures_and_nothing_that_runs_or_loads(tmp_path):
    line = "backtest site.toml --prices p.csv --sessions s.csv --strategy hindsight --report r.html"
    assert json.loads(run(f"{line} --json").stdout)["saving"] == pytest.approx(2)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<strong>2.00 &lt;i&gt;$</strong> less (67%)" in page
    assert "&lt;script&gt;Price" in page
    assert "Saving by month" in page
    assert not re.search(r"<script|<i>\$|src=|href=|url\(|\bnan\b", page)
    with pytest.raises(InputError, match="is one of the inputs"):
        run(line.replace("r.html", "p.csv"))


def test_what_would_make_a_saving_mislead_is_noted(tmp_path):
    only_demand = SITE.replace('[tariff.market]\nunit = "per_kwh"', "demand = [{per_kw = 9}]")
    (tmp_path / "site.toml").write_text(only_demand)
    window = "--from 2026-06-01 --to 2026-06-02 --strategy hindsight"
    result = run(f"backtest site.toml --sessions s.csv {window} --report r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for note in ("no stay lies wholly within", "energy costs nothing", "only part of 2026-06"):
        assert note in result.stderr and note in page
    assert "Saving by month" not in page and "Cars short" not in page


@pytest.mark.parametrize(("limit_kw", "is_noted"), [(0.5, True), (2, False)])
def test_a_yardstick_that_leaves_a_car_short_is_noted(tmp_path, limit_kw, is_noted):
    limited = SITE.replace("[tariff]", f"import_limit_kw = {limit_kw}\n[tariff]")
    (tmp_path / "site.toml").write_text(limited)
    window = "--from 2026-05-31 --to 2026-06-02 --strategy immediate"
    result = run(f"backtest site.toml --sessions s.csv --prices p.csv {window}")
    assert result.exit_code == 0
    # 13 hours at 0.5 kW give 6.5 of the 10 kWh.
    assert re.findall(r"leave cars (\S+) kWh short", result.stderr) == ["3.5"] * is_noted


def test_a_date_beyond_the_calendar_is_refused():
    result = run("bill site.toml --load m.csv --to 9999-12-31")
    assert result.exit_code == 2 and "9999-12-31 is not between" in result.stderr


def test_the_months_add_up_to_the_bill(tmp_path):
    site = load_site(tmp_path / "site.toml")
    scenario = read_scenario(site, prices=tmp_path / "p.csv", sessions=tmp_path / "s.csv")
    assert usual_strategies(scenario) == ["planner", "ccms", "hindsight"]
    bills = course_of(scenario, *run_backtest(scenario, "hindsight")).monthly_bills
    assert bills == pytest.approx({"2026-05": 0, "2026-06": 1})
