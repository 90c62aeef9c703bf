"""Finds timed values in any JSON document, by the paths and formats of a feed's `api`."""

from collections.abc import Iterator
from datetime import date, datetime, tzinfo
from itertools import pairwise, repeat
from typing import NamedTuple

from edge.devices.feeds.json_cells import UNIX_PER_SECOND, read_numbers, read_time
from edge.devices.feeds.json_days import read_split_times
from edge.devices.json_path import as_text, check_path, extract
from edge.errors import LinkError
from edge.runtime.complaints import words_of
from edge.site.links.api import Api
from edge.timeline import MINUTE, stamp


class Row(NamedTuple):
    # The row's time, which is its start or its end.
    label: float
    end: float | None
    value: float | None
    # As the service sent it.
    item: object


class TimedValue(NamedTuple):
    start: float
    minutes: float
    value: float


class Spans(NamedTuple):
    oldest_first: list[TimedValue]
    # Why some times were left out.
    doubt: str | None


class _Cells(NamedTuple):
    time: object
    end: object
    value: object
    item: object


class JsonMapping:
    def __init__(self, api: Api, zone: tzinfo) -> None:
        """Raises ValueError for settings that cannot work."""
        if api.time is None or api.value is None:
            raise ValueError('"json" needs the paths `time` and `value`')
        self._lists = api.rows if isinstance(api.rows, tuple) else (api.rows or "",)
        self._where = {path: as_text(value) for path, value in (api.where or {}).items()}
        for path in (*self._lists, *self._where, api.date, api.time, api.end, api.value, api.next):
            check_path(path or "")
        if api.time_format not in ("iso", *UNIX_PER_SECOND) and "%" not in api.time_format:
            raise ValueError('`time_format` is "iso", "unix", "unix_ms" or like "%d.%m.%Y %H:%M"')
        if api.end and (api.minutes or api.stamps == "end"):
            raise ValueError("with `end`, leave out `minutes` and `stamps`")
        if api.end and api.date:
            raise ValueError("with `date`, leave out `end`; `minutes` can give a row's length")
        self._api, self._zone, self._time, self._value = api, zone, api.time, api.value

    def rows(self, document: object) -> list[Row]:
        """One bad row does not spoil the others, but all of them mean a wrong mapping."""
        cells = [each for item in self._items(document) for each in self._cells(item)]
        moments = self._moments(cells, document)
        timed = [(moment, each) for moment, each in zip(moments, cells, strict=True) if moment]
        if cells and not timed:
            day = f" and a day at `{self._api.date}`" if self._api.date else ""
            raise LinkError(f"no row has a time at `{self._time}`{day} in the `time_format` given")
        if timed and timed[0][0] > timed[-1][0]:
            timed.reverse()
        values = read_numbers([each.value for _, each in timed], self._api.decimal)
        rows, seen = [], set()
        for (moment, each), value in zip(timed, values, strict=True):
            if self._api.stamps != "end" and _is_skipped(moment):
                continue
            # A wall time that comes again, on the night the clocks go back, is the later one.
            label = moment.replace(fold=int(moment.timestamp() in seen)).timestamp()
            seen.add(label)
            rows.append(Row(label, _first_after(self._moment(each.end), label), value, each.item))
        return rows

    def spans(self, rows: list[Row]) -> Spans:
        """Unless the mapping gives a length, it is the step to the nearest row."""
        if rows and all(row.value is None for row in rows):
            raise LinkError(f"no row has a number at `{self._value}`")
        agreed, doubt = self._agreed([row for row in rows if row.value is not None])
        labels = sorted({row.label for row in rows})
        steps = [later - earlier for earlier, later in pairwise(labels)]
        spans = []
        for index, label in enumerate(labels):
            if (row := agreed.get(label)) is None or row.value is None:
                continue
            if self._api.end:
                seconds = row.end - label if row.end else 0
            elif self._api.minutes:
                seconds = self._api.minutes * MINUTE
            else:
                seconds = min(steps[max(index - 1, 0) : index + 1], default=0)
            if 1 <= seconds / MINUTE <= 1440:
                start = label - seconds if self._api.stamps == "end" else label
                spans.append(TimedValue(start, seconds / MINUTE, row.value))
        if rows and not spans:
            raise LinkError("no row lasts from a minute to a day; check `end`, or give `minutes`")
        return Spans(spans, doubt)

    def _agreed(self, rows: list[Row]) -> tuple[dict[float, Row], str | None]:
        """A time with two values gets neither. Many such times mean that two series are mixed."""
        agreed: dict[float, Row] = {}
        conflicts: dict[float, tuple[Row, Row]] = {}
        for row in rows:
            if (first := agreed.setdefault(row.label, row)).value != row.value:
                conflicts[row.label] = first, row
        if not conflicts:
            return agreed, None
        first, second = conflicts[min(conflicts)]
        words = (
            f"rows conflict at {len(conflicts)} of {len(agreed)} times: "
            f"{stamp(first.label, self._zone):%F %R} has {first.value:g} and {second.value:g}; "
            f"choose one series with `where`{self._example(first.item, second.item)}"
        )
        if 2 * len(conflicts) >= len(agreed):
            raise LinkError(words)
        return {label: row for label, row in agreed.items() if label not in conflicts}, words

    def _example(self, one: object, other: object) -> str:
        """The first field of text that tells two rows apart."""
        if isinstance(one, dict) and isinstance(other, dict):
            for key, text in one.items():
                is_mapped = key in (self._api.date, self._time, self._api.end, self._value)
                if isinstance(text, str) and text != other.get(key) and not is_mapped:
                    return f', such as {{ {key} = "{text}" }} or "{other.get(key)}"'
        return ""

    def _items(self, document: object) -> list[object]:
        found = [part for path in self._lists if (part := extract(document, path)) is not None]
        if not found:
            words = words_of(document)
            raise LinkError(
                f"the reply has nothing at `{'`, `'.join(self._lists)}`"
                + (f"; it says: {words}" if words else "")
            )
        items = [item for part in found for item in (part if isinstance(part, list) else [part])]
        for path, wanted in self._where.items():
            texts = [as_text(extract(item, path)) for item in items]
            if items and wanted not in texts:
                there = ", ".join(sorted(set(texts) - {"None"})) or "nothing there"
                raise LinkError(f'no row has "{wanted}" at `{path}`; the rows have {there}')
            items = [item for item, text in zip(items, texts, strict=True) if text == wanted]
        return items

    def _cells(self, item: object) -> Iterator[_Cells]:
        time, value = extract(item, self._time), extract(item, self._value)
        end = extract(item, self._api.end) if self._api.end else None
        if not isinstance(time, list):
            yield _Cells(time, end, value, item)
        elif isinstance(value, list) and len(value) == len(time):
            ends = end if isinstance(end, list) else repeat(None)
            yield from map(_Cells, time, ends, value, repeat(item))
        else:
            raise LinkError(f"`{self._value}` is not a list as long as `{self._time}`")

    def _moments(self, cells: list[_Cells], document: object) -> list[datetime | None]:
        if not (path := self._api.date):
            return [self._moment(each.time) for each in cells]
        shared = self._day(extract(document, path))
        pairs = [(self._day(extract(each.item, path)) or shared, each.time) for each in cells]
        return read_split_times(pairs, self._zone, self._api.stamps == "end")

    def _day(self, cell: object) -> date | None:
        is_unix = self._api.time_format in UNIX_PER_SECOND
        moment = self._moment(cell if is_unix else as_text(cell))
        # The first and last years stand for "never", and have no days beside them.
        if moment is None or moment.year in (date.min.year, date.max.year):
            return None
        # A local midnight may be written in UTC, and a plain date as a midnight in any zone.
        return (moment.astimezone(self._zone) if moment.hour else moment).date()

    def _moment(self, cell: object) -> datetime | None:
        return read_time(cell, self._api.time_format, self._zone)


def _is_skipped(moment: datetime) -> bool:
    """Whether it is in the hour that spring leaves out, for which some services keep a row."""
    return moment.timestamp() > moment.replace(fold=1).timestamp()


def _first_after(end: datetime | None, start: float) -> float | None:
    readings = [end.replace(fold=fold).timestamp() for fold in (0, 1)] if end else []
    return min((moment for moment in readings if moment > start), default=None)
