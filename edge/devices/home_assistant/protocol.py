"""The messages of Home Assistant's WebSocket API, and the entities that they describe."""

from math import inf
from typing import Any, NamedTuple

import msgspec

from edge.timeline import Now


class EntityState(NamedTuple):
    state: str
    attributes: dict[str, Any]
    # When it last changed, on the monotonic clock.
    changed: float = -inf

    @property
    def unit(self) -> str | None:
        return str(self.attributes.get("unit_of_measurement") or "") or None


class _State(msgspec.Struct):
    """As `subscribe_entities` sends it: whole, or only what has changed."""

    state: str | None = msgspec.field(name="s", default=None)
    attributes: dict[str, Any] = msgspec.field(name="a", default_factory=dict)
    last_changed: float | None = msgspec.field(name="lc", default=None)
    last_updated: float | None = msgspec.field(name="lu", default=None)


class _Change(msgspec.Struct):
    added: _State = msgspec.field(name="+", default_factory=_State)
    removed: dict[str, list[str]] = msgspec.field(name="-", default_factory=dict)


class EntityChanges(msgspec.Struct):
    added: dict[str, _State] = msgspec.field(name="a", default_factory=dict)
    changed: dict[str, _Change] = msgspec.field(name="c", default_factory=dict)
    removed: list[str] = msgspec.field(name="r", default_factory=list)


class Frame(msgspec.Struct):
    type: str
    id: int = 0
    success: bool = True
    result: Any = None
    error: Any = None
    event: EntityChanges | None = None


class Listed(msgspec.Struct):
    entity_id: str
    state: str
    attributes: dict[str, Any]


def apply(event: EntityChanges, entities: dict[str, EntityState], now: Now) -> None:
    for name, new in event.added.items():
        # Only for what changed before we listened must Home Assistant's clock be trusted.
        age = max(now.utc - (new.last_updated or new.last_changed or now.utc), 0)
        entities[name] = EntityState(new.state or "", new.attributes, now.mono - age)
    for name, change in event.changed.items():
        if old := entities.get(name):
            gone = change.removed.get("a", ())
            attributes = {key: value for key, value in old.attributes.items() if key not in gone}
            state = old.state if change.added.state is None else change.added.state
            entities[name] = EntityState(state, attributes | change.added.attributes, now.mono)
    for name in event.removed:
        entities.pop(name, None)
