"""Finds a table's header by what lies below it: dates beside numbers."""

import re
from itertools import pairwise

from edge.files.exports.cells import is_number, is_written_date
from edge.files.exports.names import words
from edge.files.exports.split_times import names_date_parts
from edge.files.exports.wide import date_columns, slot_columns
from edge.files.grid import NO_HEADER, Rows
from edge.files.moments import is_date
from edge.files.numbers import MISSING

_MAX_COLUMNS = 2000
_UNIT_OR_FORMAT = re.compile(
    r"\W*([km]?(wh?|var?h?)|[%av]|\S{1,4}/[km]wh|(dd|mm|yyyy)\W.*)\W*", re.I
)


def find_header(rows: Rows) -> int | None:
    """A title block may have dates and numbers too, but not row after row of them."""
    filled = [at for at, row in enumerate(rows) if any(map(str.strip, row))]
    for at in filled:
        if date_columns(rows[at]) or (len(rows[at]) <= _MAX_COLUMNS and names_date_parts(rows[at])):
            return at
    filled = [at for at in filled if len(rows[at]) <= _MAX_COLUMNS]
    data = [at for at in filled if _is_data(rows[at])]
    if not data:
        return next((at for at in filled if _is_bare_header(rows[at])), None)
    following = dict(pairwise(filled))
    typical = next((at for at in data if following.get(at) in data), data[-1])
    first = next(at for at in data if _shape(rows[at]) == _shape(rows[typical]))
    above = [at for at in filled if at < first and is_names(rows[at]) and any(rows[at][1:])]
    if not above:
        return NO_HEADER if first == filled[0] else None
    above = [at for at in above if 2 * _filled(rows[at]) >= _filled(rows[first])] or above
    at = above[-1]
    if above[-2:-1] == [at - 1] and _is_second_row(rows[at], rows[at - 1], rows[first]):
        at -= 1
    return rows.index(rows[at])


def is_names(row: list[str]) -> bool:
    if any(map(is_written_date, row)):
        return False
    return not any(map(is_number, row)) or bool(slot_columns(row))


def _is_second_row(row: list[str], above: list[str], data: list[str]) -> bool:
    """Of a header: units such as `[dd.MM.yyyy],[Wh]`, or anything that leaves the dates unnamed."""
    cells = [cell for cell in row if cell.strip()]
    if all(map(_UNIT_OR_FORMAT.fullmatch, cells)):
        return len(above) >= len(cells)
    dated = (
        at for at, cell in enumerate(data[: min(len(row), len(above))]) if is_written_date(cell)
    )
    return _filled(above) > len(cells) and any(above[at] and not row[at] for at in dated)


def _is_data(row: list[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    dates = [at for at, cell in enumerate(cells) if is_written_date(cell)]
    if dates[:1] == [0] and len(row) > 1:
        return True
    dates = dates or [at for at, cell in enumerate(cells) if is_number(cell) and is_date(cell)][:1]
    others = (cell for at, cell in enumerate(cells) if at not in dates)
    return bool(dates) and any(is_number(cell) or cell.lower() in MISSING for cell in others)


def _shape(row: list[str]) -> list[tuple[int, bool]]:
    """Where its dates and numbers are."""
    cells = enumerate(row)
    return [(at, is_number(cell)) for at, cell in cells if is_number(cell) or is_written_date(cell)]


def _is_bare_header(row: list[str]) -> bool:
    """With no sound row below, so that the error can say what is wrong with the first."""
    return any(row[1:]) and "time" in map(words, row)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)
