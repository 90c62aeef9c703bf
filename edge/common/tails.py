"""Recordings of a stay's current, and the templates of tails that are made from them."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Annotated, Literal

from msgspec import Meta, Struct

from edge.timeline import HOUR, Floats

SHAPE_POINTS = 32
Shape = Annotated[
    tuple[Annotated[float, Meta(ge=0, le=2)], ...],
    Meta(min_length=SHAPE_POINTS, max_length=SHAPE_POINTS),
]


class TailTemplate(Struct, frozen=True):
    name: Annotated[str, Meta(max_length=200)]
    stays: Annotated[int, Meta(ge=1)]
    full_amps: Annotated[float, Meta(gt=0, le=10_000)]
    seconds: Annotated[float, Meta(gt=0, le=7 * 86400)]
    # The current as a fraction of `full_amps`, at even times from the tail's start to its end.
    shape: Shape


class TemplateFile(Struct, frozen=True):
    version: Literal[1]
    templates: Annotated[tuple[TailTemplate, ...], Meta(max_length=1000)]


@dataclass(frozen=True)
class Recording:
    """Samples in time order. The pilot is the current on offer: infinite where it is unknown."""

    name: str
    times: Floats
    amps: Floats
    pilot_amps: Floats
    vehicle: str = ""
    # None where the file's times have no offset.
    zone: tzinfo | None = UTC

    def stamp(self, moment: float) -> str:
        """A moment on the clock that the recording was written in."""
        time = datetime.fromtimestamp(round(moment), self.zone or UTC)
        return time.replace(tzinfo=self.zone).isoformat()

    @property
    def amp_hours(self) -> float:
        return float(self.amps[:-1] @ (self.times[1:] - self.times[:-1])) / HOUR
