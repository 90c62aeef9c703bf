"""A device's values, read from the entities that its table names."""

from edge.devices.home_assistant.connection import Connection
from edge.devices.home_assistant.protocol import EntityState
from edge.devices.json_path import extract
from edge.devices.mapped.values import (
    MAX_NAME_CHARACTERS,
    MEANINGS,
    Quantity,
    Sample,
    Unknown,
    Value,
    Values,
    number,
    truth,
)
from edge.site.links.fields import Scaled
from edge.site.links.home_assistant import EntityLink, Field, fields_in

MISSING_STATES = ("unavailable", "unknown", "")
# Units that an entity may have and a site file may not, each as so many of one that it may.
_RARE_UNITS = {"mW": (1e-3, "W"), "MW": (1e3, "kW"), "mWh": (1e-3, "Wh"), "MWh": (1e3, "kWh")}


class Unavailable(Unknown):
    """The table is right, but an entity has no value just now."""


class WrongEntity(Unknown):
    """It does not exist, or is of no use under its key."""

    def __init__(self, key: str, entity: str, cause: str) -> None:
        super().__init__(f"{key}: {entity} {cause}")
        self.key, self.entity = key, entity


class Mirror(Values):
    """Home Assistant sends only changes, so a value stands until it is `unavailable`."""

    def __init__(self, link: EntityLink, connection: Connection) -> None:
        self._connection = connection
        given = {key: fields_in(getattr(link, key, None)) for key in MEANINGS}
        self.fields = {key: fields for key, fields in given.items() if fields}
        connection.watched |= {field.entity for fields in given.values() for field in fields}

    def samples(self, key: str) -> list[Sample]:
        return [self._sample(key, field) for field in self.fields.get(key, ())]

    def _sample(self, key: str, field: Field) -> Sample:
        entity = existing(self._connection, key, field.entity)
        found = extract(entity.attributes, field.attribute) if field.attribute else entity.state
        if entity.state == "unavailable" or found is None or found in MISSING_STATES:
            cause = entity.state if entity.state in MISSING_STATES else f"without {field.attribute}"
            raise Unavailable(f"{key}: {field.entity} is {cause or 'empty'}")
        try:
            return Sample(_value(found, field, key, entity), entity.changed)
        except ValueError as error:
            raise WrongEntity(key, field.entity, f"cannot be used: {error}") from None


def existing(connection: Connection, key: str, name: str) -> EntityState:
    if (entity := connection.entity(name)) is None:
        raise WrongEntity(key, name, "is not in Home Assistant")
    return entity


def factor(scaled: Scaled, own_unit: str | None, quantity: Quantity) -> float:
    """Read each time, as the owner can change an entity's unit. Raises ValueError."""
    unit = scaled.unit or own_unit
    times, usual_unit = _RARE_UNITS.get(unit or "", (1, unit))
    if usual_unit not in quantity.units:
        has = f"its unit is {unit[:20]}" if unit else "it has no unit"
        raise ValueError(f"{has}, and {quantity.unit_names} is needed")
    return times * quantity.units[usual_unit] * scaled.scale


def _value(found: object, field: Field, key: str, entity: EntityState) -> Value:
    meaning = MEANINGS[key]
    if isinstance(meaning, Quantity):
        own_unit = None if field.attribute else entity.unit
        return number(found, factor(field, own_unit, meaning), meaning)
    if meaning is str:
        return str(found)[:MAX_NAME_CHARACTERS]
    return truth(found, field.yes, field.no)
