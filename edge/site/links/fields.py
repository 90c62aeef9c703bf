"""What the tables share that describe a device field by field."""

from typing import Annotated, Literal, TypeVar

from msgspec import Meta

from edge.site.values import Table

Unit = Literal["W", "kW", "A", "mA", "Wh", "kWh", "%", "fraction"]
Seconds = Annotated[float, Meta(ge=1, le=86400)]
Word = str | int | bool
Payload = Annotated[str, Meta(max_length=4096)]
Item = TypeVar("Item")

YES: tuple[Word, ...] = ("true", "1", "on", "yes", "online", "connected")
NO: tuple[Word, ...] = ("false", "0", "off", "no", "offline", "disconnected")


class Scaled(Table, frozen=True, kw_only=True):
    """The device's number × `scale` is so many of `unit`."""

    unit: Unit | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not 1e-9 <= abs(self.scale) <= 1e9:
            raise ValueError("scale must be a number other than 0")


def listed(given: Item | tuple[Item, ...] | None) -> tuple[Item, ...]:
    """Where a key takes one or several."""
    return () if given is None else given if isinstance(given, tuple) else (given,)
