"""A table with a row for each day and a column for each time of day, or the other way round."""

import re
from dataclasses import replace
from itertools import pairwise

from edge.errors import InputError
from edge.files.exports.cells import is_time_of_day, is_written_date, ordinal
from edge.files.exports.time_columns import LEAST_DAY_HOURS
from edge.files.table import TextTable

VALUE = "value"
_FEWEST_SLOTS = 12
_MAX_VALUES = 3_000_000
_DRESS = re.compile(r" #\d+$|[\s_(\[]*(?<![a-z])([km]?wh?)(?![a-z])[\s_)\]]*", re.I)


def date_columns(header: list[str]) -> dict[int, str]:
    """Of a header that names what its rows are, and then goes on with nothing but dates."""
    names = [name for name in header if name.strip()]
    if len(names) <= _FEWEST_SLOTS or is_written_date(header[0]):
        return {}
    if not all(map(is_written_date, names[-_FEWEST_SLOTS - 1 : -1])):
        return {}
    return {at: name for at, name in enumerate(header) if is_written_date(name)}


def slot_columns(header: list[str]) -> dict[int, str]:
    """The time of day or the interval's number that each such column is for."""
    labels = {at: _DRESS.sub("", name).strip() for at, name in enumerate(header)}
    clocks = {at: label for at, label in labels.items() if is_time_of_day(label)}
    if len(clocks) >= _FEWEST_SLOTS:
        return clocks
    numbers = {at: n for at, label in labels.items() if (n := ordinal(label)) is not None}
    counts_up = sum(b == a + 1 for a, b in pairwise(numbers.values())) >= len(numbers) - 3
    return (
        {at: labels[at] for at in numbers} if counts_up and len(numbers) >= LEAST_DAY_HOURS else {}
    )


def melted(table: TextTable, slots: dict[int, str], name: str) -> TextTable:
    """A row for each value. The last two columns are the slot, under `name`, and the value."""
    if len(slots) * len(table.rows) > _MAX_VALUES:
        raise InputError(f"{table.path}: is over the limit of {_MAX_VALUES:,} values")
    others = [at for at in range(len(table.header)) if at not in slots]
    units = {unit for at in slots for unit in _DRESS.findall(table.header[at]) if unit}
    rows, lines = [], []
    for row, line in zip(table.rows, table.lines, strict=True):
        labels = [row[at] if at < len(row) else "" for at in others]
        values = [
            (slot, row[at]) for at, slot in slots.items() if at < len(row) and row[at].strip()
        ]
        rows += [[*labels, *value] for value in values]
        lines += [line] * len(values)
    if not rows:
        raise InputError(f"{table.path}: every value is missing")
    header = [
        *(table.header[at] for at in others),
        name,
        " ".join([VALUE, *sorted(units)]),
    ]
    return replace(table, header=header, rows=rows, lines=lines)
