"""A serial line on the event loop: a port of this machine, or a converter's over TCP."""

import asyncio
import errno
import os
import socket
import termios
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

import serial

from edge.devices.adapter import Context
from edge.errors import InputError, LinkError
from edge.runtime.threads import in_thread
from edge.site.devices import Device
from edge.site.links.fields import allow_only
from edge.site.links.serial import Address, SerialLink

_PORT_KEYS = ("port", "baud", "timeout_seconds")
_CONNECT_SECONDS = 5
_CAUSES = {
    errno.ENOENT: "there is no such port; is it plugged in?",
    errno.EACCES: "permission denied; is this user in the port's group, usually dialout?",
    errno.EAGAIN: "another program is using it",
    errno.EBUSY: "another program is using it",
}


def claim_link(device: Device, context: Context, *keys: str) -> SerialLink:
    """`keys` are those that the driver takes besides the port's own."""
    if device.serial is None:
        example = 'serial = { port = "/dev/ttyUSB0" }'
        raise InputError(f'{device.id}: the driver "{device.driver}" needs {example}')
    allow_only(device.serial, (*_PORT_KEYS, *keys), f"{device.id}: serial", device.driver)
    key = ("serial", os.path.realpath(device.serial.port))
    if (owner := context.shared.setdefault(key, device)) != device:
        raise InputError(f"{device.id}: {device.serial.place} is already the port of {owner.id}")
    return device.serial


def open_port(path: Path, baud: int) -> serial.Serial:
    """With 8 data bits, no parity and one stop bit."""
    try:
        return serial.Serial(str(path), baud, timeout=0, exclusive=True)
    except (OSError, ValueError, termios.error) as error:
        cause = _CAUSES.get(getattr(error, "errno", 0), f"it is no serial port for {baud} baud")
        raise LinkError(f"cannot open {path}: {cause}") from None


async def _connect(address: Address) -> socket.socket:
    try:
        connection = await in_thread(
            lambda: socket.create_connection(address, _CONNECT_SECONDS), 2 * _CONNECT_SECONDS
        )
    except (socket.gaierror, UnicodeError):
        cause = "no host has that name"
    except ConnectionRefusedError:
        cause = "nothing listens there; is the port number right?"
    except OSError:
        cause = "it does not answer; is the address right?"
    else:
        connection.setblocking(False)
        return connection
    raise LinkError(f"cannot connect to {address.host}:{address.port}: {cause}")


class Port:
    """Hands what arrives to `receive`, so that nothing waits in a buffer and grows old."""

    def __init__(self, link: SerialLink, usual_baud: int, receive: Callable[[bytes], None]) -> None:
        self.place, self.baud = link.place, link.baud or usual_baud
        self._link = link
        self._receive = receive
        self._descriptor: int | None = None
        self._stirred = asyncio.Event()

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        address = self._link.address
        with await _connect(address) if address else open_port(self._link.port, self.baud) as port:
            self._descriptor = descriptor = port.fileno()
            asyncio.get_running_loop().add_reader(descriptor, self._read, descriptor)
            try:
                yield
            finally:
                self._let_go()

    def write(self, data: bytes) -> None:
        try:
            os.write(self._alive(), data)
        except OSError as error:
            raise LinkError(f"cannot write to {self.place}: {error.strerror}") from None

    async def until(self, condition: Callable[[], object], seconds: float | None) -> bool:
        """Whether what arrived within `seconds` made `condition` true."""
        try:
            async with asyncio.timeout(seconds):
                while not condition():
                    self._alive()
                    await self._stirred.wait()
        except TimeoutError:
            return bool(condition())
        return True

    def _alive(self) -> int:
        if self._descriptor is None:
            if self._link.address:
                raise LinkError(f"{self.place} has hung up; is another program connected to it?")
            raise LinkError(f"{self.place} has gone; is it unplugged?")
        return self._descriptor

    def _read(self, descriptor: int) -> None:
        try:
            data = os.read(descriptor, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._receive(data)
            self._stir()
        else:
            self._let_go()

    def _let_go(self) -> None:
        if self._descriptor is not None:
            asyncio.get_running_loop().remove_reader(self._descriptor)
        self._descriptor = None
        self._stir()

    def _stir(self) -> None:
        self._stirred.set()
        self._stirred = asyncio.Event()
