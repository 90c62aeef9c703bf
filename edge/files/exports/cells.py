"""What a cell holds, as far as its text alone can tell."""

import re

from edge.files.exports.names import TIME, cut_range, words
from edge.files.moments import is_clock, is_date

SUMMARY = re.compile(
    r"\W*(grand |sub)?(totaa?l|sum|somm|gesamt|razem|yhteens|celkem|i alt|average|mean|avg|min|max"
    r"|count)",
    re.I,
)
_NUMBER = re.compile(r"[-+−($€£\s=\"']*\d[\d\s.,'’]*(e[-+]?\d+)?[-)$€£\"\s]*([kM]?Wh?)?", re.I)  # noqa: RUF001
_UNIT_IN_NAME = re.compile(r"\b[km]?wh?\b")
# "7", "HE07", "2A" in a day that has the hour twice, or "07 - 08".
_ORDINAL = re.compile(
    r"(?:h|he|hr|hour|ora|p|q)? ?(\d{1,3})(?:\.0|[abx*]|\s?[-–]\s?\d\d?)?h?", re.I
)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()[:60])) and not is_written_date(cell)


def is_written_date(cell: str) -> bool:
    text = cut_range(cell.strip())[0]
    return not (_NUMBER.fullmatch(text[:60]) and text.count(".") < 2) and is_date(text)


def is_moment(cell: str, name: str) -> bool:
    """A number, such as Unix time, is one only under a name that speaks of time."""
    if is_written_date(cell):
        return True
    return bool(TIME.search(words(name))) and not has_unit(name) and is_date(cell.strip())


def is_time_of_day(cell: str) -> bool:
    return is_clock(cut_range(cell.strip())[0])


def has_unit(name: str) -> bool:
    return bool(_UNIT_IN_NAME.search(words(name)))


def ordinal(cell: str) -> int | None:
    """The number of an hour or another interval within its day."""
    match = _ORDINAL.fullmatch(cell.strip())
    return int(match[1]) if match else None
