import json
import os
import re
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest

from edge.backtest.billing import further_meters, make_statement
from edge.errors import InputError
from edge.tariffs.aggregation import MeterAccount, best_aggregations, best_of
from edge.tariffs.rates import Rates
from edge.timeline import DAY, HOUR, Steps
from tests.support.live import tidewatt
from tests.support.sites import CHICAGO, MARKET, make_site, site_text, write_series

# A Tuesday, and the month's last day.
JUNE_30 = int(datetime(2026, 6, 30, tzinfo=CHICAGO).timestamp())
TARIFF = """[tariff]
energy = [{name = "peak", hours = "16:00-21:00", per_kwh = 0.3}, {per_kwh = 0.1}]
critical_peak = [{dates = [2026-07-01], hours = "16:00-18:00", per_kwh = 1}]
demand = [{name = "any time", per_kw = 10}]
export_per_kwh = 0.05
fixed_per_day = 1
fixed_per_month = 93
"""


def series(path, value_at, seconds=900, days=2, column="load_kw"):
    end = JUNE_30 + days * DAY
    return write_series(
        path, column, lambda t: value_at((t - JUNE_30) / HOUR), JUNE_30, end, seconds
    )


def test_two_days_are_itemised_as_by_hand_on_a_host_in_another_zone(tmp_path):
    (tmp_path / "site.toml").write_text(site_text(TARIFF, MARKET, step_minutes=60))
    load = series(tmp_path / "load.csv", lambda hour: 10 if hour == 17.25 else 2)
    pv = series(tmp_path / "pv.csv", lambda hour: 6 * (hour == 36), HOUR, column="pv_kw")
    prices = series(tmp_path / "prices.csv", lambda _: 0.02, 300, column="price")
    command = "bill", tmp_path / "site.toml", "--load", load, "--pv", pv, "--prices", prices
    in_tokyo = os.environ | {"TZ": "Asia/Tokyo"}
    result = json.loads(tidewatt(*command, "--json", env=in_tokyo).stdout)
    june, july = (
        {item["name"]: round(item["amount"], 6) for item in month["items"]}
        for month in result["months"]
    )
    assert june == {
        "peak at 0.3": 3.6,  # 5 h at 2 kW, and 8 kW more for a quarter-hour
        "energy at 0.1": 3.8,
        "market": 1.0,
        "any time at 10": 100,
        "fixed at 1": 1,
        "fixed at 93": 3.1,
    }
    assert july == {
        "peak at 0.3": 3.0,
        "energy at 0.1": 3.6,
        "market": 0.92,
        "critical peak": 4,
        "any time at 10": 20,
        "export credit": -0.2,
        "fixed at 1": 1,
        "fixed at 93": 3,
    }
    assert (result["import_kwh"], result["total"]) == pytest.approx((96, 147.82))
    text = tidewatt(*command, env=in_tokyo)
    assert re.search(r"10.00 kW +100.00 +peak at 2026-06-30 17:15 CDT", text.stdout)
    assert "147.82  USD" in text.stdout
    assert "2026-07 is a part month, 1 of 31 days" in text.stderr


@pytest.mark.parametrize(("seconds", "peak_kw"), [(60, 2), (300, 10), (900, 30), (3600, 30)])
def test_demand_is_on_quarter_hours_whatever_the_files_interval(tmp_path, seconds, peak_kw):
    load = series(tmp_path / "load.csv", lambda hour: 30 * (hour == 9), seconds, days=1)
    statement = make_statement(make_site(TARIFF, step_minutes=10), load=load)
    (demand,) = (item for item in statement.months[0].items if item.kind == "demand")
    assert (demand.quantity, demand.time.hour) == (pytest.approx(peak_kw), 9)
    assert statement.import_kwh == pytest.approx(30 * seconds / HOUR)
    assert any("hides quarter-hour peaks" in note for note in statement.notes) == (seconds > 900)


def test_gaps_are_filled_and_dates_beyond_the_data_are_not_billed(tmp_path):
    load = series(tmp_path / "load.csv", lambda hour: "" if 30 <= hour < 33 else -2)
    window = {"first": date(2026, 7, 1), "end": date(2026, 8, 1)}
    statement = make_statement(make_site(TARIFF), load=load, **window)
    assert (statement.import_kwh, statement.export_kwh) == (0, 48)
    assert "nothing outside that is billed" in statement.notes[0]
    assert "3.00 hours from 2026-07-01 06:00" in statement.notes[1]


def test_files_and_dates_that_do_not_fit_are_refused(tmp_path):
    load, site = series(tmp_path / "load.csv", lambda _: 1, days=4), make_site(TARIFF)
    short = series(tmp_path / "short.csv", lambda _: 1, days=1)
    for options, message in (
        ({"pv": short}, "short.csv: has no values for some or all"),
        ({"prices": short}, "--prices needs"),
        ({"first": date(2027, 1, 1)}, "outside --from and --to"),
        ({"first": date(2026, 7, 1), "end": date(2026, 7, 1)}, "later than --from"),
    ):
        with pytest.raises(InputError, match=message):
            make_statement(site, load=load, **options)
    for loads, sites, message in (
        ([Path(f"{n}.csv") for n in range(13)], [], "at most 12"),
        ([load], [], "given twice"),
        ([short], [load, load], "one --aggregate-site for each"),
    ):
        with pytest.raises(InputError, match=message):
            further_meters(site, load, loads, sites)


def account(name, per_kwh, kw, fee=0):
    keys = f"""[tariff]
        energy = [{{per_kwh = {per_kwh}}}]
        net_metering = {{surplus_per_kwh = 0.02}}
        aggregation_per_month = {fee}"""
    return MeterAccount(name, Rates(make_site(keys)), np.array(kw, float))


@pytest.mark.parametrize(("fee", "meters", "saving"), [(1, 2, 16), (10, 1, 0)])
def test_the_best_set_of_meters_is_the_one_worked_out_by_hand(fee, meters, saving):
    # Two hours are 1/360 of June, so this is `fee` for each meter.
    generator = account("hall", 0.2, [-100, 20], fee * 360)
    accounts = [generator, account("pump", 0.05, [0, 100]), account("shop", 0.4, [9, 40])]
    options = best_aggregations(accounts, Steps(JUNE_30, HOUR, 2), np.zeros(2))
    alone = 20 * 0.2 + 80 * 0.02
    with_shop = 20 * 0.2 + 49 * 0.4  # more is on offer than either can use
    with_both = (20 * 0.2 + 100 * 0.05 + 49 * 0.4) * 100 / 169
    assert [option.credit for option in options] == pytest.approx([alone, with_shop, with_both])
    assert best_of(options).meters == ("hall", "shop")[:meters]
    assert best_of(options).saving == pytest.approx(saving)


def test_the_command_aggregates_a_meter_on_its_own_tariff(tmp_path):
    (tmp_path / "site.toml").write_text(site_text(TARIFF))
    (tmp_path / "barn.toml").write_text(site_text("[tariff]\nenergy = [{per_kwh = 0.25}]"))
    series(tmp_path / "roof.csv", lambda _: -1)
    series(tmp_path / "barn.csv", lambda _: 2)
    command = "bill site.toml --load roof.csv --aggregate barn.csv --aggregate-site barn.toml"
    result = tidewatt(*command.split(), cwd=tmp_path)
    assert f"Aggregate roof.csv, barn.csv to save {48 * (0.25 - 0.05):.2f} USD." in result.stdout
