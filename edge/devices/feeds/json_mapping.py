"""Finds timed values in any JSON document, by the paths and formats of a feed's `api`."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, tzinfo
from itertools import pairwise, repeat
from math import isfinite
from typing import NamedTuple

from edge.devices.json_path import check_path, extract
from edge.errors import LinkError
from edge.site.links.api import Api
from edge.timeline import MINUTE, stamp

UNIX_PER_SECOND = {"unix": 1, "unix_ms": 1000}


class Row(NamedTuple):
    time: datetime
    end: datetime | None
    value: float | None


class Span(NamedTuple):
    start: float
    minutes: float
    value: float


class Mapping:
    def __init__(self, api: Api, zone: tzinfo) -> None:
        """Raises ValueError for settings that cannot work."""
        if api.time is None or api.value is None:
            raise ValueError('"json" needs the paths `time` and `value`')
        for path in (api.rows, api.time, api.end, api.value, api.next):
            check_path(path or "")
        if api.time_format not in ("iso", *UNIX_PER_SECOND) and "%" not in api.time_format:
            raise ValueError('`time_format` is "iso", "unix", "unix_ms" or like "%d.%m.%Y %H:%M"')
        if api.end and (api.minutes or api.stamps == "end"):
            raise ValueError("with `end`, leave out `minutes` and `stamps`")
        self._api, self._zone, self._time, self._value = api, zone, api.time, api.value

    def rows(self, document: object) -> list[Row]:
        """One bad row does not spoil the others, but all of them mean a wrong mapping."""
        cells = list(self._cells(document))
        rows = [
            Row(moment, self._moment(end), _number(value))
            for time, end, value in cells
            if (moment := self._moment(time))
        ]
        if cells and not rows:
            raise LinkError(f"no row has a time at `{self._time}` in the `time_format` given")
        return rows

    def spans(self, rows: list[Row]) -> list[Span]:
        """Oldest first. Unless the mapping gives a length, it is the step to the nearest row."""
        by_label = _by_moment(rows)
        labels = sorted(by_label)
        steps = [later - earlier for earlier, later in pairwise(labels)]
        spans = []
        for index, label in enumerate(labels):
            row = by_label[label]
            if row.value is None:
                continue
            if self._api.end:
                seconds = _seconds_until(row.end, label) if row.end else 0
            elif self._api.minutes:
                seconds = self._api.minutes * MINUTE
            else:
                seconds = min(steps[max(index - 1, 0) : index + 1], default=0)
            if 1 <= seconds / MINUTE <= 1440:
                start = label - seconds if self._api.stamps == "end" else label
                spans.append(Span(start, seconds / MINUTE, row.value))
        if rows and all(row.value is None for row in rows):
            raise LinkError(f"no row has a number at `{self._value}`")
        if rows and not spans:
            raise LinkError("no row lasts from a minute to a day; check `end`, or give `minutes`")
        return spans

    def _cells(self, document: object) -> Iterator[tuple[object, object, object]]:
        if (found := extract(document, self._api.rows or "")) is None:
            raise LinkError(f"the reply has nothing at `{self._api.rows or ''}`")
        for item in found if isinstance(found, list) else [found]:
            time, value = extract(item, self._time), extract(item, self._value)
            end = extract(item, self._api.end) if self._api.end else None
            if not isinstance(time, list):
                yield time, end, value
            elif isinstance(value, list) and len(value) == len(time):
                ends = end if isinstance(end, list) else repeat(None)
                yield from zip(time, ends, value, strict=False)
            else:
                raise LinkError(f"`{self._value}` is not a list as long as `{self._time}`")

    def _moment(self, cell: object) -> datetime | None:
        form = self._api.time_format
        with suppress(ValueError, OverflowError, OSError, re.error):
            if form in UNIX_PER_SECOND:
                number = _number(cell)
                return None if number is None else stamp(number / UNIX_PER_SECOND[form])
            if form == "iso":
                moment = datetime.fromisoformat(cell if isinstance(cell, str) else "")
            else:
                moment = datetime.strptime(str(cell), form)  # noqa: DTZ007
            return moment if moment.tzinfo else moment.replace(tzinfo=self._zone)
        return None


def _by_moment(rows: list[Row]) -> dict[float, Row]:
    """A wall time that comes again, on the night the clocks go back, is the later of the two."""
    is_newest_first = bool(rows) and rows[0].time > rows[-1].time
    found: dict[float, Row] = {}
    for row in reversed(rows) if is_newest_first else rows:
        is_repeat = row.time.timestamp() in found
        found[row.time.replace(fold=int(is_repeat)).timestamp()] = row
    return found


def _seconds_until(end: datetime, start: float) -> float:
    lengths = (end.replace(fold=fold).timestamp() - start for fold in (0, 1))
    return min((seconds for seconds in lengths if seconds > 0), default=0)


def _number(cell: object) -> float | None:
    if isinstance(cell, int | float | str) and not isinstance(cell, bool):
        with suppress(ValueError, OverflowError):
            return float(cell) if isfinite(float(cell)) else None
    return None
