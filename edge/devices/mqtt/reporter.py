"""Turns what a device publishes into Tidewatt's telemetry, as soon as it comes."""

import asyncio
import logging
from contextlib import suppress
from datetime import datetime
from math import inf

from msgspec.structs import replace

from edge.bus import Bus
from edge.devices.adapter import Context
from edge.devices.mapped.readings import Reader
from edge.devices.mapped.values import Sample, Unknown
from edge.devices.mqtt.mapping import Mapping
from edge.devices.mqtt.mirror import Mirror
from edge.errors import LinkError
from edge.messages import Message
from edge.runtime.logs import Throttle
from edge.timeline import stamp
from edge.topics import Topic

log = logging.getLogger(__name__)

ASK_SECONDS = 4
# Just over the half minute at which several devices report.
PROBE_SECONDS = 35
# A device with a topic for each value sends them in a burst, which makes one reading.
_BURST_SECONDS = 0.02
_REPEAT_SECONDS = 1


class Reporter:
    def __init__(
        self, topic: Topic, mapping: Mapping, reader: Reader, stale_seconds: float, context: Context
    ) -> None:
        self.mirror = Mirror(mapping, stale_seconds, context.bus, context.clock)
        self.mirror.on_news = self._await_burst
        self._topic, self._mapping, self._reader = topic, mapping, reader
        self._bus, self._clock = context.bus, context.clock
        self._burst: asyncio.TimerHandle | None = None
        self._last: Message | None = None
        self._taken = self._last_taken = self._asked = -inf
        self._last_known = context.clock.now().mono
        self._throttle = Throttle(log)

    def poll(self) -> None:
        """For a device that must be asked, or whose silence means that nothing has changed."""
        mono = self._clock.now().mono
        interval = self._mapping.link.poll_seconds or ASK_SECONDS
        if self._bus.connected.is_set() and mono - self._asked >= interval:
            self._asked = mono
            self._ask(self._bus)
        self._report()

    async def probe(self, reader: Reader | None = None) -> Message:
        """On a connection of its own, since the shared one does not run during a check."""
        bus, read = self._bus.sibling("probe"), reader or self._reader
        mirror = Mirror(self._mapping, self.mirror.stale_seconds, bus, self._clock)
        bus.on_connect.append(lambda: self._ask(bus))
        readable = asyncio.Event()

        def look() -> None:
            with suppress(Unknown):
                read(mirror, self._date)
                readable.set()

        async def await_reading() -> None:
            await readable.wait()
            await asyncio.sleep(_BURST_SECONDS)

        mirror.on_news = look
        works = (bus.run(), await_reading(), self._clock.sleep(PROBE_SECONDS))
        tasks = [asyncio.create_task(work) for work in works]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.gather(*done)
            return read(mirror, self._date)
        except Unknown as unknown:
            raise LinkError(str(unknown)) from None
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _ask(self, bus: Bus) -> None:
        if ask := self._mapping.link.ask:
            bus.publish_raw(ask.topic, ask.payload.encode())

    def _await_burst(self) -> None:
        if self._burst is None:
            self._burst = asyncio.get_running_loop().call_later(_BURST_SECONDS, self._end_burst)

    def _end_burst(self) -> None:
        self._burst = None
        self._report()

    def _report(self) -> None:
        if self._burst or not self._bus.connected.is_set():
            return
        mono = self._clock.now().mono
        try:
            reading = self._reader(self.mirror, self._date)
        except Unknown as unknown:
            # Said once for each spell: a car may be away or asleep for days.
            if mono - self._last_known > self.mirror.stale_seconds:
                self._last_known = inf
                self._throttle.warn("unknown", f"{self._mapping.name}: no reading: {unknown}")
            return
        self._last_known = mono
        is_same = self._last is not None and replace(self._last, time=reading.time) == reading
        if not is_same or self._taken - self._last_taken >= _REPEAT_SECONDS:
            self._last, self._last_taken = reading, self._taken
            self._bus.publish(self._topic, reading)

    def _date(self, samples: list[Sample]) -> datetime:
        now = self._clock.now()
        self._taken = min(sample.mono for sample in samples)
        time = stamp(now.utc - (now.mono - self._taken))
        if self._last and time < self._last.time <= stamp(now.utc):
            return self._last.time  # The gateway refuses a reading older than the one before.
        return time
