"""A DSMR smart meter, which speaks on its P1 port without being asked."""

import logging
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from edge.devices.adapter import Context
from edge.devices.polled import Polled
from edge.devices.serial import p1
from edge.devices.serial.port import Port, claim_link
from edge.errors import LinkError
from edge.messages import MeterReading
from edge.runtime.logs import Throttle
from edge.site.devices import Meter
from edge.topics import Topic

log = logging.getLogger(__name__)

# Before version 5 a telegram comes every ten seconds, and the first may be caught half way.
_PATIENCE_SECONDS = 25
# How DLMS frames begin: enciphered with a system title, and in HDLC.
_BINARY = re.compile(rb"\xdb\x08[A-Z]{3}|\x7e[\xa0-\xa9].{4,9}\xe6\xe7", re.S)


class DsmrMeter(Polled):
    def __init__(self, meter: Meter, context: Context) -> None:
        self._link = link = claim_link(meter, context, "dsmr_version", "reverse")
        super().__init__(Topic(meter.kind, meter.id), context)
        self._is_modern = link.dsmr_version in ("4", "5")
        self._port = Port(link, 115200 if self._is_modern else 9600, self._receive)
        self._splitter = p1.Splitter()
        self._newest: MeterReading | None = None
        self._trouble: str | None = None
        self._throttle = Throttle(log)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        self._splitter, self._newest, self._trouble = p1.Splitter(), None, None
        async with self._port.opened():
            yield

    async def serve(self) -> None:
        while True:
            await self.poll()  # The meter sets the pace.

    async def read(self) -> MeterReading | None:
        seconds = self._link.timeout_seconds or _PATIENCE_SECONDS
        if not await self._port.until(lambda: self._newest, seconds):
            cause = self._trouble or "it is silent; does the cable power the request line?"
            raise LinkError(f"no reading on {self._port.place} in {seconds:g} s: {cause}")
        reading, self._newest, self._trouble = self._newest, None, None
        return reading

    def _receive(self, data: bytes) -> None:
        if _BINARY.search(data):
            self._trouble = "its telegrams are encrypted or binary, and only plain text is read"
        self._trouble = self._trouble or "what comes is no telegram; check dsmr_version and baud"
        utc = self.context.clock.now().utc
        for telegram in self._splitter.feed(data):
            try:
                self._newest = p1.parse(
                    telegram, utc, needs_crc=self._is_modern, reverse=self._link.reverse
                )
            except LinkError as error:
                self._trouble = str(error)
                self._throttle.warn("telegram", f"meter {self.topic.id}: {error}")
