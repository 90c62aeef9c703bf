"""Finished stays and months: what they cost, how they are kept, and how they are given out."""

import csv
import gzip
import io
import json
import sqlite3
from contextlib import closing
from datetime import datetime

import pytest

from edge.controllers.accounting.savings import Savings
from edge.runtime.clock import SteppedClock
from edge.storage.database import FILE_NAME, Database
from edge.storage.sessions import Session, reading_history
from edge.storage.spreadsheet import write_sessions
from edge.timeline import DAY, HOUR, MINUTE, stamp
from tests.promises.test_stored_formats import FIXTURE
from tests.support.bench import Bench
from tests.support.history import store_history
from tests.support.live import tidewatt
from tests.support.sites import (
    CHEAP_NIGHTS,
    CHICAGO,
    EVENING,
    GRID,
    MARKET,
    charger,
    make_site,
    site_text,
)
from tests.web.conftest import VAN, VEHICLES, WEB

GARAGE = "[tariff]\nenergy = [{per_kwh = 0.1}]\ndemand = [{per_kw = 15}]\n", charger("bay", count=3)


def settled(bench, savings):
    bench.car(plugged=False)
    return savings.settle(*bench.core.finished)


def test_a_stay_is_priced_by_when_it_charged_also_across_a_restart():
    bench = Bench(CHEAP_NIGHTS, charger())
    savings, restored = Savings(bench.core), Savings(bench.core)
    bench.car()
    bench.request(hours=13, energy_kwh=16)
    bench.run(6, lambda: savings.count(bench.now))
    restored.restore(json.loads(json.dumps(savings.state())))
    bench.run(7, lambda: restored.count(bench.now))
    record = settled(bench, restored)
    assert (record.energy_kwh, record.energy_cost, record.saving, record.solar_kwh) == (
        pytest.approx((16, 1.6, 3.2, 0), abs=0.05)
    )


def test_the_suns_share_costs_what_its_export_would_have_earned():
    bench = Bench(CHEAP_NIGHTS, "export_per_kwh = 0.05\n", charger(), GRID)
    savings = Savings(bench.core)

    def count():
        # The roof leaves 2 kW, and the car takes 8.
        bench.meter(bench.stay().power_kw - 2)
        savings.count(bench.now)

    bench.car()
    bench.run(1, count)
    assert savings.stay_cost("garage") == pytest.approx(2 * 0.05 + 6 * 0.3, rel=0.05)
    record = settled(bench, savings)
    assert (record.solar_kwh, record.energy_cost) == pytest.approx((2, 1.9), rel=0.03)


def test_a_price_that_came_late_is_the_one_that_counts():
    bench = Bench(MARKET, charger())
    savings = Savings(bench.core)
    bench.price(0.1, EVENING - HOUR, 60)
    bench.car()
    bench.run(1, lambda: savings.count(bench.now))
    bench.price(0.5, EVENING, 60)
    assert settled(bench, savings).energy_cost == pytest.approx(4, rel=0.02)


def test_a_stay_that_an_earlier_release_began_keeps_its_cost():
    bench = Bench(CHEAP_NIGHTS, charger())
    bench.car()
    bench.run(1)
    savings = Savings(bench.core)
    savings.restore({"stays": {"garage": [EVENING, 8.0, 2.4]}})
    assert settled(bench, savings).energy_cost == pytest.approx(2.4)


async def charge(live, minutes, **cars):
    for _ in range(minutes):
        for number, vehicle in enumerate(cars.values(), 1):
            await live.plug(f"bay-{number}", 16 * number, vehicle=vehicle)
        await live.clock.advance(MINUTE)
    for number in range(1, len(cars) + 1):
        await live.plug(f"bay-{number}", plugged=False)


async def test_a_garages_parts_add_up_to_its_bill_and_outlast_the_history(serve):
    live = await serve(*GARAGE, VEHICLES, WEB, history_days=0.01)
    await charge(live, 15, first="zoë", second=VAN)
    sessions = sorted((await live.call("api/sessions"))[1], key=lambda each: each["charger"])
    assert [(each["vehicle"], each["energy_kwh"]) for each in sessions] == [("Zoë", 1), (VAN, 2)]
    assert sessions[0]["arrival"] == "2026-05-04T18:00:00-05:00"
    peak_kw = (await live.call("api/state"))[1]["peak_this_month_kw"]
    assert peak_kw == pytest.approx(12, abs=1)
    # 15 for each kW, shared one to two.
    costs = [0.1 + 5 * peak_kw, 0.2 + 10 * peak_kw]
    assert [each["cost"] for each in sessions] == pytest.approx(costs, abs=0.01)

    live = await serve(*GARAGE, VEHICLES, WEB, clock=SteppedClock(EVENING + 40 * DAY))
    await live.clock.advance(11 * MINUTE)
    _, statement = await live.call("api/statement?month=2026-05")
    assert statement["rest"] == 0
    for parts in (statement["vehicles"], statement["chargers"]):
        assert sum(part["cost"] for part in parts) == pytest.approx(statement["month"]["bill"])
    months = (await live.call("api/months"))[1]
    assert [month["cars"]["name"] for month in months] == ["2026-06", "2026-05"]
    assert len((await live.call("api/sessions?vehicle=Zo%C3%AB&month=2026-05"))[1]) == 1


async def test_a_month_that_ends_while_the_gateway_runs_is_stored_whole(serve):
    last_minutes = datetime(2026, 5, 31, 23, 45, tzinfo=CHICAGO).timestamp()
    live = await serve(*GARAGE, WEB, clock=SteppedClock(last_minutes))
    await charge(live, 20, only="car")
    june, may = (await live.call("api/months"))[1]
    assert may["import_kwh"] == pytest.approx(1, abs=0.15) and may["cars"]["sessions"] == 0
    assert (june["cars"]["sessions"], june["cars"]["energy_kwh"]) == (1, pytest.approx(4 / 3, 0.01))


@pytest.mark.parametrize(
    "query", ["sessions?month=May", "sessions?limit=-1", "sessions?car=a", "statement", "months?x"]
)
async def test_a_wrong_query_is_explained(serve, query):
    status, body = await (await serve(*GARAGE, WEB)).call(f"api/{query}")
    assert (status, list(body)) == (400, ["error"])


def test_cents_add_up_among_many_vehicles_and_the_building_pays_its_share(tmp_path):
    site = make_site(*GARAGE, folder=tmp_path)
    store_history(site, 300, 29, [f"car {n}" for n in range(97)], per_kw=15.51)
    path = site.state_dir / FILE_NAME
    with reading_history(path, site) as history:
        statement = history.statement(april := history.month_named("2026-04"))
    cents = sum(round(100 * vehicle.cost) for vehicle in statement.vehicles)
    assert statement.rest == pytest.approx(10, abs=0.011)
    assert cents + round(100 * statement.rest) == round(100 * statement.month.bill)
    with closing(sqlite3.connect(path)) as sql, sql:
        sql.execute("UPDATE months SET building_kwh = 3 * import_kwh")
    with reading_history(path, site) as history:
        shared = history.statement(april).month.cars.demand_cost
    assert shared == pytest.approx(statement.month.cars.demand_cost / 4, abs=0.01)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ('Zoë, the "blue" one', 'Zoë, the "blue" one'),
        ("Maya 3", "Maya 3"),
        *((name, f"'{name}") for name in ("=1+1", "+1", "-1", "@A1", "007", "May 5", "TRUE")),
        ("a;=1+1", "a;'=1+1"),
    ],
)
def test_names_stay_text_in_a_spreadsheet(name, cell):
    time, file = stamp(EVENING, CHICAGO), io.StringIO()
    write_sessions([Session("a", name, time, time, 1.5, -0.25, 0.0, None, None)], file)
    (row,) = csv.DictReader(io.StringIO(file.getvalue().removeprefix("\ufeff")))
    assert (row["vehicle"], row["arrival"], row["cost"]) == (cell, "2026-05-04 18:00:00", "-0.25")


async def test_the_csv_is_the_same_from_the_api_and_the_command_while_it_runs(serve, tmp_path):
    (path := tmp_path / "site.toml").write_text(site_text(*GARAGE))
    store_history(make_site(*GARAGE, folder=tmp_path), 5, 3, ["Zoë"])
    live = await serve(*GARAGE, WEB)
    _, body = await live.call("api/sessions.csv?decimal=comma")
    assert body.startswith(b"\xef\xbb\xbfcharger;vehicle;arrival;departure;energy_kwh;cost;")
    assert body.count(b"\r\n") == 6 and b"." not in body
    tidewatt("sessions", path, "--csv", tmp_path / "out.csv", "--decimal", "comma")
    assert (tmp_path / "out.csv").read_bytes() == body
    assert tidewatt("sessions", path).stdout.count("Zoë") == 5
    assert "The bill" in tidewatt("sessions", path, "--by", "charger", "--month", "2026-04").stdout
    assert "not a month such as" in tidewatt("sessions", path, "--month", "April").stderr


def rows_of(path):
    with closing(sqlite3.connect(path)) as sql:
        tables = ("documents", "prices", "stays", "history", "progress")
        return {table: sql.execute(f"SELECT * FROM {table}").fetchall() for table in tables}


def test_format_1_is_read_as_it_is_and_migrates_whole(tmp_path):
    site = make_site(charger(), folder=tmp_path)
    site.state_dir.mkdir(parents=True)
    (path := site.state_dir / FILE_NAME).write_bytes(gzip.decompress(FIXTURE.read_bytes()))
    before, found = rows_of(path), []
    for version in (1, 2):
        with reading_history(path, site) as history:
            found += history.sessions(None)
        with closing(sqlite3.connect(path)) as sql:
            assert sql.execute("PRAGMA user_version").fetchone() == (version,)
        Database(site.state_dir).close()
    assert rows_of(path) == before
    stay = json.loads(before["stays"][0][2])
    assert found[0] == found[1] and (found[0].vehicle, found[0].cost) == ("blue", None)
    assert found[0].energy_kwh == pytest.approx(stay["delivered_kwh"], abs=0.001)


def test_stays_and_months_are_rescued_from_a_damaged_file(tmp_path):
    site = make_site(*GARAGE, folder=tmp_path)
    store_history(site, 40, 20)
    with closing(sqlite3.connect(path := site.state_dir / FILE_NAME)) as sql, sql:
        sql.execute("DROP TABLE progress")
    with closing(Database(site.state_dir)) as database:
        assert database.set_aside
    with reading_history(path, site) as history:
        (month,) = history.months()
    assert month.cars.sessions == 40 and month.bill
