"""Finds the series in a file, among its titles, units, totals and repeated headers."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from edge.errors import InputError
from edge.files.exports import keys, titles, wide
from edge.files.exports.cells import SUMMARY, has_unit, is_moment, is_number, is_time_of_day
from edge.files.exports.channel import Channel
from edge.files.exports.header import find_header, is_names
from edge.files.exports.names import TIME, words
from edge.files.exports.publishers import publisher_of
from edge.files.exports.roles import NO_FLOW, role_of, series_role
from edge.files.exports.split_times import with_whole_times
from edge.files.exports.time_columns import TimeColumns, find_time_columns
from edge.files.grid import Grid, read_grid
from edge.files.hints import Hints
from edge.files.moments import is_date
from edge.files.numbers import MISSING
from edge.files.table import TextTable

_DATED = re.compile(r"\s*(\d|[^\W\d]{2,9}\.?,? (\d|[A-Za-z]{3,9} \d))")
_NOT_VALUES = re.compile(
    r"\b(account|id|number|notes?|quality|status|duration|currency)\b|^(meter|nmi|channel|type)$"
)
_IDENTIFIER = re.compile(r"\W*\d{7,}(\.0)?\W*|\d{1,3}([\s.,]\d{3}){3,}|\d[.,]\d+E\+\d\d")
_UNIT = re.compile(r"[km]?(wh?|va?rh?)|\S{1,4} ?/ ?[km]wh", re.I)
_MAX_CHANNELS = 5000


def read_channels(path: Path, hints: Hints) -> tuple[str, list[Channel]]:
    """The kind of file, and its series."""
    if (grid := read_grid(path, find_header, hints)) is None:
        raise InputError(f"{path}: found no header row with dates and numbers below it")
    unit, zone = titles.unit_in(grid.titles), titles.zone_title(grid.titles)
    tables = _blocks(path, grid, hints)
    return grid.kind, [each for table in tables for each in _channels(table, unit, zone)]


def _blocks(path: Path, grid: Grid, hints: Hints) -> Iterator[TextTable]:
    """The dated rows under each header: a file may go on under the same one, or another."""
    names, at = _names(grid.header), _date_column(grid)
    blocks: dict[tuple[str, ...], list[int]] = defaultdict(list, {names: []})
    are_dated_above = bool(wide.date_columns(grid.header))
    for index, row in enumerate(grid.rows):
        cell = row[at] if at < len(row) else ""
        if _DATED.match(cell) or (are_dated_above and not SUMMARY.match(row[0])):
            blocks[names].append(index)
        elif not is_names(row):
            is_last = not cell and row is grid.rows[-1] and not any(map(is_time_of_day, row))
            is_total = is_last or any(map(SUMMARY.match, row))
            if not is_total and sum(bool(each.strip()) for each in row) > 1:
                blocks[names].append(index)
        elif not blocks[names] and any(re.search(r"wh?\b", each, re.I) for each in row[1:]):
            units = [*row, *[""] * len(names)]
            names = _names([f"{n} {u}" if n else n for n, u in zip(names, units, strict=False)])
        elif _is_another_header(row, grid.header, at):
            names = _names(row)
    for header, rows in [block for block in blocks.items() if block[1]] or [(names, [])]:
        whole = TextTable(
            path, list(header), grid.rows, grid.lines, grid.delimiter, grid.line_word, hints
        )
        table = whole.only(rows)
        table.check_shape()
        yield table


def _is_another_header(row: list[str], header: list[str], at: int) -> bool:
    name = "".join(row[at : at + 1])
    is_time = bool(TIME.search(words(name))) or name == header[at]
    return is_time and sum(map(bool, row)) == sum(map(bool, header))


def _names(row: list[str]) -> tuple[str, ...]:
    names = [" ".join(cell.split()) for cell in row]
    names[0] = names[0] or "row"
    firsts = {name: at for at, name in reversed(list(enumerate(names)))}
    return tuple(f"{n} #{at + 1}" if n and at > firsts[n] else n for at, n in enumerate(names))


def _date_column(grid: Grid) -> int:
    rows = [list(zip(grid.header, row, strict=False)) for row in grid.rows[:5]]
    dated = (at for row in rows for at, (name, cell) in enumerate(row) if is_moment(cell, name))
    named = (at for at, name in enumerate(grid.header) if TIME.search(words(name)))
    counted = (at for row in rows for at, (_, cell) in enumerate(row) if is_date(cell))
    return next(dated, next(named, next(counted, 0)))


def _channels(table: TextTable, title_unit: str, title_zone: str) -> Iterator[Channel]:
    if slots := wide.date_columns(table.header):
        table = wide.melted(table, slots, "start")
    elif slots := wide.slot_columns(table.header):
        table = wide.melted(table, slots, "time of day")
    table = with_whole_times(table)
    publisher, times = publisher_of(table.header), find_time_columns(table)
    table = _without_subtotals(table, times)
    others = [name for name in table.header if name not in ("", "row", *times.names)]
    sample = table.only(range(0, len(table.rows), 1 + len(table.rows) // 200))
    units = [name for name in others if _holds_units(name, sample.texts(name))]
    zones = [name for name in others if titles.ZONE_LABEL.fullmatch(name)]
    columns = table.header[-1:] if slots else [n for n in others if n not in units + zones]
    columns = _value_columns(sample, columns)
    labels = [name for name in others if name not in zones and [name] != columns]
    key_names = keys.key_columns(table, times.texts(table), labels)
    columns = [name for name in columns if name not in key_names]
    parts = keys.split(table, key_names)
    if len(parts) * len(columns) > _MAX_CHANNELS:
        raise InputError(f"{table.path}: holds more than {_MAX_CHANNELS:,} series")
    caption = _caption(table, [name for name in labels if name not in units + columns + key_names])
    at_the_meter = {"load": "import"} if publisher.is_grid_meter else {}
    if at_the_meter and "export" not in map(role_of, columns):
        at_the_meter["pv"] = "export"
    for key, part in parts:
        stated = {text for name in units for text in set(part.texts(name))}
        unit = " and ".join(sorted(text for text in stated if text.lower() not in MISSING))
        zone = " and ".join(sorted({t for n in zones for t in part.texts(n) if t})) or title_zone
        for column in columns:
            label = key or ("" if role_of(column) else caption)
            role = series_role(label, column)
            role = at_the_meter.get(role, role)
            is_plain = label and words(column) in ("state", wide.VALUE)
            name = label if is_plain else f"{label} {column}".strip()
            yield Channel(name, role, part, column, times, publisher, unit or title_unit, zone)


def _without_subtotals(table: TextTable, times: TimeColumns) -> TextTable:
    clocks = table.texts(times.clock) if times.clock else []
    if not (totals := set(filter(SUMMARY.match, set(clocks)))):
        return table
    return table.only([row for row, clock in enumerate(clocks) if clock not in totals])


def _holds_units(name: str, texts: list[str]) -> bool:
    known = {text for text in texts if text.lower() not in MISSING}
    if titles.UNIT_LABEL.fullmatch(words(name)) and not any(map(is_number, known)):
        return " " not in words(name) or "measure" in words(name) or any(map(has_unit, known))
    return bool(known) and all(map(_UNIT.fullmatch, known))


def _value_columns(sample: TextTable, names: list[str]) -> list[str]:
    """Each test gives way if it would leave no column, so that the error is about a value."""
    for test in (_is_not_a_label, _has_numbers, _is_not_an_identifier):
        names = [name for name in names if test(name, sample.texts(name))] or names
    return names


def _is_not_a_label(name: str, _: list[str]) -> bool:
    return has_unit(name) or not _NOT_VALUES.search(words(name))


def _has_numbers(_: str, texts: list[str]) -> bool:
    known = [text for text in texts if text.lower() not in MISSING]
    return not known or any(map(is_number, known))


def _is_not_an_identifier(name: str, texts: list[str]) -> bool:
    is_few = len(set(texts)) <= max(len(texts) // 10, 1)
    return has_unit(name) or not (is_few and all(map(_IDENTIFIER.fullmatch, texts)))


def _caption(table: TextTable, labels: list[str]) -> str:
    """A text in every row that says what the values are, such as "Active Import (kW)"."""
    for name in labels:
        text, *others = set(table.texts(name))
        is_telling = has_unit(text) or role_of(text) in ("import", "export")
        if is_telling and not others and not NO_FLOW.search(words(text)):
            return text
    return ""
