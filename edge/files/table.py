"""A file as columns of text, with errors that name the line."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from math import isnan
from pathlib import Path

from edge.errors import InputError
from edge.files.grid import Rows, read_grid
from edge.files.hints import NO_HINTS, Hints
from edge.files.moments import parse_moments
from edge.files.numbers import Fail, parse_numbers


class NoHeader(InputError):
    """The file may be sound, but of another kind."""


@dataclass(frozen=True)
class TextTable:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    line_word: str = "line"
    hints: Hints = NO_HINTS

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, {self.line_word} {self.lines[row]}: {cause}")

    def failing(self, column: str) -> Fail:
        return lambda row, cause: self.error(row, f"{column} {cause}")

    def only(self, rows: Sequence[int]) -> "TextTable":
        return replace(self, rows=[self.rows[r] for r in rows], lines=[self.lines[r] for r in rows])

    def texts(self, column: str) -> list[str]:
        at = self.header.index(column)
        return [row[at].strip() if at < len(row) else "" for row in self.rows]

    def numbers(self, column: str) -> list[float]:
        """NaN where a value is missing."""
        return parse_numbers(self.texts(column), self.delimiter, self.hints, self.failing(column))

    def times(self, column: str, zone: tzinfo) -> list[datetime]:
        """A time with no offset is on the site's wall clock."""
        walls, offsets, _ = parse_moments(self.texts(column), self.hints, self.failing(column))
        return [
            datetime.fromtimestamp(wall, UTC).replace(
                tzinfo=zone if isnan(offset) else timezone(timedelta(seconds=offset))
            )
            for wall, offset in zip(walls.tolist(), offsets.tolist(), strict=True)
        ]

    def check_shape(self) -> None:
        if not self.rows:
            raise InputError(f"{self.path}: has no rows below its header")
        width = len(self.header)
        while width and not self.header[width - 1]:
            width -= 1
        for index, row in enumerate(self.rows):
            if len(row) > width and "".join(row[width:]).strip():
                raise self.error(index, f"{len(row)} values under {width} column names")


def read_table(
    path: Path, is_header: Callable[[list[str]], bool], expected: str, hints: Hints = NO_HINTS
) -> TextTable:
    """The rows below the first one that `is_header` accepts."""

    def find(rows: Rows) -> int | None:
        return next((at for at, r in enumerate(rows) if is_header([*map(column_name, r)])), None)

    if (grid := read_grid(path, find, hints)) is None:
        raise NoHeader(f"{path}: found no header row with {expected}")
    header = [column_name(cell) for cell in grid.header]
    table = TextTable(path, header, grid.rows, grid.lines, grid.delimiter, grid.line_word, hints)
    table.check_shape()
    return table


def column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().lower())
