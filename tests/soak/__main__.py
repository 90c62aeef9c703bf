"""`make soak`: a simulated month. Arguments: days, faults, seed."""

import asyncio
import os
import sys
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from tests.soak.run import Soak
from tests.support.servers import InfluxDb, Mosquitto

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
given = [int(argument) for argument in sys.argv[1:]]
days, faults, seed = *given, *(30, 220, 0)[len(given) :]
folder = Path(mkdtemp(prefix="tidewatt-soak-"))
with Mosquitto(Path(mkdtemp(dir=folder))) as broker, InfluxDb(Path(mkdtemp(dir=folder))) as influx:
    influx.query("", "CREATE DATABASE energy")
    found = asyncio.run(Soak(folder, broker, influx, seed).run(days * 1440, faults))

mb, blocks = zip(
    *(np.median(part, axis=0) for part in np.array_split(found.memory, 10)), strict=True
)
feasible = [stay for stay in found.stays if stay.is_feasible]
short = [stay for stay in found.stays if stay.lacking_kwh > 0.15]
print(f"{found.faults.total()} faults in {days} days: {dict(found.faults)}")
print(f"commands above a limit: {len(found.overloads)}", *found.overloads[:5])
print(f"{len(found.stays)} stays, {len(feasible)} stayed feasible, {len(short)} left short")
print(f"feasible but unmet: {len(found.unmet)}", *found.unmet[:5])
print(f"{found.recorded} points recorded, {len(found.lost)} lost, {found.excused} excused")
print(f"memory in tenths of the last {len(found.memory) / 1440:.1f} days, MB:", *np.round(mb, 1))
print("and thousands of Python's blocks:", *np.round(np.divide(blocks, 1000), 1))
print(f"tracebacks: {found.tracebacks}; the log is in {folder}")
# The heap takes some days to reach the size of the largest plan and shipment.
is_growing = mb[-1] > mb[-4] + 1 or blocks[-1] > 1.05 * blocks[1]
sys.exit(bool(found.overloads or found.unmet or found.lost or found.tracebacks or is_growing))
