"""A home gateway with InfluxDB and the page: its start, its memory and what it writes to disk."""

import asyncio
import os
import resource
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from subprocess import DEVNULL
from tempfile import TemporaryDirectory
from urllib.request import urlopen

from benchmarks._peers import cpu_seconds, status_field
from edge.simulation import generated
from edge.storage.recorder import COMMIT_SECONDS
from edge.timeline import DAY
from tests.support.http import web_server
from tests.support.live import outsider, process, tidewatt
from tests.support.servers import InfluxDb, Mosquitto, free_port
from tests.support.sites import CHICAGO, GRID, MARKET, charger, site_text, write_series

# Whole commit windows, and under the hour after which the learners are saved.
SECONDS = 60 * int(os.environ.get("FOOTPRINT_MINUTES", 6))
STATE_FILE = "state/home/simulated/tidewatt.sqlite"
ROUTINE = '[{departure = "07:00", energy_kwh = 20}]'


def warm(site):
    """Learners that have seen a month are larger to save than new ones."""
    end = int(time.time()) // 900 * 900
    for flag, mean_kw in (("load", 1), ("ev", 2)):

        def power_kw(utc, mean_kw=mean_kw):
            return generated.load_kw(utc, CHICAGO, mean_kw, seed=mean_kw)

        file = write_series(site.parent / "f.csv", f"{flag}_kw", power_kw, end - 30 * DAY, end, 900)
        tidewatt("learn", site, f"--{flag}", file, check=True)


def written(pid):
    return status_field(pid, "io", "write_bytes")


def checkpoint(folder):
    """Moves the log into the file, as the gateway would in time. Returns the bytes that took."""
    before = written(os.getpid())
    with closing(sqlite3.connect(folder / STATE_FILE)) as sql:
        sql.execute("PRAGMA wal_checkpoint(RESTART)")
    return written(os.getpid()) - before


def saves_a_day(folder):
    """The mean over the stored documents, by their size. Forecasters of power are saved 6 times."""
    query = """SELECT total(length(json) * iif(name IN ('learner/load', 'learner/charging'), 6, 24))
        / total(length(json)) FROM documents"""
    with closing(sqlite3.connect(folder / STATE_FILE)) as sql:
        return sql.execute(query).fetchone()[0]


async def saving_bytes(gateway):
    """Of all the learners, which are saved at a stop."""
    before = written(gateway.pid) + 512 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
    gateway.terminate()
    await gateway.wait()
    return 512 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before


async def measure(folder, broker, influx_table, seconds):
    """The simulator's charger and meter report every 2 s; it back-fills 15 days of prices."""
    site, port = folder / "site.toml", free_port()
    tables = MARKET, charger(routine=ROUTINE), GRID, f'[web]\nlisten = "127.0.0.1:{port}"\n'
    site.write_text(site_text(*tables, broker.table, influx_table, import_limit_kw=20))
    warm(site)
    async with outsider(broker.url) as other:
        await other.send("telemetry/charger/garage", True, plugged=True, amps=[0], power_kw=0)
        began = time.monotonic()
        async with process("run", site, log=DEVNULL) as gateway:
            await other.expect("setpoint/charger/garage")
            start = time.monotonic() - began, cpu_seconds(gateway.pid)
            async with process("simulate", site, log=DEVNULL):
                await asyncio.sleep(1.5 * COMMIT_SECONDS)  # Until the back-fill is committed.
                checkpoint(folder)
                before = written(gateway.pid)
                await asyncio.sleep(seconds)
                running = written(gateway.pid) - before + checkpoint(folder)
            for path in ("", "api/state", "api/outlook", "api/months"):
                await asyncio.to_thread(
                    lambda p=path: urlopen(f"http://127.0.0.1:{port}/{p}").read()
                )
            peak_mb = status_field(gateway.pid, "status", "VmHWM") * 1024 / 1e6
            saving = await saving_bytes(gateway) * saves_a_day(folder)
            daily_mb = running * DAY / seconds / 1e6, saving / 1e6
    return start, peak_mb, daily_mb


def main():
    with TemporaryDirectory() as name:
        folders = [Path(name, part) for part in ("broker", "influx", "one", "two")]
        for folder in folders:
            folder.mkdir()
        with Mosquitto(folders[0]) as broker, InfluxDb(folders[1]) as influx:
            influx.query("", "CREATE DATABASE energy")
            start, mb, (running, saving) = asyncio.run(
                measure(folders[2], broker, influx.table("energy"), SECONDS)
            )
            print(f"start to first setpoint: {start[0]:.2f} s ({start[1]:.2f} s of CPU)")
            print(
                f"written to disk: {running + saving:.0f} MB a day; {running:.0f} scaled up from "
                f"{SECONDS} s, and {saving:.0f} for saving the learners"
            )
            print(f"peak memory with InfluxDB 1.x: {mb:.1f} MB")
            with web_server(lambda _: (204, "", {"X-Influxdb-Version": "v2.7.11"})) as two:
                table = f'[influxdb]\nurl = "{two.url}"\nbucket = "energy"\n'
                _, mb, _ = asyncio.run(measure(folders[3], broker, table, 1))
            print(f"peak memory with an imitation of InfluxDB 2.x: {mb:.1f} MB")
