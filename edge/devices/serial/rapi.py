"""OpenEVSE's RAPI: lines with a checksum, and replies matched to their commands."""

import re
from functools import reduce
from operator import xor
from typing import NamedTuple

from edge.devices.serial.port import Port
from edge.errors import LinkError
from edge.site.links.serial import SerialLink

_ATTEMPTS = 3
_LONGEST_LINE = 128
_LINE = re.compile(rb"(\$[ -#%-~]+)\^([0-9A-Fa-f]{2})\Z")
_BOOTED, _CHANGED_STATE = "AB", "AT"


def frame(text: str) -> bytes:
    r"""
    >>> frame("GS")
    b'$GS^30\r'
    """
    body = f"${text}".encode()
    return b"%s^%02X\r" % (body, reduce(xor, body))


def words_of(line: bytes) -> list[str]:
    """Noise before the line is skipped; a damaged line has no words.

    >>> words_of(b"~$~$GS^30"), words_of(b"$GT^30")
    (['GS'], [])
    """
    match = _LINE.search(line)
    if match and reduce(xor, match[1]) == int(match[2], 16):
        return match[1][1:].decode().split()
    return []


class Reply(NamedTuple):
    ok: bool
    words: list[str]


class Rapi:
    """One command at a time."""

    def __init__(self, link: SerialLink) -> None:
        self.port = Port(link, 115200, self._receive)
        self._seconds = link.timeout_seconds or 1.5
        self._partial = b""
        self._sequence = 0
        self._reply: Reply | None = None
        self._has_news = False

    async def ask(self, command: str) -> Reply:
        """Every command that the driver uses is safe to send twice."""
        for _ in range(_ATTEMPTS):
            self._sequence = self._sequence % 255 + 1  # RAPI reserves 0.
            self._reply = None
            self.port.write(frame(f"{command} :{self._sequence:02X}"))
            await self.port.until(lambda: self._reply, self._seconds)
            if self._reply:
                return self._reply
        raise LinkError(f"no OpenEVSE answers on {self.port.place} at {self.port.baud} baud")

    async def numbers(self, command: str, *bases: int) -> list[int]:
        """The first numbers of the reply, each in its own base."""
        ok, words = await self.ask(command)
        if not ok or len(words) < len(bases):
            raise LinkError(f"its firmware gives no full answer to ${command}; it may be too old")
        try:
            return [int(word, base) for word, base in zip(words, bases, strict=False)]
        except ValueError:
            raise LinkError(f'it answers ${command} with "{" ".join(words)}"') from None

    async def news(self) -> None:
        """Wait until the charger says unasked that it has restarted or changed state."""
        await self.port.until(lambda: self._has_news, None)
        self._has_news = False

    def _receive(self, data: bytes) -> None:
        *lines, partial = (self._partial + data).split(b"\r")
        self._partial = partial[-_LONGEST_LINE:]
        for line in lines:
            match words_of(line[-_LONGEST_LINE:]):
                case ["OK" | "NK" as verdict, *words, tag] if tag == f":{self._sequence:02X}":
                    self._reply = Reply(verdict == "OK", words)
                case [kind, *_] if kind in (_BOOTED, _CHANGED_STATE):
                    self._has_news = True
