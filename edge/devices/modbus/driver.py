"""What the Modbus drivers share."""

import logging
from abc import abstractmethod
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import msgspec

from edge.devices.adapter import ProbeSummary
from edge.devices.modbus.connection import Connection, Silent
from edge.devices.modbus.originals import Originals
from edge.devices.modbus.unit import ExceptionResponse, Unit
from edge.devices.polled import Commanded, MeterDriver
from edge.errors import InputError, LinkError
from edge.messages import Message
from edge.runtime.logs import Throttle
from edge.site.daylight import FADED_KW
from edge.site.devices import Charger, Device
from edge.site.links.fields import allow_only

log = logging.getLogger(__name__)

_LINK_KEYS = (
    *("host", "port", "rtu_over_tcp", "serial_port", "baud", "parity", "stop_bits"),
    *("unit_id", "poll_seconds", "timeout_seconds", "reverse"),
)
_COMMAND_KEYS = ("changes_per_day", "revert_seconds")


class NoReading(LinkError):
    """The link is sound, but a value is missing or absurd. Commands still go through."""


def required(value: float | None, name: str) -> float:
    if value is None:
        raise NoReading(f"it has no value for {name}")
    return value


class OverModbus(Commanded):
    def attach(self, device: Device, *keys: str) -> None:
        """`keys` are those that the driver takes besides the link's own and those for commands."""
        if device.modbus is None:
            examples = 'modbus = { host = "..." } or modbus = { serial_port = "..." }'
            raise InputError(f'{device.id}: the driver "{device.driver}" needs {examples}')
        self.link = link = device.modbus
        if self.is_commanded:
            dead_band = "dead_band_amps" if isinstance(device, Charger) else "dead_band_kw"
            keys = (*keys, *_COMMAND_KEYS, dead_band)
        allow_only(link, (*_LINK_KEYS, *keys), f"{device.id}: modbus", device.driver)
        self.unit = Unit(Connection.shared(device.id, link, self.context), link.unit_id)
        folder, kind = self.context.site.general.state_dir, self.topic.kind.rpartition("/")[2]
        assert folder
        path = folder / "modbus" / f"{kind}-{device.id}.json"
        self.originals = Originals(device.id, self.unit, path)
        self.poll_seconds = link.poll_seconds
        self.sign = -1 if link.reverse else 1
        self._throttle = Throttle(log)

    @abstractmethod
    async def measure(self) -> Message: ...

    @abstractmethod
    async def try_commands(self) -> str | None:
        """By reading alone. Raises LinkError if none could ever work, or may return a doubt."""

    async def discover(self) -> None:
        """Learn the device anew, since it may have been updated while it was away."""

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        with self.unit.connection.used():
            self.unit.forget_quirks()
            await self.discover()
            yield

    async def read(self) -> Message | None:
        try:
            return _bounded(await self.measure())
        except (NoReading, ExceptionResponse) as error:
            # Raising would put commands off too, for as long as the supervisor waits.
            if (assumed := self.assumed()) is None:
                self._throttle.warn("reading", f"{self.topic.id}: {error}")
            if isinstance(error, ExceptionResponse):
                await self.discover()
            return assumed

    async def probe(self) -> Message | ProbeSummary:
        async with self.connected():
            doubt = await self.try_commands() if self.is_commanded else None
            reading = _bounded(await self.measure())
        return ProbeSummary("", reading, doubt) if doubt else reading


class ModbusMeter(OverModbus, MeterDriver):
    def without_standby(self, power_kw: float) -> float:
        """What an idle inverter draws is a load like any other."""
        is_standby = self.meter.role == "solar" and -FADED_KW < self.sign * power_kw < 0
        return 0 if is_standby else power_kw

    async def probe(self) -> Message | ProbeSummary:
        try:
            return await super().probe()
        except (Silent, NoReading) as error:
            if (assumed := self.assumed()) is None:
                raise
            doubt = f"it is taken to be asleep for the night, so check again by day: {error}"
            return ProbeSummary("", assumed, doubt)


def _bounded(reading: Message) -> Message:
    fields = msgspec.to_builtins(reading)
    try:
        return msgspec.convert(fields, type(reading))
    except msgspec.ValidationError as error:
        key = str(error).rpartition("$.")[2].rstrip("`").partition("[")[0]
        raise NoReading(f"{key} cannot be {fields.get(key)}; check its type and scale") from None
