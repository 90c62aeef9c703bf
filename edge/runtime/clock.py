"""Where the running parts get the time, so that the demo and the tests can supply their own."""

import asyncio
import time
from typing import Any, Protocol

from edge.timeline import Now


class Clock(Protocol):
    def now(self) -> Now: ...

    async def sleep(self, seconds: float) -> None: ...


class SystemClock:
    def now(self) -> Now:
        return Now(time.time(), time.monotonic())

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


class SteppedClock:
    """Time that moves only when told to, so a slow machine sees the same day as a fast one."""

    def __init__(self, utc: float) -> None:
        self.utc = utc
        self._mono = 0.0
        self._sleepers: dict[asyncio.Task[Any], tuple[float, asyncio.Future[None]]] = {}

    def now(self) -> Now:
        return Now(self.utc, self._mono)

    async def sleep(self, seconds: float) -> None:
        task = asyncio.current_task()
        assert task is not None
        alarm = asyncio.get_running_loop().create_future()
        self._sleepers[task] = (self._mono + seconds, alarm)
        try:
            await alarm
        finally:
            self._sleepers.pop(task, None)

    def skip(self, seconds: float) -> None:
        """Move on without waking anything."""
        self.utc += seconds
        self._mono += seconds

    async def advance(self, seconds: float) -> None:
        """Move on, and return when each task that this wakes is asleep again or has ended."""
        self.skip(seconds)
        woken = [task for task, (due, _) in self._sleepers.items() if due <= self._mono]
        for task in woken:
            _, alarm = self._sleepers.pop(task)
            if not alarm.done():
                alarm.set_result(None)
        # A part that failed is waiting for its restart, not for this clock.
        give_up = time.monotonic() + 30
        while time.monotonic() < give_up:
            await asyncio.sleep(0)
            if all(task.done() or task in self._sleepers for task in woken):
                return
            await asyncio.sleep(0.001)
