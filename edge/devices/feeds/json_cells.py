"""Reads the times and numbers in a feed's rows, however the service writes them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from math import isfinite

from edge.errors import LinkError
from edge.timeline import MINUTE, stamp

UNIX_PER_SECOND = {"unix": 1, "unix_ms": 1000}
_END_OF_DAY = re.compile(r"(?<=[T ])24(?=:00)")
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[\s'](?=\d{3})")
_POINT_DECIMAL = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?([eE][-+]?\d+)?")
_COMMA_DECIMAL = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?")


def read_time(cell: object, form: str, zone: tzinfo) -> datetime | None:
    """
    >>> from datetime import UTC
    >>> print(read_time("2026-05-04T24:00", "iso", UTC), read_time(1801, "unix", UTC))
    2026-05-05 00:00:00+00:00 1970-01-01 00:30:00+00:00
    """
    with suppress(ValueError, OverflowError, OSError, re.error):
        if form in UNIX_PER_SECOND:
            number = _finite(cell)
            return None if number is None else _on_the_minute(stamp(number / UNIX_PER_SECOND[form]))
        text, is_next_day = _END_OF_DAY.subn("00", str(cell).strip(), 1)
        if form == "iso":
            moment = datetime.fromisoformat(text if isinstance(cell, str) else "")
        else:
            moment = datetime.strptime(text, form)  # noqa: DTZ007
        moment = _on_the_minute(moment + timedelta(days=is_next_day))
        return moment if moment.tzinfo else moment.replace(tzinfo=zone)
    return None


def read_numbers(cells: Sequence[object], decimal: str | None) -> list[float | None]:
    """Where a mark could as well group thousands, the other cells show what it is.

    >>> read_numbers(["1,250", "0,5", "1 200,5", 3, "n/a"], None)
    [1.25, 0.5, 1200.5, 3.0, None]
    """
    texts = {cell: _bare(cell) for cell in cells if isinstance(cell, str)}
    decimal = decimal or _decimal_mark(list(texts.values()))
    return [_finite(_plain(texts[c], decimal) if isinstance(c, str) else c) for c in cells]


def _on_the_minute(moment: datetime) -> datetime:
    """Some services start an interval a second late, and others end it a second early."""
    past = moment.second + moment.microsecond / 1e6
    late = past - MINUTE * round(past / MINUTE)
    return moment - timedelta(seconds=late) if late and abs(late) <= 1 else moment


def _bare(text: str) -> str:
    return _THOUSANDS_SPACE.sub("", text.strip()).replace("−", "-")


def _marks(text: str) -> set[str]:
    """The decimal marks with which the text is a number."""
    forms = {"point": _POINT_DECIMAL, "comma": _COMMA_DECIMAL}
    return {mark for mark, form in forms.items() if form.fullmatch(text)}


def _decimal_mark(texts: list[str]) -> str:
    certain = {mark for text in texts if len(marks := _marks(text)) == 1 for mark in marks}
    if len(certain) == 1:
        return certain.pop()
    for text in texts:
        if "," in text and len(_marks(text)) > 1:
            raise LinkError(
                f'"{text[:40]}" may mark decimals or thousands; set `decimal` to "comma" or "point"'
            )
    return "point"


def _plain(text: str, decimal: str) -> str:
    if not (marks := _marks(text)):
        return ""
    if marks == {"comma"} or (decimal == "comma" and decimal in marks):
        return text.replace(".", "").replace(",", ".")
    return text.replace(",", "")


def _finite(cell: object) -> float | None:
    if isinstance(cell, int | float | str) and not isinstance(cell, bool):
        with suppress(ValueError, OverflowError):
            return float(cell) if isfinite(float(cell)) else None
    return None
