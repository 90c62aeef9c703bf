"""Finds the series in a file, among its titles, units, totals and repeated headers."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from edge.errors import InputError
from edge.files.exports.names import TIME, cut_range, words
from edge.files.grid import Grid, Rows, read_grid
from edge.files.hints import Hints
from edge.files.moments import is_clock, is_date
from edge.files.numbers import MISSING
from edge.files.table import Table

_NUMBER = re.compile(r"[-+−($€£\s=\"]*\d[\d\s.,'’]*(e[-+]?\d+)?[-)$€£\"\s]*([kM]?Wh?)?", re.I)  # noqa: RUF001
_DATED = re.compile(r"\s*(\d|[A-Za-z]{3,9}\.?,? (\d|[A-Za-z]{3,9} \d))")
_SUMMARY = re.compile(r"\W*(grand |sub)?(totaa?l|sum|gesamt|average|mean|avg|min|max|count)", re.I)
# Columns that say which series a row belongs to.
_KEY = re.compile(
    r"series|entity id|region|type|(flow )?direction|channel|register|area|meter( number| id)?"
)
_NOT_VALUES = re.compile(r"\b(account|id|number|notes?|quality|status|index|duration|currency)\b")
_UNIT_COLUMN = re.compile(r"units?|uom|unit of measure(ment)?")
_UNIT_TITLE = re.compile(r"\s*(?:uom|units?|unit of measure(?:ment)?)\s*[:=]?\s+(\S+)\s*", re.I)
_ZONE_LABEL = re.compile(r"\W*(time[ _]?zone|tz|zeitzone)\b\W*", re.I)
_MAX_SERIES = 500


@dataclass(frozen=True)
class Channel:
    """One series of the file: a column, in the rows that belong to it."""

    name: str
    table: Table
    column: str
    # What a column of units or a title says; and the same of the time zone.
    unit_text: str
    zone_text: str


def read_channels(path: Path, hints: Hints) -> tuple[str, list[Channel]]:
    """The kind of file, and its series."""
    if (grid := read_grid(path, _find_header, hints)) is None:
        raise InputError(f'{path}: found no header row with "time" or a date, and a value')
    matches = (_UNIT_TITLE.fullmatch(" ".join(row)) for row in grid.titles)
    unit = next((match[1] for match in matches if match), "")
    titles = (" ".join(row).strip() for row in grid.titles)
    zone = next((title for title in titles if _ZONE_LABEL.match(title)), "")
    return grid.kind, [each for t in _blocks(path, grid) for each in _channels(t, unit, zone)]


def _is_moment(cell: str, name: str) -> bool:
    text = cut_range(cell.strip())[0]
    is_number = _NUMBER.fullmatch(text) and text.count(".") < 2
    return is_date(text) and bool(not is_number or TIME.search(words(name)))


def _is_names(row: list[str]) -> bool:
    return not any(_NUMBER.fullmatch(cell.strip()) or _is_moment(cell, "") for cell in row)


def _is_zone_title(row: list[str]) -> bool:
    return bool(_ZONE_LABEL.match(row[0])) and not any(row[2:])


def _find_header(rows: Rows) -> int | None:
    """A row that names a time above a date; failing that, any names just above dated numbers."""
    named = [(at, r) for at, r in enumerate(rows) if 1 < len(r) < 1000 and any(r[1:])]
    named = [(at, r) for at, r in named if _is_names(r) and not _is_zone_title(r)]
    for at, row in named:
        below = [each for each in rows[at + 1 :] if any(each)][:4]
        for pairs in (zip(row, each, strict=False) for each in below):
            if any(TIME.search(words(name)) and _is_moment(cell, name) for name, cell in pairs):
                return at
    for at, _ in named:
        first = next((row for row in rows[at + 1 :] if any(row)), [""])
        if _is_moment(first[0], "") and any(_NUMBER.fullmatch(c.strip()) for c in first[1:]):
            return at
    return next((at for at, row in named if "time" in map(words, row)), None)


def _blocks(path: Path, grid: Grid) -> Iterator[Table]:
    """The dated rows under each header: a file may go on under the same one, or another."""
    names, at = _names(grid.header), _date_column(grid)
    blocks: dict[tuple[str, ...], list[int]] = defaultdict(list, {names: []})
    for index, row in enumerate(grid.rows):
        cell = row[at] if at < len(row) else ""
        if _DATED.match(cell):
            blocks[names].append(index)
        elif not _is_names(row):
            is_total = any(map(_SUMMARY.match, row)) or (not cell and row is grid.rows[-1])
            if not is_total and sum(bool(each.strip()) for each in row) > 1:
                blocks[names].append(index)
        elif not blocks[names] and any(re.search(r"wh?\b", each, re.I) for each in row[1:]):
            units = [*row, *[""] * len(names)]
            names = _names([f"{n} {u}" if n else n for n, u in zip(names, units, strict=False)])
        elif TIME.search(words(cell)) and sum(map(bool, row)) == sum(map(bool, grid.header)):
            names = _names(row)
    for header, rows in [block for block in blocks.items() if block[1]] or [(names, [])]:
        whole = Table(path, list(header), grid.rows, grid.lines, grid.delimiter, grid.line_word)
        table = whole.only(rows)
        table.check_shape()
        yield table


def _names(row: list[str]) -> tuple[str, ...]:
    names = [" ".join(cell.split()) for cell in row]
    names[0] = names[0] or "row"
    return tuple(f"{n} #{at + 1}" if n and n in names[:at] else n for at, n in enumerate(names))


def _date_column(grid: Grid) -> int:
    for row in grid.rows[:5]:
        for at, (name, cell) in enumerate(zip(grid.header, row, strict=False)):
            if _is_moment(cell, name):
                return at
    return next((at for at, name in enumerate(grid.header) if TIME.search(words(name))), 0)


def time_columns(table: Table) -> tuple[list[str], list[str]]:
    """Those with dates, and those with only a time of day."""
    first = [(n, c.strip()) for n, c in zip(table.header, table.rows[0], strict=False) if n]
    dates = [name for name, cell in first if _is_moment(cell, name)]
    clocks = [
        name
        for name, cell in first
        if (is_clock(cut_range(cell)[0]) and "duration" not in words(name))
        or (cell.isdigit() and re.fullmatch(r"hour( \w+)?|he", words(name)))
    ]
    return dates or [n for n in table.header if TIME.search(words(n))][:1], clocks


def _channels(table: Table, title_unit: str, title_zone: str) -> Iterator[Channel]:
    dates, clocks = time_columns(table)
    others = [name for name in table.header if name not in ("", "row", *dates, *clocks)]
    units = [name for name in others if _UNIT_COLUMN.fullmatch(words(name))]
    zones = [name for name in others if _ZONE_LABEL.fullmatch(name)]
    keys = [name for name in others if _KEY.fullmatch(words(name))]
    labels = units + zones + keys
    columns = [n for n in others if n not in labels and not _NOT_VALUES.search(words(n))]
    if not columns:
        columns, keys = keys, []
    sample = table.only(range(0, len(table.rows), 1 + len(table.rows) // 200))
    columns = [name for name in columns if _has_numbers(sample.texts(name))] or columns
    keys = [key for key in keys if words(key) in ("series", "entity id") or _varies(table, key)]
    for key, part in _parts(table, keys):
        stated = {text for name in units for text in part.texts(name) if text}
        zone = " and ".join(sorted({t for n in zones for t in part.texts(n) if t})) or title_zone
        for column in columns:
            is_plain = key and words(column) in ("state", "value")
            name = key if is_plain else f"{key} {column}".strip()
            yield Channel(name, part, column, " and ".join(sorted(stated)) or title_unit, zone)


def _varies(table: Table, column: str) -> bool:
    return len({words(text) for text in set(table.texts(column))}) > 1


def _has_numbers(texts: list[str]) -> bool:
    known = [text[:40] for text in texts if text.lower() not in MISSING]
    return not known or any(map(_NUMBER.fullmatch, known))


def _parts(table: Table, keys: list[str]) -> list[tuple[str, Table]]:
    rows = defaultdict(list)
    for row, key in enumerate(zip(*map(table.texts, keys), strict=True)):
        rows[" ".join(" ".join(key).split())].append(row)
    if len(rows) > _MAX_SERIES:
        raise InputError(f"{table.path}: holds more than {_MAX_SERIES} series")
    return [(key, table.only(each)) for key, each in rows.items()] or [("", table)]
