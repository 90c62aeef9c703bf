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


FLAT = SITE.replace('[tariff.market]\nunit = "per_kwh"', "energy = [{per_kwh = 0.3}]")
NO_CHARGER = FLAT.partition("[[chargers]]")[0]
BATTERY = """[[batteries]]
id = "battery"
capacity_kwh = {}
max_charge_kw = 3
max_discharge_kw = 3
charge_efficiency = 1
discharge_efficiency = 1
min_soc = 0
initial_soc = 0
"""


def write_meter(path):
    """Each day 12 kWh go out from 10:00 to 14:00, and 10 come in around them."""
    rows = (f"{time},{'0,3' if '10' <= time[11:] < '14' else '0.5,0'}" for time in HOURS)
    path.write_text("\n".join(["Start,Import (kWh),Export (kWh)", *rows]))


@pytest.mark.parametrize(
    ("trip", "stay"),
    [
        ('departure = "07:00", energy_kwh = 12', ("05-31T18", 12)),
        ('departure = "07:00", target_soc = 0.8', ("05-31T18", 10)),
        ('days = "weekdays", departure = "17:00", energy_kwh = 5', ("06-01T08", 5)),
    ],
)
def test_with_no_file_of_stays_the_routine_gives_them(tmp_path, trip, stay):
    (tmp_path / "site.toml").write_text(f"{SITE}routine = [{{ {trip} }}]")
    result = run("backtest site.toml --prices p.csv --strategy immediate --json --trace t.csv")
    outcome, first_step = json.loads(result.stdout), (tmp_path / "t.csv").read_text().split()[1]
    assert (outcome["stays"], (first_step[5:13], round(outcome["charged_kwh"], 6))) == (1, stay)
    assert "made from the chargers' routines" in result.stderr


@pytest.mark.parametrize(
    ("site", "advice"),
    [
        (FLAT, "give --sessions FILE, or add to a charger routine = ["),
        (FLAT + 'routine = "learned"', "give --sessions FILE, or add to a charger routine = ["),
        (NO_CHARGER, "add [[batteries]]"),
    ],
    ids=["no routine", "a learned routine", "no device"],
)
def test_with_nothing_to_control_it_says_what_to_add(tmp_path, site, advice):
    (tmp_path / "site.toml").write_text(site)
    result = run("backtest site.toml --load m.csv --unit Wh --strategy immediate")
    assert advice in result.stderr
    assert "none, with no car or battery" in result.stdout and "0 stays" not in result.stdout


def test_a_net_meter_file_compares_battery_sizes_and_tariffs(tmp_path):
    (tmp_path / "private").mkdir()
    write_meter(tmp_path / "private/meter.csv")
    sites = {"none": NO_CHARGER, "market": SITE.partition("[[chargers]]")[0]}
    sites |= {f"{kwh}kwh": NO_CHARGER + BATTERY.format(kwh) for kwh in (2, 4)}
    for name, text in sites.items():
        (tmp_path / f"private/{name}.toml").write_text(text)
    paths = " ".join(f"private/{name}.toml" for name in sites)
    files = f"--load {tmp_path}/private/meter.csv --prices p.csv --report r.html"
    outcomes = json.loads(run(f"backtest {paths} {files} --json").stdout)
    bills = {"none.toml": 6, "market.toml": 4.8, "2kwh.toml": 4.8, "4kwh.toml": 3.6}
    assert {each["site"]: each["bill"] for each in outcomes} == pytest.approx(bills, abs=0.01)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (
        "<strong>4kwh.toml</strong>" in page and "2.40 &lt;i&gt;$ less</b> than with none" in page
    )
    assert "meter.csv" in page and "private" not in page


def test_site_files_in_other_currencies_are_not_compared(tmp_path):
    (tmp_path / "other.toml").write_text(SITE.replace("<i>$", "EUR"))
    with pytest.raises(InputError, match=r"other\.toml: its timezone and currency must be"):
        run("backtest site.toml other.toml --prices p.csv --sessions s.csv")


@pytest.mark.parametrize("command", ["bill", "backtest --strategy immediate"])
def test_a_days_import_and_export_are_not_netted(tmp_path, command):
    (tmp_path / "site.toml").write_text(NO_CHARGER)
    (tmp_path / "d.csv").write_text("Date,Import kWh,Export kWh\n2026-05-30,10,8\n2026-05-31,4,9")
    result = run(f"{command} site.toml --load d.csv --json")
    totals = json.loads(result.stdout)
    assert (totals["import_kwh"], totals["export_kwh"]) == pytest.approx((14, 17))
    assert "has a value every 24 hours" in result.stderr


def test_the_shortfall_that_no_strategy_could_avoid_is_shown(tmp_path):
    (tmp_path / "site.toml").write_text(SITE.replace("[tariff]", "import_limit_kw = 0.5\n[tariff]"))
    line = "backtest site.toml --sessions s.csv --prices p.csv --strategy immediate --report r.html"
    outcome = json.loads(run(f"{line} --json").stdout)
    # The limit is under the charger's least current, but 13 hours of it would give 6.5 of 10 kWh.
    assert outcome["shortfall_kwh"] == pytest.approx(10)
    assert outcome["unavoidable_shortfall_kwh"] == pytest.approx(3.5)
    assert "No strategy could have avoided 3.5 kWh" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("header", "price", "currency", "verdict"),
    [
        ("price", 80, "EUR", "too high"),
        ("Price (EUR/kWh)", 25, "USD", "too high"),
        ("Price (EUR/MWh)", 0.2, "EUR", "too low"),
        ("price", 30, "JPY", None),
        ("SpotPriceDKK", 3, "USD", None),
    ],
)
def test_prices_that_are_absurd_for_their_unit_need_a_flag(
    tmp_path, header, price, currency, verdict
):
    (tmp_path / "site.toml").write_text(SITE.replace("<i>$", currency))
    (tmp_path / "p.csv").write_text("\n".join([f"time,{header}", *(f"{t},{price}" for t in HOURS)]))
    line = "bill site.toml --load m.csv --unit load=Wh --prices p.csv --json"
    if verdict:
        with pytest.raises(InputError, match=f"{verdict} for the unit .* --unit prices="):
            run(line)
        line += " --unit prices=per_kwh"
    assert json.loads(run(line).stdout)["total"] == pytest.approx(24 * price)


def test_one_site_with_a_battery_shows_the_bill_without_it(tmp_path):
    write_meter(tmp_path / "meter.csv")
    (tmp_path / "site.toml").write_text(NO_CHARGER + BATTERY.format(4))
    result = run("backtest site.toml --load meter.csv --strategy immediate --report r.html")
    assert re.search(r"Bill +3.60 .*Bill with no battery +6.00", result.stdout, re.DOTALL)
    assert "and 6.00 with no battery" in (tmp_path / "r.html").read_text("utf-8")
