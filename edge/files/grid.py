"""Any file of data as rows of text: CSV, a workbook, XML, JSON or NEM12, or a zip of these."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from edge.errors import InputError, suggest
from edge.files import archives, espi, nem12, records
from edge.files.hints import Hints
from edge.files.text import ZIP_MARK, as_text, read_bytes

MAX_BYTES = 100 * 1024 * 1024
_MAX_LINES = 3_000_000
_MAX_SEPARATORS = 30_000_000
_TITLE_ROWS = 60
_LONGEST_TITLE = 1_000_000
_DELIMITERS = "\t;|,"

Rows = list[list[str]]
# From the first rows, the index of the header among them.
HeaderFinder = Callable[[Rows], int | None]
# The index for a table that starts with its first row of data.
NO_HEADER = -1


@dataclass(frozen=True)
class Grid:
    kind: str
    titles: Rows
    header: list[str]
    rows: Rows
    lines: list[int]
    # Empty where numbers are not typed text, and so have a decimal point.
    delimiter: str = ""
    line_word: str = "line"


def read_grid(path: Path, find_header: HeaderFinder, hints: Hints) -> Grid | None:
    """None if there is no header."""
    data = read_bytes(path, MAX_BYTES)
    if not data or data.isspace():
        raise InputError(f"{path}: is empty")
    if not data.startswith(ZIP_MARK):
        return _from_text(path, as_text(path, data), find_header)
    found = {name: grid for name, grid in _parts(path, data, find_header) if grid}
    if hints.sheet and found:
        if hints.sheet not in found:
            cause = f'has no data in a sheet "{hints.sheet}"; {suggest(hints.sheet, found)}'
            raise InputError(f"{path}: {cause}")
        return found[hints.sheet]
    # Utilities put gas in the same download.
    names = [name for name in found if "gas" not in name.lower()] or list(found)
    if len(names) > 1:
        fix = hints.ask("sheet", "NAME", otherwise="save one of them by itself")
        raise InputError(f"{path}: has data in each of {', '.join(names[:12])}; {fix}")
    return found[names[0]] if names else None


def _parts(path: Path, data: bytes, find: HeaderFinder) -> Iterator[tuple[str, Grid | None]]:
    members = archives.unzip(path, data, MAX_BYTES)
    if "xl/workbook.xml" in members:
        for name, rows in archives.sheets(path, members):
            if nem12.is_nem12(rows[:_TITLE_ROWS]):
                yield name, _from_nem12(path, rows)
            else:
                yield name, _from_rows(f'sheet "{name}"', rows, find, "row")
        return
    if "mimetype" in members or "[Content_Types].xml" in members:
        raise InputError(f"{path}: is not an .xlsx workbook; save it as one, or as CSV")
    for name, content in members.items():
        if name.lower().endswith((".csv", ".txt", ".xml", ".json")) and "__MACOSX" not in name:
            yield name, _from_text(path / name, as_text(path / name, content), find)


def _from_text(path: Path, text: str, find: HeaderFinder) -> Grid | None:
    if text.count("\n") > _MAX_LINES or sum(map(text.count, _DELIMITERS)) > _MAX_SEPARATORS:
        raise InputError(f"{path}: has over {_MAX_LINES:,} lines or {_MAX_SEPARATORS:,} cells")
    opening = "".join(text[:200].split())
    if opening.lower().startswith(("<!doctypehtml", "<html")):
        raise InputError(f"{path}: is a web page; download the data again, or save it as CSV")
    if opening.startswith("<"):
        return _from_rows("Green Button XML", espi.readings(path, text), find, "reading")
    if opening.startswith(("{", "[{", "[]", "[[")):
        rows = records.rows_of(path, text, lambda rows: find(rows) == 0)
        return _from_rows("JSON", rows, find, "record")
    # Line by line, so that a stray quote in a title cannot swallow the header.
    titles = [line[:_LONGEST_TITLE].rstrip("\n") for line in islice(_lines(text), _TITLE_ROWS)]
    try:
        for delimiter in sorted(_DELIMITERS, key=lambda d: -sum(d in line for line in titles)):
            top = [next(_csv_rows([line], delimiter), []) for line in titles]
            if nem12.is_nem12(top):
                return _from_nem12(path, _csv_rows(_lines(text), delimiter), delimiter)
            if (at := find(top)) is not None:
                return _from_csv(path, top, at, islice(_lines(text), at + 1, None), delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: is not CSV: {error}") from None
    return None


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _csv_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _from_nem12(path: Path, rows: Iterable[list[str]], delimiter: str = "") -> Grid:
    grid = Grid("NEM12", [], nem12.HEADER, [], [], delimiter)
    for line, row in nem12.readings(path, rows):
        grid.rows.append(row)
        grid.lines.append(line)
    return grid


def _heading(top: Rows, at: int) -> tuple[Rows, list[str]]:
    """The titles and the header."""
    if at == NO_HEADER:
        return [], [f"column {number + 1}" for number in range(max(map(len, top)))]
    return top[:at], top[at]


def _from_csv(path: Path, top: Rows, at: int, below: Iterable[str], delimiter: str) -> Grid:
    grid = Grid("CSV", *_heading(top, at), [], [], delimiter)
    reader = csv.reader(below, delimiter=delimiter, skipinitialspace=True)
    line = at + 2
    cells: dict[str, str] = {}
    try:
        for row in reader:
            following = at + 2 + reader.line_num
            if following > line + 1 and _has_swallowed_rows(row, grid):
                raise csv.Error
            if _has_content(row):
                # Most cells repeat, and sharing them takes a third of the memory.
                grid.rows.append(list(map(cells.setdefault, row, row)))
                grid.lines.append(line)
            line = following
    except csv.Error:
        cause = "a quote is not closed, or a cell is far too long"
        raise InputError(f"{path}, line {line}: {cause}") from None
    return grid


def _has_swallowed_rows(row: list[str], grid: Grid) -> bool:
    """A cell may run over several lines, but not over lines that are rows themselves."""
    least = max(sum(map(bool, grid.header)) // 2, 1)
    later = (line for cell in row for line in cell.split("\n")[1:])
    return any(
        line.count(grid.delimiter) >= least and re.search(r"\d:\d\d|\d{4}", line) for line in later
    )


def _from_rows(kind: str, rows: Rows, find: HeaderFinder, line_word: str) -> Grid | None:
    if (at := find(rows[:_TITLE_ROWS])) is None:
        return None
    filled = [index for index in range(at + 1, len(rows)) if _has_content(rows[index])]
    # Only in a sheet is the header a row that the user can see.
    lines = [index + (line_word == "row") for index in filled]
    return Grid(kind, *_heading(rows, at), [rows[index] for index in filled], lines, "", line_word)


def _has_content(row: list[str]) -> bool:
    return bool("".join(row).strip()) and not (row[0].startswith("#") and not any(row[1:]))
