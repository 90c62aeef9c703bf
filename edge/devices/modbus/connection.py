"""One connection for all the devices on a host or a serial port."""

import asyncio
import logging
import os
import termios
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from edge.devices.adapter import Context
from edge.devices.serial.port import open_port
from edge.errors import InputError, LinkError
from edge.site.links.modbus import ModbusLink

# It logs each failure with a dump of frames; what matters reaches our log as a LinkError.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

Client = AsyncModbusSerialClient | AsyncModbusTcpClient
Request = Callable[[Client], Awaitable[ModbusPDU]]
_SHARED_SETTINGS = ("baud", "parity", "stop_bits", "rtu_over_tcp")
# Huawei's dongle answers nothing on a connection that is used in its first seconds.
_SETTLING_TIMEOUTS, _LONGEST_SETTLING_SECONDS = 2.5, 5.5
# While another unit answers on the line, waiting would only hold that one up.
_ALIVE_SECONDS = 30


class Silent(LinkError):
    """Nothing answers, as when the device is off."""


class Connection:
    """Made when first needed and again after a failure, so one bad device stops no other."""

    def __init__(self, link: ModbusLink) -> None:
        self.link = link
        self._client: Client | None = None
        self._turn = asyncio.Lock()
        self._users = 0
        self._is_fresh = True
        # When each unit last answered.
        self._answered: dict[int, float] = {}

    @classmethod
    def shared(cls, name: str, link: ModbusLink, context: Context) -> "Connection":
        place = os.path.realpath(link.serial_port) if link.serial_port else link.place.lower()
        connection = context.once(("modbus", place), lambda: cls(link))
        for key in _SHARED_SETTINGS:
            if getattr(link, key) != getattr(connection.link, key):
                raise InputError(f"{name}: all devices on {link.place} must have the same {key}")
        if link.timeout_seconds > connection.link.timeout_seconds:
            connection.link = link
        return connection

    @contextmanager
    def used(self) -> Iterator[None]:
        self._users += 1
        try:
            yield
        finally:
            self._users -= 1
            if not self._users:
                self._close()

    async def exchange(self, unit: int, request: Request) -> ModbusPDU:
        task = asyncio.current_task()
        assert task is not None
        cancellations = task.cancelling()
        async with self._turn:
            try:
                reply = await self._try(request, settles=False)
                if reply is None and task.cancelling() == cancellations and self._may_settle(unit):
                    reply = await self._try(request, settles=True)
                if reply is None:
                    raise Silent(f"unit {unit} on {self.link.place} gives no valid answer")
                self._answered[unit], self._is_fresh = time.monotonic(), False
                return reply
            finally:
                # On Python 3.11 the client loses a cancellation that coincides with a reply.
                if task.cancelling() > cancellations:
                    raise asyncio.CancelledError

    def _may_settle(self, unit: int) -> bool:
        since = time.monotonic() - _ALIVE_SECONDS
        others = (other for other, when in self._answered.items() if when > since)
        return self._is_fresh and not self.link.is_rtu and all(other == unit for other in others)

    async def _try(self, request: Request, *, settles: bool) -> ModbusPDU | None:
        try:
            client = await self._connected(settles)
            if self.link.is_rtu:
                # RTU frames are told apart by the silence of 3.5 characters between them.
                await asyncio.sleep(max(3.5 * 11 / self.link.baud, 0.002))
            return await request(client)
        except (ModbusException, OSError):
            self._close()  # A late reply must not pass for the answer to the next request.
            return None

    async def _connected(self, settles: bool) -> Client:
        if self._client and self._client.connected:
            return self._client
        self._close()
        self._client = client = _client_for(self.link)
        self._is_fresh = True
        _drop_malformed_replies(client)
        try:
            if await client.connect():
                wait = min(
                    _SETTLING_TIMEOUTS * self.link.timeout_seconds, _LONGEST_SETTLING_SECONDS
                )
                # Even with no wait, a serial transport starts to listen a turn later.
                await asyncio.sleep(wait if settles else 0)
                return client
        except (ValueError, termios.error):
            pass
        self._close()
        if self.link.serial_port:
            open_port(self.link.serial_port, self.link.baud).close()  # This says why it fails.
            raise LinkError(f"cannot open {self.link.place} with this parity and these stop bits")
        raise Silent(f"cannot connect to {self.link.place}; is Modbus TCP switched on there?")

    def _close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


def _client_for(link: ModbusLink) -> Client:
    if link.host:
        return AsyncModbusTcpClient(
            link.host,
            port=link.port,
            framer=FramerType.RTU if link.rtu_over_tcp else FramerType.SOCKET,
            timeout=link.timeout_seconds,
            retries=1,
            reconnect_delay=0,
            trace_packet=_without_glitch if link.rtu_over_tcp else None,
        )
    return AsyncModbusSerialClient(
        link.place,
        baudrate=link.baud,
        parity=link.parity[0].upper(),
        stopbits=link.stop_bits,
        timeout=link.timeout_seconds,
        retries=1,
        reconnect_delay=0,
        trace_packet=_without_glitch,
    )


def _without_glitch(is_sending: bool, data: bytes) -> bytes:
    """An RS-485 line that turns round may add a byte, which would spoil every reply."""
    return data if is_sending else data.lstrip(b"\x00\xff")


def _drop_malformed_replies(client: Client) -> None:
    """The client would raise them into the event loop, which prints a traceback for each."""
    decode = client.ctx.callback_data

    def guarded(data: bytes, addr: Any = None) -> int:
        try:
            return decode(data, addr)
        except ModbusException:
            return len(data)

    client.ctx.callback_data = guarded  # type: ignore[method-assign]
