"""Between a device's payloads and values in Tidewatt's units."""

from contextlib import suppress
from math import isfinite
from typing import NamedTuple

import msgspec

from edge.devices.json_path import extract
from edge.site.links.mqtt import Command, Field, Scaled

Value = float | bool | str
MAX_PAYLOAD_BYTES = 64 * 1024


class Quantity(NamedTuple):
    units: dict[str | None, float]
    least: float
    most: float


POWER = Quantity({"W": 1e-3, "kW": 1}, -1e6, 1e6)
CURRENT = Quantity({"A": 1, "mA": 1e-3, None: 1}, -1e5, 1e5)
ENERGY = Quantity({"Wh": 1e-3, "kWh": 1}, 0, 1e10)
CHARGE = Quantity({"%": 0.01, "fraction": 1}, 0, 1)
Meaning = Quantity | type[bool] | type[str]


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
        raise ValueError(f"{_shown(document if found is None else found)} is not a single value")
    if isinstance(meaning, Quantity):
        return _number(found, field, meaning)
    if meaning is str:
        return str(found)[:64]
    for answer, words in ((True, field.yes), (False, field.no)):
        if _word(found) in map(_word, words):
            return answer
    raise ValueError(f"{_shown(found)} is in neither yes nor no")


def payload_of(command: Command, quantity: Quantity, level: float, seconds: float) -> bytes:
    """
    >>> command = Command(topic="t", payload='{"watts": {value}}', unit="W", scale=-1)
    >>> payload_of(command, POWER, 1.5, 60)
    b'{"watts": -1500}'
    """
    text = command.payload.replace("{seconds}", str(max(int(seconds), 1)))
    if "{value}" in text:
        # Adding 0 turns a negative zero into the one that devices understand.
        number = round(level / _factor(command, quantity), 6) + 0.0
        text = text.replace("{value}", f"{number:f}".rstrip("0").rstrip("."))
    return text.encode()


def _number(found: str | float, field: Field, quantity: Quantity) -> float:
    try:
        number = round(float(found) * _factor(field, quantity), 6) + 0.0
    except (ValueError, OverflowError):
        number = float("nan")
    if isinstance(found, bool) or not isfinite(number):
        raise ValueError(f"{_shown(found)} is not a number")
    if not quantity.least <= number <= quantity.most:
        raise ValueError(f"{_shown(found)} is out of range; check its unit and scale")
    return number


def _factor(scaled: Scaled, quantity: Quantity) -> float:
    return quantity.units[scaled.unit] * scaled.scale


def _word(found: str | float) -> str:
    return str(found).lower().removesuffix(".0")


def _shown(found: object) -> str:
    return ascii(found)[:60]
