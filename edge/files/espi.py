"""Green Button's XML (NAESB ESPI) as rows of readings."""

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

from edge.errors import InputError

_MAX_TAGS = 5_000_000
_UNITS = {"72": "Wh", "38": "W"}
_DIRECTIONS = {"0": "delivered", "1": "delivered", "19": "received", "4": "net"}
_GAS = {"7", "8"}
# In seconds, with the days on which clocks change.
_WHOLE_DAYS = ("82800", "86400", "90000")
_HEADER = ("series", "meter", "start", "duration (seconds)", "value", "unit")


class _Reading(NamedTuple):
    direction: str
    meter: str
    start: str
    seconds: str
    value: str
    unit: str


def refuse_entities(path: Path, text: str) -> None:
    """Entities can expand without bound or name other files, and meter data never needs them."""
    if "<!ENTITY" in text or "<!DOCTYPE" in text:
        raise InputError(f"{path}: XML with a DOCTYPE or entity declarations is refused")


def readings(path: Path, text: str) -> list[list[str]]:
    """A header, and a row for each reading of electricity."""
    feed = _parse(path, text)
    entries = feed.findall("{*}entry") or [feed]
    types, rows = _reading_types(entries), []
    for entry in entries:
        if not (intervals := entry.findall(".//{*}IntervalReading")):
            continue
        meter_reading = next(iter(_links(entry, "up", "self")), "").split("/IntervalBlock")[0]
        kind = types.get(meter_reading, types.get(""))
        if kind is None:
            raise InputError(f"{path}: an IntervalBlock has no ReadingType to give its unit")
        unit = _UNITS.get(_field(kind, "uom"))
        direction = _DIRECTIONS.get(_field(kind, "flowDirection") or "1")
        if not (unit and direction) or _field(kind, "commodity") in _GAS:
            continue
        meter = meter_reading.partition("UsagePoint/")[2].partition("/")[0]
        exponent = _field(kind, "powerOfTenMultiplier") or "0"
        for interval in intervals:
            seconds = _field(interval, "timePeriod/{*}duration") or _field(kind, "intervalLength")
            value = _field(interval, "value")
            start = _field(interval, "timePeriod/{*}start")
            scaled = value and f"{value}e{exponent}"
            rows.append(_Reading(direction, meter, start, seconds, scaled, unit))
    if not rows:
        raise InputError(f"{path}: is XML with no Green Button interval readings of electricity")
    # Peak demand and daily totals repeat what the finer readings of energy say.
    rows = [row for row in rows if row.unit == "Wh"] or rows
    rows = [row for row in rows if row.seconds not in _WHOLE_DAYS] or rows
    return [list(row) for row in (_HEADER, *rows)]


def _parse(path: Path, text: str) -> Element:
    refuse_entities(path, text)
    if text.count("<") > _MAX_TAGS:
        raise InputError(f"{path}: is over the limit of {_MAX_TAGS:,} XML tags")
    try:
        return fromstring(text.strip())
    except (ParseError, ValueError) as error:
        raise InputError(f"{path}: is not valid XML: {error}") from None


def _reading_types(entries: list[Element]) -> dict[str, Element]:
    """By the address of the MeterReading that links to each; under "" if there is only one."""
    found = [(e, kind) for e in entries for kind in e.iterfind(".//{*}ReadingType")]
    by_address = {link: kind for entry, kind in found for link in _links(entry, "self")}
    types = {"": found[0][1]} if len(found) == 1 else {}
    for entry in entries:
        if entry.find("{*}content/{*}MeterReading") is not None:
            links = _links(entry, "self", "related")
            for kind in [by_address[link] for link in links if link in by_address][:1]:
                types |= {link.split("/IntervalBlock")[0]: kind for link in links}
    return types


def _links(entry: Element, *relations: str) -> list[str]:
    links = entry.findall("{*}link")
    return [
        link.get("href", "").strip().rstrip("/")
        for relation in relations
        for link in links
        if link.get("rel") == relation
    ]


def _field(element: Element, name: str) -> str:
    return element.findtext("{*}" + name, "").strip()
