"""A device's `mqtt` table, completed and found fit for its kind of device."""

from collections.abc import Iterator
from typing import NamedTuple

from edge.devices.json_path import check_path
from edge.devices.mapped.keys import MODES, Keys, check_keys, use_of
from edge.devices.mapped.values import CURRENT, MEANINGS, POWER, Meaning, Quantity, check_unit
from edge.devices.mqtt.template import with_template
from edge.errors import InputError
from edge.site.devices import Charger, Device
from edge.site.links.fields import listed
from edge.site.links.mqtt import Field

_COMMON = "template topic channel online heartbeats on_change stale_seconds ask poll_seconds"
_COMMANDED = "start stop level started repeat_seconds"
PHASES = {1: "one_phase", 3: "three_phases"}
_KEYS = {
    "meter": Keys("power", "amps reverse"),
    "meter with curtail": Keys("power set stop", f"amps reverse step_kw {_COMMANDED}"),
    "charger": Keys(
        "plugged amps set",
        f"power energy soc vehicle step_amps one_phase three_phases phases {_COMMANDED}",
    ),
    "battery": Keys("power soc set stop", f"step_kw {_COMMANDED}"),
    "battery with modes": Keys("power soc", "mode repeat_seconds"),
    "read-only battery": Keys("power soc"),
    "car": Keys("soc", "plugged vehicle"),
}


class Source(NamedTuple):
    """One field of the table; `power` and `amps` may have several."""

    key: str
    field: Field
    meaning: Meaning


class Mapping:
    def __init__(self, device: Device, kind: str) -> None:
        self.name = f"{kind} {device.id}"
        self.level_quantity = CURRENT if kind == "charger" else POWER
        table, use = ("car_mqtt", kind) if kind == "car" else ("mqtt", use_of(device))
        try:
            if (link := getattr(device, table)) is None:
                raise ValueError("the table is missing; give a template, or the device's topics")
            self.link = with_template(link, kind, device.id)
            check_keys(self.link, device, use, _KEYS[use], _COMMON)
            self.sources = list(self._sources())
            self._check_commands()
            must_switch = use == "charger" and isinstance(device, Charger) and device.switch_phases
            if must_switch and not (self.link.one_phase and self.link.three_phases):
                raise ValueError('switch_phases needs "one_phase" and "three_phases"')
        except ValueError as error:
            raise InputError(f"{self.name}: {table}: {error}") from None

    def _sources(self) -> Iterator[Source]:
        for key, meaning in (MEANINGS | {"level": self.level_quantity}).items():
            for field in listed(getattr(self.link, key, None)):
                check_path(field.path)
                if isinstance(meaning, Quantity):
                    check_unit(key, field, meaning)
                yield Source(key, field, meaning)

    def _check_commands(self) -> None:
        link = self.link
        if link.start and not link.stop:
            raise ValueError('"start" needs a "stop"')
        if link.set:
            if "{value}" not in link.set.payload:
                raise ValueError('the payload of "set" must hold {value}')
            check_unit("set", link.set, self.level_quantity)
        for key in ("ask", "start", "stop"):
            if (command := getattr(link, key)) and "{value}" in command.payload:
                raise ValueError(f'"{key}" needs a payload, without {{value}}')
        heard = {source.field.topic for source in self.sources} | set(link.heartbeats or ())
        for key in ("ask", "set", "start", "stop", *MODES, *PHASES.values()):
            for command in listed(getattr(link, key)):
                if command.topic in heard:
                    raise ValueError(f"{command.topic} is both read and written, so it would echo")
