"""What the links' tables share: fields with a unit, and the refusal of keys that are not used."""

from collections.abc import Collection
from typing import Annotated, Literal, TypeVar

from msgspec import Meta
from msgspec.structs import fields

from edge.errors import InputError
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


def allow_only(table: Table, keys: Collection[str], place: str, driver: str | None) -> None:
    for field in fields(table):
        if field.name not in keys and getattr(table, field.name) != field.default:
            takes = ", ".join(keys) or "no keys"
            raise InputError(f'{place}: "{driver}" has no use for `{field.name}`; it takes {takes}')
