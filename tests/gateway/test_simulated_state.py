"""Simulated prices and cars never reach a site's real state."""

import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing

from edge.bus import Bus
from edge.gateway.lifecycle import run_gateway
from edge.gateway.simulation import (
    GONE_SECONDS,
    SIMULATED_FOLDER,
    SimulationWatch,
    on_simulated_state,
)
from edge.gateway.wiring import adapting, stand_ins
from edge.runtime.clock import SteppedClock
from edge.storage.database import FILE_NAME, Batch, Database, HistoryRow
from edge.topics import Topic
from tests.support.live import outsider, running, until
from tests.support.sites import EVENING, GRID, MARKET, charger, make_site

MARKED = b'{"simulated": true}'


def stored(folder, query):
    with closing(sqlite3.connect(folder / FILE_NAME)) as sql:
        return [row[0] for row in sql.execute(query)]


def readings(folder):
    return set(stored(folder, "SELECT topic FROM history WHERE topic LIKE 'telemetry/%'"))


@asynccontextmanager
async def gateway(site, clock):
    stop = asyncio.Event()
    task = asyncio.create_task(run_gateway(site, clock, stop, with_devices=True))
    try:
        yield
    finally:
        stop.set()
        await task


async def test_a_simulator_gets_a_copy_until_a_real_device_takes_its_place(
    mosquitto, influxdb, tmp_path
):
    async def starts(count, seconds):
        for _ in range(2000):
            if len({s["started"] for s in other.all("status") if s["online"]}) >= count:
                return
            clock.skip(seconds)
            await act()
            await asyncio.sleep(0.01)
        raise AssertionError("the gateway did not start afresh")

    tables = charger(), GRID, "[web]\nenabled = false\n", mosquitto.table, influxdb.table("energy")
    site, clock = make_site(*tables, folder=tmp_path), SteppedClock(EVENING)
    real, bus = site.general.state_dir, Bus(site.name, site.mqtt, "simulator")
    bus.is_simulator = True
    async with outsider(mosquitto.url, lambda: clock.utc) as other, gateway(site, clock):
        await other.expect("status", online=True)
        async with adapting(site, stand_ins(site), bus, clock):
            act = lambda: clock.advance(2)  # noqa: E731
            await starts(2, 0)
            await clock.advance(2)
            await other.expect("setpoint/charger/garage", amps=32)
        clock.skip(GONE_SECONDS)
        act = lambda: other.send("telemetry/grid/main", power_kw=1)  # noqa: E731
        await starts(3, 1)
        assert "stays" not in other.all("status")[-1]
    assert readings(real) <= {"telemetry/grid/main"}
    assert "telemetry/charger/garage" in readings(real / SIMULATED_FOLDER)
    assert {row["site"] for row in influxdb.query("energy", "SELECT * FROM telemetry_charger")} == {
        "home-simulated"
    }


async def test_a_simulated_driver_leaves_the_real_state_alone(mosquitto, tmp_path):
    tables = MARKET, 'driver = "simulated"\n', "[web]\nenabled = false\n", mosquitto.table
    site, clock = make_site(*tables, folder=tmp_path), SteppedClock(EVENING)
    real = site.general.state_dir
    async with running(make_site(MARKET, mosquitto.table, folder=tmp_path), clock) as live:
        await live.other.send("telemetry/price/real", per_kwh=0.5, minutes=5)
        await live.control.settle()
    async with outsider(mosquitto.url) as other, gateway(site, clock):
        await other.expect("status", online=True)
        await clock.advance(1)
        await until(lambda: len(other.all("telemetry/price/simulated")) > 500)
    assert stored(real, "SELECT per_kwh FROM prices") == [0.5]
    assert len(stored(real / SIMULATED_FOLDER, "SELECT per_kwh FROM prices")) > 200


def test_the_copy_goes_on_until_the_real_state_has_moved_on(tmp_path):
    def write(folder, word, utc):
        with closing(Database(folder)) as database:
            database.write(Batch({"word": word}, points=[HistoryRow(utc, "t", "{}")]))

    def copied():
        return stored(on_simulated_state(site).general.state_dir, "SELECT json FROM documents")

    site = make_site(folder=tmp_path)
    write(real := site.general.state_dir, b"real", EVENING)
    assert (copied(), stored(real / SIMULATED_FOLDER, "SELECT id FROM history")) == (["real"], [])
    write(real / SIMULATED_FOLDER, b"simulated", EVENING + 60)
    assert copied() == ["simulated"]
    write(real, b"later", EVENING + 3600)
    assert copied() == ["later"]


def test_real_devices_beside_a_simulator_do_not_end_the_simulation():
    watch = SimulationWatch(make_site(), clock := SteppedClock(EVENING), is_simulated=True)
    watch.admits(Topic("telemetry/price", "simulated"), MARKED)
    watch.admits(Topic("telemetry/price", "comed"), b"{}")
    clock.skip(GONE_SECONDS + 1)
    watch.admits(Topic("telemetry/grid", "main"), b"{}")
    assert not watch.must_switch.is_set()
    watch.admits(Topic("telemetry/price", "comed"), b"{}")
    assert watch.must_switch.is_set()


def test_a_price_sent_by_hand_does_not_end_a_simulation_that_is_running():
    watch = SimulationWatch(make_site(), clock := SteppedClock(EVENING), is_simulated=True)
    watch.admits(Topic("telemetry/price", "simulated"), MARKED)
    clock.skip(4 * GONE_SECONDS)
    watch.admits(Topic("telemetry/grid", "main"), MARKED)
    assert watch.admits(Topic("telemetry/price", "mine"), b"{}")
    assert not watch.must_switch.is_set()
