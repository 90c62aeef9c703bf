"""A device's `mqtt` table, completed and found fit for its kind of device."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import asdict

from edge.devices.json_path import check_path
from edge.devices.mqtt.payloads import CHARGE, CURRENT, ENERGY, POWER, Meaning, Quantity
from edge.devices.mqtt.template import with_template
from edge.errors import InputError
from edge.site.links.mqtt import Field, MqttLink, Scaled

_COMMON = "template topic channel online heartbeats on_change stale_seconds ask poll_seconds"
_COMMANDED = "start stop level started repeat_seconds"
# What each kind needs, and what else it takes.
_KEYS = {
    "meter": ("power", "amps reverse"),
    "charger": ("plugged amps set", f"power energy soc vehicle step_amps {_COMMANDED}"),
    "battery": ("power soc set stop", f"step_kw {_COMMANDED}"),
    "car": ("soc", "plugged vehicle"),
}
_MEANINGS: dict[str, Meaning] = {
    "power": POWER,
    "amps": CURRENT,
    "energy": ENERGY,
    "soc": CHARGE,
    "vehicle": str,
    "plugged": bool,
    "online": bool,
    "started": bool,
}


class Source(NamedTuple):
    """One field of the table; `power` and `amps` may have several."""

    key: str
    field: Field
    meaning: Meaning


class Mapping:
    def __init__(self, link: MqttLink | None, kind: str, device_id: str) -> None:
        self.name = f"{kind} {device_id}"
        self.level_quantity = POWER if kind == "battery" else CURRENT
        try:
            if link is None:
                raise ValueError("the table is missing; give a template, or the device's topics")
            self.link = with_template(link, kind, device_id)
            self._check_keys(kind)
            self.sources = list(self._sources())
            self._check_commands()
        except ValueError as error:
            table = "car_mqtt" if kind == "car" else "mqtt"
            raise InputError(f"{self.name}: {table}: {error}") from None

    def _check_keys(self, kind: str) -> None:
        needed, optional = _KEYS[kind]
        given = [key for key, value in asdict(self.link).items() if value not in (None, ())]
        for key in needed.split():
            if key not in given:
                raise ValueError(f'a {kind} needs "{key}"')
        for key in given:
            if key not in f"{_COMMON} {needed} {optional}".split():
                raise ValueError(f'"{key}" means nothing for a {kind}')

    def _sources(self) -> Iterator[Source]:
        for key, meaning in (_MEANINGS | {"level": self.level_quantity}).items():
            given = getattr(self.link, key) or ()
            for field in given if isinstance(given, tuple) else (given,):
                check_path(field.path)
                if isinstance(meaning, Quantity):
                    _check_unit(key, field, meaning)
                yield Source(key, field, meaning)

    def _check_commands(self) -> None:
        link = self.link
        if link.start and not link.stop:
            raise ValueError('"start" needs a "stop"')
        if link.set:
            if "{value}" not in link.set.payload:
                raise ValueError('the payload of "set" must hold {value}')
            _check_unit("set", link.set, self.level_quantity)
        for key in ("ask", "start", "stop"):
            if (command := getattr(link, key)) and "{value}" in command.payload:
                raise ValueError(f'"{key}" needs a payload, without {{value}}')
        heard = {source.field.topic for source in self.sources} | set(link.heartbeats or ())
        for command in (link.ask, link.set, link.start, link.stop):
            if command and command.topic in heard:
                raise ValueError(f"{command.topic} is both read and written, so it would echo")


def _check_unit(key: str, scaled: Scaled, quantity: Quantity) -> None:
    if scaled.unit not in quantity.units:
        units = " or ".join(f'"{unit}"' for unit in quantity.units if unit)
        raise ValueError(f'the unit of "{key}" must be {units}')
