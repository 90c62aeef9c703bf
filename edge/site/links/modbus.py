"""A device's `modbus`."""

import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from edge.site.links.serial import Baud
from edge.site.values import Table


class ModbusLink(Table, frozen=True, kw_only=True):
    host: str | None = None
    port: Annotated[int, Meta(ge=1, le=65535)] = 502
    rtu_over_tcp: bool = False

    serial_port: Path | None = None
    baud: Baud = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Annotated[int, Meta(ge=1, le=2)] = 1

    unit_id: Annotated[int, Meta(ge=0, le=255)] = 1
    poll_seconds: Annotated[float, Meta(ge=0.2, le=30)] = 2
    timeout_seconds: Annotated[float, Meta(ge=0.01, le=30)] = 2
    # None follows what is known of the maker; true and false are against the device's own sign.
    reverse: bool | None = None

    map: str | None = None
    map_file: Path | None = None
    model: Annotated[int, Meta(ge=1, le=65534)] | None = None
    nth: Annotated[int, Meta(ge=1, le=100)] = 1

    dead_band_kw: Annotated[float, Meta(ge=0, le=100)] = 0.1
    dead_band_amps: Annotated[float, Meta(ge=0, le=5)] = 0.5
    changes_per_day: Annotated[int, Meta(ge=24, le=1_000_000)] = 1000
    revert_seconds: Annotated[int, Meta(ge=10, le=28800)] = 120

    def __post_init__(self) -> None:
        if (self.host is None) == (self.serial_port is None):
            raise ValueError("give either host or serial_port")
        if self.host is not None and not re.fullmatch(r"[\w.-]+|\w*:\w*:[\w:.%]*", self.host):
            raise ValueError('host is a bare name or address, such as "inverter.lan"; see port')
        if self.is_rtu and not 1 <= self.unit_id <= 247:
            raise ValueError("on an RTU bus, unit_id is from 1 to 247")
        if self.map and self.map_file:
            raise ValueError("give map or map_file, not both")
        if self.revert_seconds < 4 * self.poll_seconds:
            raise ValueError("revert_seconds must be at least four times poll_seconds")

    @property
    def is_rtu(self) -> bool:
        return self.rtu_over_tcp or self.serial_port is not None

    @property
    def place(self) -> str:
        return str(self.serial_port or f"{self.host}:{self.port}")
