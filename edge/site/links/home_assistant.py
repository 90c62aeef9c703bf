"""The site file's `[home_assistant]`, and the `home_assistant` of a device or of the market."""

import re
from typing import Annotated, Any

from msgspec import Meta

from edge.site.links.fields import Scaled, Seconds, Word, listed
from edge.site.links.http import WebServer
from edge.site.links.mqtt import check_topic
from edge.site.values import Positive, Table

_DOTTED = re.compile(r"(?!_)(?!.*__)[a-z0-9_]{1,64}(?<!_)\.(?!_)[a-z0-9_]{1,255}(?<!_)")


class HomeAssistant(WebServer, frozen=True, kw_only=True):
    discovery_prefix: str = "homeassistant"
    birth_topic: str = "homeassistant/status"
    controls: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_topic(self.discovery_prefix)
        check_topic(self.birth_topic)
        if bool(self.url) != bool(self.token_env or self.token_file):
            raise ValueError("url and a token (token_env or token_file) go together")


class Field(Scaled, frozen=True, kw_only=True):
    """With no `unit`, it is the entity's own."""

    entity: str
    attribute: str | None = None
    yes: tuple[Word, ...] | None = None
    no: tuple[Word, ...] | None = None

    def __post_init__(self) -> None:
        check_entity(self.entity)
        super().__post_init__()


class Action(Scaled, frozen=True, kw_only=True):
    """Puts `entity` at `value`, or calls `service` with `data`."""

    entity: str | None = None
    value: str | float | bool | None = None
    service: str | None = None
    data: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.entity is None and self.service is None:
            raise ValueError("give an entity or a service")
        if self.value is not None if self.service else self.data is not None:
            raise ValueError("an entity takes a value, and a service takes data")
        if self.service and not _DOTTED.fullmatch(self.service):
            raise ValueError('a service is written like "script.charge_battery"')
        if self.entity is not None:
            check_entity(self.entity)

    def __hash__(self) -> int:
        """A site's tables are used as keys, which `data` would prevent."""
        return hash((self.entity, self.service))


# An entity's id alone stands for a table with only that.
Fields = str | Field | tuple[str | Field, ...]
Actions = str | Action | tuple[str | Action, ...]


class EntityLink(Table, frozen=True, kw_only=True):
    power: Fields | None = None
    amps: str | Field | Annotated[tuple[str | Field, ...], Meta(max_length=3)] | None = None
    energy: str | Field | None = None
    soc: str | Field | None = None
    plugged: Fields | None = None
    vehicle: str | Field | None = None
    reverse: bool | None = None

    set: Actions | None = None
    start: Actions | None = None
    stop: Actions | None = None
    self_consume: Actions | None = None
    hold: Actions | None = None
    charge: Actions | None = None
    only_plugged: bool | None = None
    step_amps: Positive | None = None
    step_kw: Positive | None = None
    repeat_seconds: Seconds | None = None
    timer: str | None = None

    def __post_init__(self) -> None:
        for key in self.__struct_fields__:
            _check_ids(getattr(self, key))
        if self.timer is not None and not self.timer.startswith("timer."):
            raise ValueError('timer is a timer helper, such as "timer.tidewatt_battery"')


class PriceLink(Table, frozen=True, kw_only=True):
    price: Fields
    minutes: Annotated[float, Meta(ge=1, le=1440)] | None = None

    def __post_init__(self) -> None:
        _check_ids(self.price)


def fields_in(given: Fields | None) -> list[Field]:
    items: tuple[str | Field, ...] = listed(given)
    return [Field(entity=one) if isinstance(one, str) else one for one in items]


def actions_in(given: Actions | None) -> list[Action]:
    items: tuple[str | Action, ...] = listed(given)
    return [Action(entity=one) if isinstance(one, str) else one for one in items]


def _check_ids(given: object) -> None:
    for one in listed(given):
        if isinstance(one, str):
            check_entity(one)


def check_entity(entity: str) -> None:
    if not _DOTTED.fullmatch(entity):
        raise ValueError(f'{entity[:80]!a} is not an entity id such as "sensor.grid_power"')
