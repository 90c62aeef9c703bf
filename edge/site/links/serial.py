"""A device's `serial`."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from edge.site.values import Table

Baud = Annotated[int, Meta(ge=300, le=4_000_000)]


class SerialLink(Table, frozen=True, kw_only=True):
    port: Path
    baud: Baud | None = None
    timeout_seconds: Annotated[float, Meta(ge=0.01, le=300)] | None = None
    dsmr_version: Literal["2.2", "3", "4", "5"] = "5"
    reverse: bool = False
    # An OpenEVSE turns this into milliseconds, which on its 8-bit boards overflow past 65 s.
    revert_seconds: Annotated[int, Meta(ge=10, le=60)] = 60
