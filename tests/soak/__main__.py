"""`make soak`: 2,000 faults on four seeds. Arguments: each seed's days and faults, then seeds."""

import asyncio
import os
import sys
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from tests.soak.run import TICKS_A_MINUTE, Soak
from tests.support.servers import InfluxDb, Mosquitto

# The heap takes some days to reach the size of the largest plan and shipment.
_SETTLING_TICKS = 8 * 1440 * TICKS_A_MINUTE


def holds(days, faults, seed):
    folder = Path(mkdtemp(prefix="tidewatt-soak-"))
    with (
        Mosquitto(Path(mkdtemp(dir=folder))) as broker,
        InfluxDb(Path(mkdtemp(dir=folder))) as influx,
    ):
        influx.query("", "CREATE DATABASE energy")
        found = asyncio.run(Soak(folder, broker, influx, seed).run(days * 1440, faults))
    longest = [
        max((each.seconds for each in found.overloads if bool(each.faults) == in_fault), default=0)
        for in_fault in (False, True)
    ]
    feasible = [stay for stay in found.stays if stay.is_feasible]
    short = [round(stay.lacking_kwh, 1) for stay in found.stays if stay.lacking_kwh > 0.15]
    print(f"\nseed {seed}: {found.faults.total()} faults in {days} days")
    print(f"{len(found.overloads)} overloads; the longest outside a fault and in one: {longest} s")
    print(f"lasting overloads: {len(found.lasting)}", *found.lasting[:5], sep="\n  ")
    print(f"{len(found.stays)} stays, {len(feasible)} stayed feasible; short by kWh: {short}")
    print(f"feasible but unmet: {len(found.unmet)}", *found.unmet[:5], sep="\n  ")
    print(f"{found.recorded} points recorded, {len(found.lost)} lost, {found.excused} excused")
    print(f"tracebacks: {found.tracebacks}; the log is in {folder}", flush=True)
    is_growing = len(found.memory) > _SETTLING_TICKS and grows(found.memory)
    return not (found.lasting or found.unmet or found.lost or found.tracebacks or is_growing)


def grows(memory):
    """Only a long run with no death of the gateway can tell, such as `10 0`."""
    mb, blocks = zip(*(np.median(part, axis=0) for part in np.array_split(memory, 10)), strict=True)
    print("memory in tenths of the run, MB:", *np.round(mb, 1))
    return mb[-1] > mb[-4] + 1 or blocks[-1] > 1.05 * blocks[1]


os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
given = [int(argument) for argument in sys.argv[1:]]
days, faults = *given[:2], *(2, 500)[len(given) :]
results = [holds(days, faults, seed) for seed in given[2:] or range(4)]
sys.exit(not all(results))
