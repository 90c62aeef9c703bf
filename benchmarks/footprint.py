"""A home gateway with InfluxDB and the page: its start, its memory and what it writes to disk."""

import asyncio
import os
import time
from pathlib import Path
from subprocess import DEVNULL
from tempfile import TemporaryDirectory
from urllib.request import urlopen

from benchmarks._peers import cpu_seconds, status_field
from edge.site.load import load_site
from tests.support.http import web_server
from tests.support.live import outsider, process
from tests.support.servers import InfluxDb, Mosquitto, free_port
from tests.support.sites import GRID, MARKET, charger, site_text

# Over 60, it takes in the hourly saving of the learners and several checkpoints of the log.
SECONDS = 60 * int(os.environ.get("FOOTPRINT_MINUTES", 5))
ROUTINE = '[{departure = "07:00", energy_kwh = 20}]'


async def measure(folder, broker, influx_table, seconds):
    """The simulator's charger and meter report every 2 s; it back-fills 15 days of prices."""
    site, port = folder / "site.toml", free_port()
    tables = MARKET, charger(routine=ROUTINE), GRID, f'[web]\nlisten = "127.0.0.1:{port}"\n'
    site.write_text(site_text(*tables, broker.table, influx_table, import_limit_kw=20))
    assert load_site(site).influxdb
    async with outsider(broker.url) as other:
        await other.send("telemetry/charger/garage", True, plugged=True, amps=[0], power_kw=0)
        began = time.monotonic()
        async with process("run", site, log=DEVNULL) as gateway:
            await other.expect("setpoint/charger/garage")
            start = time.monotonic() - began, cpu_seconds(gateway.pid)
            async with process("simulate", site, log=DEVNULL):
                await asyncio.sleep(45)  # Until the back-fill has been committed.
                before = status_field(gateway.pid, "io", "write_bytes")
                await asyncio.sleep(seconds)
                written = status_field(gateway.pid, "io", "write_bytes") - before
            for path in ("", "api/state", "api/outlook"):
                await asyncio.to_thread(
                    lambda p=path: urlopen(f"http://127.0.0.1:{port}/{p}").read()
                )
            peak_mb = status_field(gateway.pid, "status", "VmHWM") * 1024 / 1e6
    return start, peak_mb, written / 1e6 * 86400 / seconds


def main():
    with TemporaryDirectory() as name:
        folders = [Path(name, part) for part in ("broker", "influx", "one", "two")]
        for folder in folders:
            folder.mkdir()
        with Mosquitto(folders[0]) as broker, InfluxDb(folders[1]) as influx:
            influx.query("", "CREATE DATABASE energy")
            start, mb, daily = asyncio.run(
                measure(folders[2], broker, influx.table("energy"), SECONDS)
            )
            print(f"start to first setpoint: {start[0]:.2f} s ({start[1]:.2f} s of CPU)")
            print(f"written to disk: {daily:.0f} MB a day, from {SECONDS} s")
            print(f"peak memory with InfluxDB 1.x: {mb:.1f} MB")
            with web_server(lambda _: (204, "", {"X-Influxdb-Version": "v2.7.11"})) as two:
                table = f'[influxdb]\nurl = "{two.url}"\nbucket = "energy"\n'
                _, mb, _ = asyncio.run(measure(folders[3], broker, table, 1))
            print(f"peak memory with an imitation of InfluxDB 2.x: {mb:.1f} MB")
