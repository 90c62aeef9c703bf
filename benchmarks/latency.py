"""A meter's overload to the lower setpoint through Mosquitto, beside a bare echo client."""

import asyncio
import json
import os
import sys
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path
from subprocess import DEVNULL, Popen
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._peers import bare, client
from tests.support.live import process
from tests.support.servers import Mosquitto
from tests.support.sites import MARKET, charger, iso, site_text

# They must be over before the chargers, which report once, count as silent.
TRIALS = 300
DEMAND = "[tariff]\ndemand = [{per_kw = 15}]\n"
GRID = '[[meters]]\nid = "main"\nrole = "grid"\n'
LATE = {"response_seconds": 15, "delay_seconds": 5}
NO_PAGE = "[web]\nenabled = false\n"


async def send(mqtt, site, topic, **fields):
    await mqtt.publish(f"tidewatt/{site}/{topic}", json.dumps({"time": iso(time.time())} | fields))


async def drain(mqtt, seconds):
    await asyncio.sleep(seconds)
    while len(mqtt.messages):
        await anext(mqtt.messages)


async def answer_ms(mqtt, site, power_kw):
    began = time.perf_counter()
    await send(mqtt, site, "telemetry/grid/main", power_kw=power_kw)
    async with asyncio.timeout(10):
        while "/setpoint/" not in (await anext(mqtt.messages)).topic.value:
            continue
    return 1000 * (time.perf_counter() - began)


async def measure(folder, count):
    """The first car, in mode `now`, is the one cut. With more, each price brings a new plan."""
    with Mosquitto(folder) as broker:
        others = charger("bay", count=count - 1, circuit='"bays"', **LATE) if count > 1 else ""
        circuits = '[[circuits]]\nid = "bays"\nmax_amps = 5000\n'
        # It has yet to follow any of the cuts when the trials end.
        slow = charger(max_amps=900, first_phase=2, **LATE | {"response_seconds": 120})
        tables = DEMAND, MARKET, circuits, slow, others
        site = folder / "site.toml"
        site.write_text(site_text(*tables, GRID, NO_PAGE, broker.table, fuse_amps=1000))
        async with (
            client(broker.port) as mqtt,
            process("run", site, log=DEVNULL),
            bare("echo", broker.port),
        ):
            await mqtt.subscribe([("tidewatt/home/status", 0)])
            await anext(mqtt.messages)
            await mqtt.unsubscribe("tidewatt/home/status")
            await mqtt.subscribe("tidewatt/home/setpoint/charger/garage")
            await mqtt.subscribe("tidewatt/bare/setpoint/#")
            idle = {"plugged": True, "amps": [0], "power_kw": 0}
            for n in range(1, count):
                await send(mqtt, "home", f"telemetry/charger/bay-{n}", **idle)
                leaves = iso(time.time() + 3600 * (4 + n % 9))
                await send(mqtt, "home", f"request/bay-{n}", departure=leaves, energy_kwh=12)
            drawing = {"plugged": True, "amps": [900], "power_kw": 225}
            await send(mqtt, "home", "telemetry/charger/garage", **drawing)
            await send(mqtt, "home", "telemetry/grid/main", power_kw=225, amps=[0, 900, 0])
            await drain(mqtt, 2)
            ours, echoes = [], []
            for trial in range(1, TRIALS + 1):
                echoes.append(await answer_ms(mqtt, "bare", 0))
                await send(mqtt, "home", "telemetry/price/p", per_kwh=trial / 1e4, minutes=5)
                await drain(mqtt, 0.03)
                began = time.perf_counter()
                await send(
                    mqtt, "home", "telemetry/grid/main", power_kw=250, amps=[0, 1000 + trial, 0]
                )
                while json.loads((await anext(mqtt.messages)).payload)["amps"] > 900 - trial:
                    continue
                ours.append(1000 * (time.perf_counter() - began))
                await drain(mqtt, 0.12)
    return ours, echoes


@contextmanager
def cores_awake():
    """A virtual machine's idle core goes back to its host, which may take long to return it.
    These loops run only when nothing else would."""
    loop = "import os\nos.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))\nwhile True: pass"
    loops = [Popen([sys.executable, "-c", loop]) for _ in os.sched_getaffinity(0)]
    try:
        yield
    finally:
        for each in loops:
            each.kill()
            each.wait()


def main():
    for count, is_awake in ((1, False), (54, False), (54, True)):
        with TemporaryDirectory() as folder, cores_awake() if is_awake else nullcontext():
            ours, echoes = asyncio.run(asyncio.wait_for(measure(Path(folder), count), 240))
        median, high, most = np.percentile(ours, [50, 99, 100])
        echo, echo_high = np.percentile(echoes, [50, 99])
        print(
            f"{count} chargers{', cores kept awake' * is_awake}: "
            f"median {median:.1f} ms ({median / echo:.1f} times the echo's "
            f"{echo:.2f}), 99 % {high:.1f} ms (the echo's {echo_high:.1f}), worst {most:.1f} ms"
        )
