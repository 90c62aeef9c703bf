import sqlite3
from contextlib import closing

import pytest

from edge.errors import InputError
from edge.messages import ChargerSetpoint, MeterReading
from edge.runtime.clock import SteppedClock
from edge.storage.database import FILE_NAME, Batch, Database, HistoryRow
from edge.storage.recorder import COMMIT_SECONDS, Recorder
from edge.timeline import stamp
from edge.topics import Topic
from tests.support.live import running, until
from tests.support.sites import EVENING, GRID, MARKET, charger, make_site

MAIN = Topic("telemetry/grid", "main")


async def test_telemetry_forecasts_and_setpoints_are_read_back(mosquitto, influxdb, tmp_path):
    tables = MARKET, charger(), GRID, mosquitto.table, influxdb.table("energy")
    async with running(make_site(*tables, folder=tmp_path)) as live:
        await live.other.send("telemetry/price/feed", per_kwh=0.03, minutes=5)
        await live.other.send("telemetry/grid/main", power_kw=2, amps=[8])
        await live.other.car()
        await live.other.send("request/garage", mode="now")
        await live.other.expect("setpoint/charger/garage", reason="charging now, as asked")
        await live.clock.advance(1)
        await live.other.expect("forecast/price")
    (grid,) = influxdb.query("energy", "SELECT * FROM telemetry_grid")
    assert grid == {"time": EVENING, "site": "home", "id": "main", "power_kw": 2, "amps_l1": 8}
    assert influxdb.query("energy", "SELECT * FROM setpoint_charger")[-1]["reason"]
    assert len(influxdb.query("energy", "SELECT * FROM forecast_price")) >= 288


async def test_while_influxdb_is_down_control_goes_on_and_nothing_is_lost(
    mosquitto, influxdb, tmp_path
):
    site = make_site(charger(), GRID, mosquitto.table, influxdb.table("energy"), folder=tmp_path)
    influxdb.stop()
    clock = SteppedClock(EVENING)
    async with running(site, clock) as live:
        for power_kw in range(30):
            await live.other.send("telemetry/grid/main", power_kw=power_kw)
            await live.control.settle()
            await clock.advance(1)
        await live.other.car()
        await live.other.setpoint(32)
        await until(lambda: live.control._recorder.alerts)
        await clock.advance(1)
        await until(lambda: "influxdb" in [alert["key"] for alert in live.other.all("alert")])
    influxdb.start()
    async with running(site, clock):
        await until(lambda: len(influxdb.query("energy", "SELECT * FROM telemetry_grid")) == 30)


@pytest.fixture
def recorder(influxdb, tmp_path):
    with closing(Database(tmp_path)) as database:
        yield Recorder(make_site(influxdb.table("later")), database, SteppedClock(EVENING))


async def test_a_missing_database_keeps_the_backlog_and_a_large_one_is_split(recorder, influxdb):
    text = 'a "quoted\\" reason,\nx=1 ' + "long " * 40
    for second in range(1500):
        setpoint = ChargerSetpoint(stamp(EVENING + second), 6, stamp(EVENING), text)
        recorder.record(Topic("setpoint/charger", "garage"), setpoint)
    await recorder.commit()
    await recorder.ship()
    assert 'database) "later"' in recorder.alerts["influxdb"]
    influxdb.query("", "CREATE DATABASE later")
    await recorder.ship()
    rows = influxdb.query("later", "SELECT reason FROM setpoint_charger")
    assert (len(rows), rows[0]["reason"]) == (1500, text.replace("\n", " "))
    assert recorder.alerts == {}


def test_history_is_bounded_by_age_once_shipped_and_by_size_always(tmp_path):
    with closing(Database(tmp_path)) as database:
        database.write(Batch(points=[HistoryRow(n, "t", "x" * 1000) for n in range(3000)]))
        database.shipped = 100
        assert database.prune(before=2000, prices_before=0, max_bytes=1e9, ships=True) == 0
        assert len(database.backlog(9999)) == 2900
        lost = database.prune(before=0, prices_before=0, max_bytes=1e6, ships=True)
        kept = database.backlog(9999)
        assert (len(kept), kept[-1][1].received) == (2900 - lost, 2999)
        assert 500 < len(kept) < 1000


async def test_points_wait_in_memory_while_the_disk_refuses_them(tmp_path):
    with closing(Database(tmp_path)) as database:
        recorder = Recorder(make_site(), database, SteppedClock(EVENING))
        database._sql.execute("PRAGMA max_page_count = 1")
        for second in range(500):
            recorder.record(MAIN, MeterReading(stamp(EVENING + second), 1))
        await recorder.commit()
        assert "full" in recorder.alerts["disk"]
        database._sql.execute("PRAGMA max_page_count = 100000")
        await recorder.commit()
        assert (len(database.backlog(999)), recorder.alerts) == (500, {})


async def test_readings_are_committed_together_and_unchanged_state_is_not_written_again(tmp_path):
    site = make_site(charger(), GRID, folder=tmp_path, broker_port=0)
    async with running(site) as live:
        statements = []
        live.control._recorder._database._sql.set_trace_callback(statements.append)
        for _ in range(2 * COMMIT_SECONDS):
            await live.other.send("telemetry/grid/main", power_kw=1)
            await live.control.settle()
            await live.clock.advance(1)
        await until(lambda: sum(str(MAIN) in text for text in statements) == 2 * COMMIT_SECONDS)
        assert statements.count("COMMIT") <= 3  # One is the pruning.
        assert sum("'bay/garage'" in text for text in statements) == 1


def test_a_file_from_a_newer_version_or_in_use_is_left_alone(tmp_path):
    with closing(Database(tmp_path)), pytest.raises(InputError, match="another gateway"):
        Database(tmp_path)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as sql:
        sql.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer Tidewatt"):
        Database(tmp_path)
