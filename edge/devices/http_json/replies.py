"""The values in one round of a device's replies."""

from edge.devices.http_json.server import Document
from edge.devices.json_path import extract
from edge.devices.mapped.values import (
    MEANINGS,
    Quantity,
    Sample,
    Unknown,
    Value,
    Values,
    number,
    quoted,
    truth,
)
from edge.site.links.fields import listed
from edge.site.links.http import Field, HttpLink

# The same table serves a meter with one phase and with three.
_BY_PHASE = ("amps", "phase_power")


def resources_of(link: HttpLink) -> list[str]:
    fields = (field for key in MEANINGS for field in listed(getattr(link, key, None)))
    return list(dict.fromkeys(_resource(link, field) for field in fields))


class Replies(Values):
    def __init__(self, link: HttpLink, documents: dict[str, Document]) -> None:
        self._link, self._documents = link, documents

    def samples(self, key: str) -> list[Sample]:
        for field in listed(self._link.online):
            if not self._sample("online", field).value:
                found = quoted(self._found(field))
                raise Unknown(f"{listed(field.path)[0]} is {found}, so its values do not count")
        fields: list[Field] = list(listed(getattr(self._link, key, None)))
        while key in _BY_PHASE and fields and self._found(fields[-1]) is None:
            fields.pop()
        return [self._sample(key, field) for field in fields]

    def _sample(self, key: str, field: Field) -> Sample:
        path, found = listed(field.path)[0], self._found(field)
        if found is None:
            raise Unknown(f"{key}: the reply has no {path}; is the template or path right?")
        try:
            value = _value(found, field, key)
        except ValueError as error:
            raise Unknown(f"{key} at {path}: {error}") from None
        return Sample(value, self._documents[_resource(self._link, field)].mono)

    def _found(self, field: Field) -> object:
        content = self._documents[_resource(self._link, field)].content
        found = (extract(content, path) for path in listed(field.path))
        return next((value for value in found if value is not None), field.default)


def _value(found: object, field: Field, key: str) -> Value:
    meaning = MEANINGS[key]
    if not isinstance(meaning, Quantity):
        return truth(found, field.yes, field.no) if meaning is bool else str(found)
    parts = [found]
    if field.each is not None and isinstance(found, list) and found:
        parts = [extract(item, field.each) for item in found]
    factor = meaning.units[field.unit] * field.scale
    return number(sum(number(part, factor, meaning) for part in parts), 1, meaning)


def _resource(link: HttpLink, field: Field) -> str:
    return field.resource or link.resource or ""
