"""Which columns of a charger's or a portal's list of sessions hold each part of a stay."""

import re
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from edge.common.units import KWH
from edge.errors import InputError
from edge.files.exports.cells import is_moment, is_number, is_time_of_day, is_written_date
from edge.files.exports.header import find_header
from edge.files.exports.names import END, START, words
from edge.files.exports.time_columns import TimeColumns
from edge.files.exports.units import electric_units
from edge.files.grid import Rows
from edge.files.table import TextTable, column_name

FIELDS = ("id", "charger", "arrival", "departure", "duration", "energy_kwh", "vehicle")
_DURATION = r"duration|dauer|duur|duree|durata|duracion|varighe|kesto|(charg\w*|total|plugged) time"
# For each part, what its name may say: the surest first.
_NAMES = {
    "arrival": (
        r"^arriv|ankunft",
        r"plug(ged)? ?in|(?<!dis)connect|eingesteckt|til+kobl",
        rf"{START.pattern}|created|erstellt",
    ),
    "departure": (
        r"^depart|abfahrt",
        r"unplug|plug(ged)? ?out|disconnect|ausgesteckt|frakobl",
        rf"{END.pattern}|finish|beendet|complet",
    ),
    "duration": (rf"^(?!.*(charg|lade|aktiv|activ|laad)).*({_DURATION})", _DURATION),
    "energy_kwh": (
        r"^energy kwh$",
        r"^(total |charged )?(energ\w*|kwh)( total| delivered| charged| consumed)?( [km]?wh)?$",
        r"energ|\b[km]?wh\b|consum|verbr|forbru",
    ),
    "charger": (
        r"^charger$",
        r"(charg\w*|load) ?(point|station|box)|lade(punkt|sta|r)|laad(punt|paal)|borne|point de ch"
        r"|^(charger|station|device|evse|wallbox)( name| id)?$",
    ),
    "vehicle": (r"^vehicle$", r"^(vehicle name|car|fahrzeug|voertuig|vehicule|veicolo|vehiculo)$"),
    "id": (r"^id$",),
}
_NOT_THE_STAYS = re.compile(r"charg|power|commit|transaction")
_NOT_THE_ENERGY = re.compile(
    r"meter|z\w+hler|stand|start|stop|price|preis|cost|solar|stated|request|max|capacity|\bper\b"
)
T = TypeVar("T", str, TimeColumns)


class _Asked(NamedTuple):
    field: str
    column: str


@dataclass(frozen=True)
class StayColumns:
    arrival: TimeColumns
    # One of these two.
    departure: TimeColumns | None
    duration: str | None
    energy: str
    charger: str | None
    vehicle: str | None
    id: str | None

    @property
    def are_own(self) -> bool:
        """Whether this is Tidewatt's own layout, in which a faulty row is an error."""
        names = self.arrival.name, self.departure.name if self.departure else "", self.energy
        return [*map(column_name, names)] == ["arrival", "departure", "energy_kwh"]


def find_stays_header(rows: Rows) -> int | None:
    """Our own names; or else any, above two times or a time and a duration."""
    for at, row in enumerate(rows):
        if {"arrival", "departure"} <= {*map(column_name, row)}:
            return at
    if (found := find_header(rows)) is None or found < 0:
        return None
    for row in rows[found + 1 :]:
        cells = zip(rows[found], row, strict=False)
        times = [
            name
            for name, cell in cells
            if is_moment(cell, name) or is_time_of_day(cell) or re.search(_DURATION, words(name))
        ]
        if len(times) > 1:
            return found
    return None


def find_stay_columns(table: TextTable) -> StayColumns:
    firsts = {name: [*filter(None, table.texts(name))][:20] for name in table.header if name}
    asked = _asked(table, firsts)
    moments = _moments(firsts)
    arrival = _moment(table, "arrival", moments, asked)
    departure = _moment(table, "departure", [each for each in moments if each != arrival], asked)
    others = [each for each in moments if each not in (arrival, departure)]
    duration = _text(table, "duration", list(firsts), asked)
    # With names that say nothing, a stay's two times come in their order.
    if arrival is None and len(others) <= 2 - bool(departure):
        arrival = others.pop(0) if others else None
    if departure is None and len(others) == 1 and "duration" not in asked:
        departure = others[0]
    if arrival is None:
        raise _doubt(table, "arrival")
    if duration and departure and ("duration" in asked or departure.date == arrival.date):
        departure = (
            None if "departure" not in asked and _is_whole_stay(duration, asked) else departure
        )
    if departure is None and duration is None:
        raise _doubt(table, "departure")
    numbers = [
        name
        for name, cells in firsts.items()
        if column_name(name) == "energy_kwh" or _may_be_energy(name, cells)
    ]
    if (energy := _text(table, "energy_kwh", numbers, asked)) is None:
        raise _doubt(table, "energy_kwh")
    labels = (_text(table, field, list(firsts), asked) for field in ("charger", "vehicle", "id"))
    return StayColumns(arrival, departure, None if departure else duration, energy, *labels)


def _is_whole_stay(duration: str, asked: dict[str, str]) -> bool:
    """Unlike the time spent charging. It is surer than an end with no date of its own."""
    return "duration" in asked or bool(re.search(_NAMES["duration"][0], words(duration)))


def _may_be_energy(name: str, cells: list[str]) -> bool:
    if _NOT_THE_ENERGY.search(words(name.replace("/", " per "))):
        return False
    return any(map(is_number, cells)) and all(unit in KWH for unit in electric_units(name))


def _moments(firsts: dict[str, list[str]]) -> list[TimeColumns]:
    """Columns of dates with times, and times of day with the date that belongs to them."""
    own = [name for name in firsts if column_name(name) in ("arrival", "departure")]
    dated = [name for name, cells in firsts.items() if any(is_moment(c, name) for c in cells)]
    days = [name for name in dated if name not in own and _has_no_time(firsts[name])]
    places, moments = {name: at for at, name in enumerate(firsts)}, []
    for name, cells in firsts.items():
        if days and any(map(is_time_of_day, cells)):
            if not re.search(_DURATION, words(name)):
                moments.append(TimeColumns(_day_of(name, days, places), name))
        elif name in own or (name in dated and name not in days):
            moments += [TimeColumns(name)] * (column_name(name) != "stated_departure")
    return moments


def _has_no_time(cells: list[str]) -> bool:
    return any(map(is_written_date, cells)) and not re.search(r"\d:\d", "".join(cells))


def _day_of(clock: str, days: list[str], places: dict[str, int]) -> str:
    """The column with the most like name, and of those the nearest to the left."""

    def unlikeness(day: str) -> tuple[int, bool, int]:
        apart = {*words(day).split()} ^ {*words(clock).split()}
        return len(apart), places[day] > places[clock], abs(places[day] - places[clock])

    return min(days, key=unlikeness)


def _asked(table: TextTable, firsts: dict[str, list[str]]) -> dict[str, str]:
    """From `--column arrival=NAME`; for a bare NAME, its cells tell which part it is."""
    asked: dict[str, str] = {}
    for text in table.hints.column:
        field, _, name = text.partition("=")
        field = {"energy": "energy_kwh"}.get(field.lower(), field.lower())
        if field not in FIELDS or not name:
            field, name = "", text
        found = [each for each in firsts if words(each) == words(name)] or [
            each for each in firsts if f" {words(name)} " in f" {words(each)} "
        ]
        if len(found) != 1:
            cause = "several columns match" if found else "no column matches"
            raise InputError(f'{table.path}: {cause} "{name}"; it has {_list(table)}')
        asked[field or _field_of(found[0], firsts[found[0]], asked)] = found[0]
    return asked


def _field_of(name: str, cells: list[str], asked: dict[str, str]) -> str:
    if re.search(_DURATION, words(name)):
        return "duration"
    if any(is_moment(cell, name) or is_time_of_day(cell) for cell in cells):
        is_end = any(re.search(pattern, words(name)) for pattern in _NAMES["departure"])
        return "departure" if is_end or "arrival" in asked else "arrival"
    return "energy_kwh" if any(map(is_number, cells)) else "charger"


def _moment(
    table: TextTable, field: str, moments: list[TimeColumns], asked: dict[str, str]
) -> TimeColumns | None:
    if name := asked.get(field):
        return next(
            (each for each in moments if name in (each.clock, each.date)), TimeColumns(name)
        )
    taken = set(asked.values())
    free = [each for each in moments if (each.clock or each.date) not in taken]
    # One date may serve two times of day, whose own names then tell them apart.
    shared = {each.date for each in moments if sum(m.date == each.date for m in moments) > 1}
    names = {each: each.clock or "" if each.date in shared else each.name for each in free}
    return _best(table, field, names)


def _text(table: TextTable, field: str, names: list[str], asked: dict[str, str]) -> str | None:
    return asked.get(field) or _best(table, field, {name: name for name in names})


def _best(table: TextTable, field: str, names: dict[T, str]) -> T | None:
    for pattern in _NAMES[field]:
        found = [each for each, name in names.items() if re.search(pattern, words(name))]
        if field in ("arrival", "departure"):
            found = [e for e in found if not _NOT_THE_STAYS.search(words(names[e]))] or found
        if len(found) > 1 and field in ("arrival", "departure", "energy_kwh"):
            raise _doubt(table, field)
        if found:
            return found[0]
    return None


def _doubt(table: TextTable, field: str) -> InputError:
    fix = table.hints.ask("column", f"{field}=NAME", otherwise=f'it needs a column "{field}"')
    return InputError(f"{table.path}: cannot tell the {field} from {_list(table)}; {fix}")


def _list(table: TextTable) -> str:
    names = [name for name in table.header if name]
    return ", ".join(f'"{name[:40]}"' for name in names[:20]) + ", …" * (len(names) > 20)
