"""Guesses which of Home Assistant's entities are meant, for `tidewatt check`."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher, get_close_matches
from typing import NamedTuple

from edge.devices.adapter import Context
from edge.devices.home_assistant.calls import NUMBERS, SELECTS, SWITCHES
from edge.devices.home_assistant.connection import Connection
from edge.devices.home_assistant.mirror import WrongEntity
from edge.devices.home_assistant.protocol import EntityState
from edge.devices.mapped.values import MEANINGS

_MOST_SHOWN = 4
_SENSORS = ("sensor",)
_WATTS, _AMPS = "k?W", "m?A"
_CHARGER = "charger|charging|wallbox|evse|easee|zaptec|go_?e|keba|peblar|wall_connector|laadpaal"
_BATTERY = "batter|powerwall|storage|akku|accu|speicher"
# Sensors that have the right unit and name, but measure nothing now.
_NOT_A_READING = "max|min_|peak|average|forecast|estimate|limit|rated|nominal"


class Use(NamedTuple):
    """A key of a kind of device. An entity fits if its domain and unit do, and its name."""

    device: str
    key: str
    domains: tuple[str, ...]
    unit: str
    name: str


_USES = (
    Use("the grid meter", "power", _SENSORS, _WATTS, "grid|mains|p1|meter|site|netz|3em"),
    Use("the grid meter", "amps", _SENSORS, _AMPS, "grid|mains|p1|meter|site|netz|3em"),
    Use("a solar meter", "power", _SENSORS, _WATTS, "solar|pv|photovolta|production|inverter"),
    Use("a battery", "power", _SENSORS, _WATTS, _BATTERY),
    Use("a battery or a car", "soc", _SENSORS, "%", f"{_BATTERY}|soc|charge"),
    Use("a battery", "set", NUMBERS, _WATTS, f"{_BATTERY}|charge|setpoint"),
    Use("a battery", "hold", SELECTS, "", f"{_BATTERY}|(operation|work|ems)\\w*_mode"),
    Use("a charger", "plugged", ("binary_sensor",), "", "cable|plugged|(vehicle|car|ev)_connected"),
    Use("a charger", "amps", _SENSORS, _AMPS, _CHARGER),
    Use("a charger", "power", _SENSORS, _WATTS, _CHARGER),
    Use("a charger", "set", NUMBERS, _AMPS, f"{_CHARGER}|charge_current"),
    Use("a charger", "stop", SWITCHES, "", f"{_CHARGER}|charge$|charge_control"),
    Use("the market", "price", _SENSORS, ".+/ ?[kM]Wh", ""),
)


async def likely_entities(context: Context) -> list[str]:
    """A line for each use that has likely entities, unless the site already has one of them."""
    connection = Connection.shared("home assistant", context)
    async with connection.used():
        entities = await _foreign_entities(connection)
    found = {use: list(_fitting(use, entities)) for use in _USES}
    return [
        f"`{use.key}` of {use.device} may be {_listing(names, entities)}"
        for use, names in found.items()
        if names and connection.watched.isdisjoint(names)
    ]


async def explained(wrong: WrongEntity, connection: Connection) -> str:
    entities = await _foreign_entities(connection)
    uses = (use for use in _USES if use.key == wrong.key)
    likely = list(dict.fromkeys(name for use in uses for name in _fitting(use, entities)))
    if wrong.entity in entities and wrong.entity not in likely and wrong.key in MEANINGS:
        names = likely
    elif wrong.entity in entities:
        names = []
    else:
        names = get_close_matches(wrong.entity, entities, n=1, cutoff=0.8) or likely
    names.sort(key=lambda name: -SequenceMatcher(None, wrong.entity, name).ratio())
    return f"{wrong}; did you mean {_listing(names, entities)}?" if names else str(wrong)


async def _foreign_entities(connection: Connection) -> dict[str, EntityState]:
    """Without those that only show our own readings, which `bridge` names after their devices."""
    site = connection.site
    groups = {"meter": site.meters, "battery": site.batteries, "charger": site.chargers}
    names = [f"{kind}_{device.id}_" for kind, devices in groups.items() for device in devices]
    ours = ("tidewatt_", *(re.sub(r"[\W_]+", "_", name.lower()) for name in names))
    entities = await connection.all_entities()
    return {
        name: entity
        for name, entity in entities.items()
        if name in connection.watched or not name.partition(".")[2].startswith(ours)
    }


def _fitting(use: Use, entities: dict[str, EntityState]) -> Iterator[str]:
    # Every phone and door sensor has a battery, but few of them also measure a power.
    powered = {_maker(name) for name, each in entities.items() if each.unit in ("W", "kW", "A")}
    for name, entity in sorted(entities.items()):
        domain, _, own_name = name.partition(".")
        title = str(entity.attributes.get("friendly_name", "")).lower().replace(" ", "_")
        if (
            domain in use.domains
            and re.fullmatch(use.unit, entity.unit or "")
            and any(re.search(use.name, words) for words in (own_name, title))
            and not (domain in _SENSORS and re.search(_NOT_A_READING, own_name))
            and (use.key != "soc" or _maker(name) in powered)
        ):
            yield name


def _maker(name: str) -> str:
    """An entity's id begins with the name of its device."""
    return name.partition(".")[2].partition("_")[0]


def _listing(names: list[str], entities: dict[str, EntityState]) -> str:
    shown = [
        f"{name} ({' '.join(filter(None, (entities[name].state[:20], entities[name].unit)))})"
        for name in names[:_MOST_SHOWN]
    ]
    more = len(names) - _MOST_SHOWN
    return " or ".join(shown) + (f", or one of {more} more" if more > 0 else "")
