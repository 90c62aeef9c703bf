"""The rows of a file of stays, whatever its columns are called."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo
from pathlib import Path
from statistics import median

from edge.common.units import KWH
from edge.errors import InputError
from edge.files.exports.cells import SUMMARY
from edge.files.exports.names import words, zone_in
from edge.files.exports.time_columns import TimeColumns
from edge.files.exports.units import electric_units
from edge.files.grid import read_grid
from edge.files.hints import Hints
from edge.files.numbers import MISSING, parse_numbers
from edge.files.stays.columns import StayColumns, find_stay_columns, find_stays_header
from edge.files.table import NoHeader, TextTable, column_name
from edge.timeline import DAY, HOUR, MINUTE

# In Wh, a typical stay this small would move no car a mile.
_SURELY_KWH_BELOW = 200
_SURELY_A_METER_ROWS = 12
_CLOCK_DURATION = re.compile(r"(?:(\d+)[.d] ?)?(\d+):(\d\d)(?::(\d\d)(?:\.\d+)?)?")
_SPELT_DURATION = re.compile(r"(\d+(?:\.\d+)?) ?([dhms])[a-z]*", re.I)
_SECONDS = {"d": DAY, "h": HOUR, "m": MINUTE, "s": 1}
_DURATION_UNIT = re.compile(r"\b(?:(h)(?:ours?|rs?)?|(m)in\w*|(s)(?:ec\w*)?)\b")


@dataclass(frozen=True)
class StayTable:
    # With its columns' names as `column_name` gives them.
    table: TextTable
    zone: tzinfo
    ids: list[str]
    chargers: list[str]
    arrivals: list[float]
    departures: list[float]
    energies_kwh: list[float]
    vehicles: list[str]
    names_our_chargers: bool
    remarks: list[str]


def read_stay_table(path: Path, zone: tzinfo, hints: Hints) -> StayTable:
    table = _table(path, hints)
    columns = find_stay_columns(table)
    table = table.only(
        [row for row, is_total in enumerate(_totals(table, columns)) if not is_total]
    )
    zone, count = hints.timezone or zone_in(columns.arrival.name) or zone, len(table.rows)
    if not columns.are_own:
        table = table.only(_finished(table, columns))
    if not table.rows:
        raise InputError(f"{path}: has no finished session")
    arrivals, departures = _times(table, columns, zone)
    rows = list(range(len(table.rows)))
    if not columns.are_own:
        _check_is_no_meter_file(path, arrivals, departures)
        rows = list(
            {tuple(table.rows[r]): r for r in rows if departures[r] != arrivals[r]}.values()
        )
    table = table.only(rows)
    unit, energies_kwh = _energies(table, columns.energy)

    def texts(name: str | None) -> list[str]:
        return table.texts(name) if name else [""] * len(rows)

    ids = texts(columns.id)
    if not (columns.are_own and columns.id) and len({*ids} - {""}) < len(ids):
        ids = [f"stay-{line}" for line in table.lines]
    remarks = [] if columns.are_own else [_how(columns, unit, zone)]
    remarks += [f"{count - len(rows)} unfinished or repeated are left out"] * (count > len(rows))
    return StayTable(
        replace(table, header=[column_name(name) for name in table.header]),
        zone,
        ids,
        texts(columns.charger),
        [arrivals[row] for row in rows],
        [departures[row] for row in rows],
        energies_kwh,
        texts(columns.vehicle),
        columns.are_own and column_name(columns.charger or "") == "charger",
        remarks,
    )


def _table(path: Path, hints: Hints) -> TextTable:
    if (grid := read_grid(path, find_stays_header, hints)) is None:
        raise NoHeader(f"{path}: found no header row above an arrival, a departure and an energy")
    header = [" ".join(cell.split()) for cell in grid.header]
    table = TextTable(path, header, grid.rows, grid.lines, grid.delimiter, grid.line_word, hints)
    table.check_shape()
    return table.only([row for row, cells in enumerate(table.rows) if cells != grid.header])


def _totals(table: TextTable, columns: StayColumns) -> list[bool]:
    """Rows with no arrival that say so, end the file, or are a line of text."""
    arrivals = table.texts(columns.arrival.date)
    is_total = [
        not re.search(r"\d", arrival) and (any(map(SUMMARY.match, row)) or sum(map(bool, row)) == 1)
        for row, arrival in zip(table.rows, arrivals, strict=True)
    ]
    return [*is_total[:-1], is_total[-1] or not arrivals[-1]] if arrivals else []


def _finished(table: TextTable, columns: StayColumns) -> list[int]:
    end = columns.departure
    ends = table.texts(end.clock or end.date if end else columns.duration or "")
    return [
        row
        for row, (end, energy) in enumerate(zip(ends, table.texts(columns.energy), strict=True))
        # evcc gives a stay that goes on the year 1.
        if MISSING.isdisjoint((end.lower(), energy.lower())) and not end.startswith("0001-")
    ]


def _times(table: TextTable, columns: StayColumns, zone: tzinfo) -> tuple[list[float], list[float]]:
    """Read as one column, so that a day above 12 in either settles the order of both."""
    arrival, departure, count = columns.arrival, columns.departure, len(table.rows)
    both: list[TimeColumns] = [arrival, departure] if departure else [arrival]
    rows = [[text] for each in both for text in each.texts(table)]
    joined = replace(table, header=["the time"], rows=rows, lines=table.lines * len(both))
    times = joined.times("the time", zone)
    arrivals = [time.timestamp() for time in times[:count]]
    if departure is None:
        lengths = _durations(table, columns.duration or "")
        return arrivals, [start + length for start, length in zip(arrivals, lengths, strict=True)]
    ends = times[count:]
    if departure.date == arrival.date:
        ends = [end + timedelta(end < start) for start, end in zip(times, ends, strict=False)]
    return arrivals, [end.timestamp() for end in ends]


def _durations(table: TextTable, name: str) -> list[float]:
    """From 1:30:00 or 1h30m, or from numbers whose unit is in the name."""
    texts, fail = table.texts(name), table.failing(name)
    if (unit := _DURATION_UNIT.search(words(name))) and not re.search("[:hms]", "".join(texts)):
        seconds = _SECONDS["".join(unit.groups(""))]
        return [each * seconds for each in parse_numbers(texts, table.delimiter, table.hints, fail)]
    lengths = []
    for row, text in enumerate(texts):
        if clock := _CLOCK_DURATION.fullmatch(text[:40]):
            parts = list(zip(clock.groups("0"), _SECONDS, strict=True))
        elif not (parts := _SPELT_DURATION.findall(text[:40].lower())):
            raise fail(row, f'"{text[:40]}" is not a duration such as 1:30:00 or 1h30m')
        lengths.append(sum(float(number) * _SECONDS[letter] for number, letter in parts))
    return lengths


def _energies(table: TextTable, name: str) -> tuple[str, list[float]]:
    texts, hints = table.texts(name), table.hints
    bare = [re.sub(r"\s*[kM]?Wh$", "", text) for text in texts]
    numbers = parse_numbers(bare, table.delimiter, hints, table.failing(name))
    suffixes = {text[len(each) :].strip() for text, each in zip(texts, bare, strict=True)} - {""}
    stated = [hints.unit] if hints.unit else sorted(suffixes) or electric_units(name)
    if not stated and median([each for each in numbers if each > 0] or [0]) < _SURELY_KWH_BELOW:
        stated = ["kWh"]
    if len(stated) != 1 or stated[0] not in KWH:
        fix = hints.ask("unit", "kWh", "Wh", otherwise="put (kWh) in its name")
        raise InputError(f'{table.path}: "{name}" needs one unit of energy; {fix}')
    return stated[0], [number * KWH[stated[0]] for number in numbers]


def _check_is_no_meter_file(path: Path, arrivals: list[float], departures: list[float]) -> None:
    lengths = {end - start for start, end in zip(arrivals, departures, strict=True)}
    starts = sorted(set(arrivals))
    is_unbroken = starts[-1] - starts[0] <= len(starts) * (max(lengths) + MINUTE)
    if len(starts) >= _SURELY_A_METER_ROWS and len(lengths) <= 3 and is_unbroken:
        raise InputError(
            f"{path}: has one interval after another, like a meter's; give it as --load"
        )


def _how(columns: StayColumns, unit: str, zone: tzinfo) -> str:
    end = f'to "{columns.departure.name}"' if columns.departure else f'for "{columns.duration}"'
    return f'from "{columns.arrival.name}" {end} in {zone}, "{columns.energy}" in {unit}'
