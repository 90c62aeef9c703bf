"""Times that a table spreads over several columns or rows, put back together."""

import re
from dataclasses import replace

from edge.files.exports.cells import is_time_of_day, is_written_date
from edge.files.exports.names import TIME, words
from edge.files.table import TextTable

_DATE_PARTS = (
    r"year|jahr|jaar|annee|ann?o|ar|rok",
    r"month|monat|maand|mois|mese?|man[ae]d",
    r"day|tag|dag|jour|dia|giorno",
)
_CLOCK_PARTS = (r"hour|stunde|uur|heure|h?ora", r"min(ut[eo]s?|uut)?")
_FOUR_DIGITS = re.compile(r"([01]\d|2[0-4])[0-5][05]")


def names_date_parts(header: list[str]) -> bool:
    return bool(_columns(header, _DATE_PARTS))


def with_whole_times(table: TextTable) -> TextTable:
    if parts := _columns(table.header, _DATE_PARTS):
        table = _merged(table, parts, "date", "{:0>4}-{:0>2}-{:0>2}")
    if parts := _columns(table.header, _CLOCK_PARTS):
        table = _merged(table, parts, "time", "{:0>2}:{:0>2}")
    first = table.rows[0]
    for at, (name, cell) in enumerate(zip(table.header, first, strict=False)):
        if _FOUR_DIGITS.fullmatch(cell) and TIME.search(words(name)):
            texts = table.texts(name)
            if all(map(_FOUR_DIGITS.fullmatch, texts)) and any(text < "0100" for text in texts):
                table = _rewritten(table, at, [f"{text[:2]}:{text[2:]}" for text in texts])
        elif is_written_date(cell) and ":" not in cell and any(map(is_time_of_day, first)):
            table = _filled_down(table, at)
    return table


def _columns(header: list[str], patterns: tuple[str, ...]) -> list[str]:
    found = [next((n for n in header if re.fullmatch(each, words(n))), "") for each in patterns]
    return found if all(found) else []


def _merged(table: TextTable, parts: list[str], name: str, form: str) -> TextTable:
    columns = [table.texts(part) for part in parts]
    if name in map(words, table.header) or not all(column[0].isdigit() for column in columns):
        return table
    texts = [form.format(*cells) for cells in zip(*columns, strict=True)]
    header = [name if each == parts[0] else "" if each in parts else each for each in table.header]
    return replace(_rewritten(table, header.index(name), texts), header=header)


def _filled_down(table: TextTable, at: int) -> TextTable:
    """A date may stand only on the first row of its day."""
    texts = table.texts(table.header[at])
    if all(texts):
        return table
    for row in range(1, len(texts)):
        texts[row] = texts[row] or texts[row - 1]
    return _rewritten(table, at, texts)


def _rewritten(table: TextTable, at: int, texts: list[str]) -> TextTable:
    rows = [[*row[:at], text, *row[at + 1 :]] for row, text in zip(table.rows, texts, strict=True)]
    return replace(table, rows=rows)
