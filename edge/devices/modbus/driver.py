"""What the Modbus drivers share."""

import logging
from abc import abstractmethod
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import msgspec

from edge.devices.modbus.connection import Connection
from edge.devices.modbus.unit import Refused, Unit
from edge.devices.polled import Polled
from edge.errors import InputError, LinkError
from edge.logs import Throttle
from edge.messages import Message
from edge.site.devices import Device
from edge.site.links.keys import allow_only

log = logging.getLogger(__name__)

_LINK_KEYS = (
    *("host", "port", "rtu_over_tcp", "serial_port", "baud", "parity", "stop_bits"),
    *("unit_id", "poll_seconds", "timeout_seconds", "reverse"),
)
COMMAND_KEYS = ("changes_per_day", "revert_seconds")


class NoReading(LinkError):
    """The link is sound, but a value is missing or absurd. Commands still go through."""


def required(value: float | None, name: str) -> float:
    if value is None:
        raise NoReading(f"it has no value for {name}")
    return value


class OverModbus(Polled):
    def attach(self, device: Device, *keys: str) -> None:
        """`keys` are those that the driver takes besides the link's own."""
        if device.modbus is None:
            examples = 'modbus = { host = "..." } or modbus = { serial_port = "..." }'
            raise InputError(f'{device.id}: the driver "{device.driver}" needs {examples}')
        self.link = link = device.modbus
        allow_only(link, (*_LINK_KEYS, *keys), f"{device.id}: modbus", device.driver)
        self.unit = Unit(Connection.shared(device.id, link, self.context), link.unit_id)
        self.poll_seconds = link.poll_seconds
        self.sign = -1 if link.reverse else 1
        self._throttle = Throttle(log)

    @abstractmethod
    async def measure(self) -> Message: ...

    async def discover(self) -> None:
        """Learn the device anew, since it may have been updated while it was away."""

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        with self.unit.connection.used():
            await self.discover()
            yield

    async def read(self) -> Message | None:
        try:
            return _bounded(await self.measure())
        except (NoReading, Refused) as error:
            # Raising would put commands off too, for as long as the supervisor waits.
            self._throttle.warn("reading", f"{self.topic.id}: {error}")
            if isinstance(error, Refused):
                await self.discover()
            return None

    async def probe(self) -> Message:
        async with self.connected():
            return _bounded(await self.measure())


def _bounded(reading: Message) -> Message:
    fields = msgspec.to_builtins(reading)
    try:
        return msgspec.convert(fields, type(reading))
    except msgspec.ValidationError as error:
        key = str(error).rpartition("$.")[2].rstrip("`").partition("[")[0]
        raise NoReading(f"{key} cannot be {fields.get(key)}; check its type and scale") from None
