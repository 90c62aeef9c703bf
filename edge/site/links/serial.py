"""A device's `serial`."""

import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from edge.site.values import Table

Baud = Annotated[int, Meta(ge=300, le=4_000_000)]
# The site file takes `port` for a path, which leaves one slash of a URL's two.
_URL = re.compile(r"(?:^|/)(socket|tcp|rfc2217|telnet|https?|wss?):/(.*)")
_HOST_AND_PORT = re.compile(r"(?:([\w.-]{1,253})|\[([\w:.%]+)\]):(\d{1,5})", re.A)


class Address(NamedTuple):
    host: str
    port: int


class SerialLink(Table, frozen=True, kw_only=True):
    port: Path
    baud: Baud | None = None
    timeout_seconds: Annotated[float, Meta(ge=0.01, le=300)] | None = None
    dsmr_version: Literal["2.2", "3", "4", "5"] = "5"
    reverse: bool = False
    # An OpenEVSE turns this into milliseconds, which on its 8-bit boards overflow past 65 s.
    revert_seconds: Annotated[int, Meta(ge=10, le=60)] = 60

    def __post_init__(self) -> None:
        if self.address and self.baud:
            raise ValueError("over TCP, baud is set on the converter and not here")

    @property
    def address(self) -> Address | None:
        """Of a converter that passes the line's bytes over TCP."""
        if (url := _URL.search(str(self.port))) is None:
            return None
        found = _HOST_AND_PORT.fullmatch(url[2])
        if url[1] not in ("socket", "tcp") or not found or not 0 < int(found[3]) < 65536:
            raise ValueError('over TCP, port has the form "socket://p1.lan:2001"')
        return Address(found[1] or found[2], int(found[3]))

    @property
    def place(self) -> str:
        address = self.address
        return f"{address.host}:{address.port}" if address else str(self.port)
