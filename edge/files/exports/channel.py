"""One series of a file: a column, in the rows that belong to it."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.files.exports.names import words
from edge.files.exports.publishers import Publisher
from edge.files.exports.roles import NO_FLOW
from edge.files.exports.time_columns import TimeColumns
from edge.files.numbers import MISSING, parse_numbers
from edge.files.table import TextTable
from edge.timeline import Floats

_SUFFIX = re.compile(r"(?<=[\d\s])[kKM]?Wh?$")


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    role: str
    table: TextTable
    column: str
    times: TimeColumns
    publisher: Publisher
    # What a column of units or a title says; and the same of the time zone.
    unit_text: str
    zone_text: str

    @cached_property
    def is_empty(self) -> bool:
        return all(text.lower() in MISSING for text in self._texts())

    @cached_property
    def suffixes(self) -> set[str]:
        """Units that follow the numbers."""
        matches = (_SUFFIX.search(text) for text in self.table.texts(self.column) if "W" in text)
        return {match[0] for match in matches if match}

    @cached_property
    def numbers(self) -> Floats:
        """By row, and NaN where missing."""
        table, texts = self.table, self._texts()
        if self.suffixes:
            texts = [_SUFFIX.sub("", text) for text in texts]
        fail = table.failing(self.column)
        return np.array(parse_numbers(texts, table.delimiter, table.hints, fail))

    def _texts(self) -> list[str]:
        """A blank is zero in a row that says that nothing was used."""
        texts = self.table.texts(self.column)
        if "" not in texts:
            return texts
        cells = {
            cell for t, row in zip(texts, self.table.rows, strict=True) if not t for cell in row
        }
        remarks = {cell for cell in cells if cell[:1].isalpha() and NO_FLOW.search(words(cell))}
        rows = zip(texts, self.table.rows, strict=True)
        return [text or ("" if remarks.isdisjoint(row) else "0") for text, row in rows]
