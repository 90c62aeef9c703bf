"""Between a device's payloads and values in Tidewatt's units."""

from contextlib import suppress

import msgspec

from edge.devices.json_path import extract
from edge.devices.mapped.values import (
    MAX_NAME_CHARACTERS,
    Meaning,
    Quantity,
    Value,
    number,
    plain,
    quoted,
    truth,
)
from edge.site.links.mqtt import Field, MqttCommand, OnTopic

MAX_PAYLOAD_BYTES = 64 * 1024


def document_of(payload: bytes) -> object:
    """JSON if it is that, and otherwise text. None for a topic that was cleared."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return "an oversized payload"
    with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return msgspec.json.decode(payload)
    return payload.decode(errors="replace").strip() or None


def value_of(document: object, field: Field, meaning: Meaning) -> Value:
    """Raises KeyError if the field is left out, and ValueError if it cannot be used."""
    found = extract(document, field.path)
    if found is None and field.path and isinstance(document, dict | list):
        raise KeyError(field.path)
    if not isinstance(found, str | int | float):
        raise ValueError(f"{quoted(document if found is None else found)} is not a single value")
    if isinstance(meaning, Quantity):
        return number(found, _factor(field, meaning), meaning)
    if meaning is str:
        return str(found)[:MAX_NAME_CHARACTERS]
    return truth(found, field.yes, field.no)


def payload_of(command: MqttCommand, quantity: Quantity, level: float, seconds: float) -> bytes:
    """
    >>> from edge.devices.mapped.values import POWER
    >>> command = MqttCommand(topic="t", payload='{"watts": {value}}', unit="W", scale=-1)
    >>> payload_of(command, POWER, 1.5, 60)
    b'{"watts": -1500}'
    """
    text = timed(command.payload, seconds)
    if "{value}" in text:
        text = text.replace("{value}", plain(level / _factor(command, quantity)))
    return text.encode()


def timed(payload: str, seconds: float) -> str:
    return payload.replace("{seconds}", str(max(int(seconds), 1)))


def _factor(scaled: OnTopic, quantity: Quantity) -> float:
    return quantity.units[scaled.unit] * scaled.scale
