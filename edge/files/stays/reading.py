"""A file of cars' stays at chargers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from math import isnan
from pathlib import Path
from typing import NamedTuple, get_args

from edge.errors import InputError, suggest
from edge.files.hints import NO_HINTS, Hints
from edge.files.stays.placing import placed
from edge.files.stays.table import read_stay_table
from edge.files.table import TextTable
from edge.messages import Product

MAX_KWH = 10_000
MAX_VEHICLE_LENGTH = 64


class Stated(NamedTuple):
    """What a driver typed on arrival. None is what was left empty."""

    departure: float | None = None
    energy_kwh: float | None = None


@dataclass(frozen=True, slots=True)
class RecordedStay:
    id: str
    charger: str
    arrival: float
    departure: float
    energy_kwh: float
    product: Product | None = None
    vehicle: str | None = None
    # None where the file has no such columns: the driver is then taken to state the truth.
    stated: Stated | None = None


def read_stays(
    path: Path,
    chargers: Sequence[str],
    zone: tzinfo,
    hints: Hints = NO_HINTS,
    remarks: list[str] | None = None,
) -> list[RecordedStay]:
    """In order of arrival. `remarks` gets what had to be worked out, for the user to check."""
    parsed = read_stay_table(path, zone, hints)
    table, said = parsed.table, parsed.remarks
    columns = parsed.ids, parsed.chargers, parsed.arrivals, parsed.departures, parsed.energies_kwh
    optional = _products(table), _vehicles(parsed.vehicles), _statements(table, parsed.zone)
    rows = sorted(range(len(parsed.ids)), key=parsed.arrivals.__getitem__)
    stays = list(map(RecordedStay, *columns, *optional))
    stays = [stays[row] for row in rows]
    if not parsed.names_our_chargers:

        def fail(stay: RecordedStay, cause: str) -> InputError:
            return table.error(parsed.ids.index(stay.id), f"this stay {cause}")

        stays, how = placed(stays, chargers, fail)
        said = [*said, how]
    ids: set[str] = set()
    latest: dict[str, RecordedStay] = {}
    for row, stay in zip(rows, stays, strict=True):
        if fault := _fault(stay, chargers, ids, latest.get(stay.charger)):
            raise table.error(row, fault)
        ids.add(stay.id)
        latest[stay.charger] = stay
    if remarks is not None:
        remarks += said
    return stays


def _products(table: TextTable) -> list[Product | None]:
    """The column is optional, and so is each value in it."""
    if "product" not in table.header:
        return [None] * len(table.rows)
    known: dict[str, Product] = {name: name for name in get_args(Product)}
    texts = [text.lower() for text in table.texts("product")]
    for row, text in enumerate(texts):
        if text and text not in known:
            raise table.error(row, f'there is no product "{text[:40]}"; {suggest(text, known)}')
    return [known.get(text) for text in texts]


def _vehicles(names: list[str]) -> list[str | None]:
    return [name[:MAX_VEHICLE_LENGTH] or None for name in names]


def _statements(table: TextTable, zone: tzinfo) -> list[Stated | None]:
    has_departures, has_kwh = "stated_departure" in table.header, "stated_kwh" in table.header
    rows = range(len(table.rows))
    if not (has_departures or has_kwh):
        return [None] * len(rows)
    departures, energies = {}, {}
    if has_departures and (said := [r for r, t in enumerate(table.texts("stated_departure")) if t]):
        times = table.only(said).times("stated_departure", zone)
        departures = {row: time.timestamp() for row, time in zip(said, times, strict=True)}
    if has_kwh:
        energies = {r: kwh for r, kwh in enumerate(table.numbers("stated_kwh")) if not isnan(kwh)}
    return [Stated(departures.get(row), energies.get(row)) for row in rows]


def _fault(
    stay: RecordedStay, chargers: Collection[str], ids: set[str], previous: RecordedStay | None
) -> str | None:
    if not stay.id or stay.id in ids:
        return f'the id "{stay.id}" is empty or used twice'
    if stay.id[0] in "=+-@":
        return f'the id "{stay.id}" would be a formula in a spreadsheet; start it with a letter'
    if stay.charger not in chargers:
        return f'the site has no charger "{stay.charger}"; {suggest(stay.charger, chargers)}'
    if stay.departure <= stay.arrival:
        return "the departure is not after the arrival"
    if not 0 <= stay.energy_kwh <= MAX_KWH:
        return f"energy_kwh must be a number from 0 to {MAX_KWH}"
    if stay.stated and not 0 <= (stay.stated.energy_kwh or 0) <= MAX_KWH:
        return f"stated_kwh must be empty or a number from 0 to {MAX_KWH}"
    if previous and stay.arrival < previous.departure:
        return f'"{stay.id}" arrives at {stay.charger} before "{previous.id}" has left'
    return None
