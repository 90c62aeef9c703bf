"""Records how the gateway itself is doing, for the dashboard of its health."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from edge.bus import Bus
from edge.controllers.core import Core
from edge.messages import Message
from edge.runtime.clock import Clock
from edge.storage.recorder import Recorder
from edge.timeline import stamp
from edge.topics import Topic

HEALTH = Topic("health", "gateway")
HEALTH_SECONDS = 30
_MAX_ALERT_CHARACTERS = 500
# Made once: each new Path churns the table of interned strings, which in time doubles.
_MEMORY_FILE = Path("/proc/self/statm")


class Health(Message, frozen=True):
    """It goes to history without passing the broker, so that it can tell of the broker's loss."""

    memory_mb: float | None
    disk_free_mb: float | None
    # Of one core, and messages, since the last point.
    cpu_percent: float
    refused: int
    backlog: int
    # From the start of the step in which it was made.
    plan_age_seconds: float | None
    connected: int
    alerts: int
    alert_text: str


class _Counters(NamedTuple):
    cpu_seconds: float
    seconds: float
    refused: int


async def record_health(core: Core, bus: Bus, recorder: Recorder, clock: Clock) -> None:
    def counters() -> _Counters:
        # Real time, not the clock's: the demo's minute takes a moment.
        return _Counters(time.process_time(), time.monotonic(), bus.refused.total())

    before = counters()
    while True:
        await clock.sleep(HEALTH_SECONDS)
        after, utc, plan = counters(), clock.now().utc, core.plan.steps
        text = "; ".join(recorder.active_alerts.values())
        seconds = max(after.seconds - before.seconds, 1e-6)
        health = Health(
            stamp(utc),
            memory_mb=_memory_mb(),
            disk_free_mb=_disk_free_mb(core.site.general.state_dir or Path()),
            cpu_percent=round(100 * (after.cpu_seconds - before.cpu_seconds) / seconds, 1),
            refused=after.refused - before.refused,
            backlog=recorder.backlog,
            plan_age_seconds=round(utc - plan.start) if plan.count else None,
            connected=int(bus.connected.is_set()),
            alerts=len(recorder.active_alerts),
            alert_text=text[:_MAX_ALERT_CHARACTERS] or "none",
        )
        recorder.record(HEALTH, health)
        before = after


def _memory_mb() -> float | None:
    """Resident now. Only Linux tells; `getrusage` knows just the peak."""
    with suppress(OSError):
        pages = int(_MEMORY_FILE.read_text().split()[1])
        return round(pages * os.sysconf("SC_PAGE_SIZE") / 1e6, 1)
    return None


def _disk_free_mb(folder: Path) -> float | None:
    with suppress(OSError):
        return round(shutil.disk_usage(folder).free / 1e6)
    return None
