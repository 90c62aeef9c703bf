"""The records in a JSON document as rows of text, however deep they lie."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from edge.errors import InputError
from edge.files.archives import cell_text
from edge.files.documents import parse_json
from edge.files.moments import is_date

_MAX_DEPTH = 10
_MAX_LISTS = 500
_MAX_FIELDS = 40
_MAX_CELLS = 20_000_000
_SAMPLE = 20
# In a place, the step into a list.
_ITEM = ""
_SLOTS_A_DAY = range(23, 301)
_WITHIN_A_DAY = re.compile(r"hour|time|period|interval|position|slot", re.I)
_LABEL = re.compile(r"(id|channel|meter|register|number)$", re.I)

Fields = dict[str, Any]
Place = tuple[str, ...]


class _Record(NamedTuple):
    fields: Fields
    # What the objects around it say, such as a unit or a direction.
    context: Fields


def rows_of(path: Path, text: str, is_wanted: Callable[[list[list[str]]], bool]) -> list[list[str]]:
    """A header and the longest list of records that `is_wanted`, with the lists beside it."""
    lists: dict[Place, list[_Record]] = defaultdict(list)
    for place, record in _walk(parse_json(path, text), (), {}):
        lists[place].append(record)
        if len(lists) > _MAX_LISTS:
            raise InputError(f"{path}: holds more than {_MAX_LISTS} lists")
    if not lists:
        raise InputError(f"{path}: holds no list of records, each with a time and a value")
    for records in lists.values():
        if "energyratestructure" in records[0].fields:
            raise InputError(f"{path}: is a tariff; convert it with `tidewatt tariff`")
        if "connectionTime" in records[0].fields:
            raise InputError(f"{path}: holds charging sessions; give it as --sessions")
    samples = {place: records[:_SAMPLE] for place, records in lists.items()}
    wanted = [place for place, sample in samples.items() if is_wanted(_rows(path, _alone(sample)))]
    wanted = wanted or [place for place, each in samples.items() if is_wanted(_rows(path, each))]
    longest = max(wanted or lists, key=lambda place: len(lists[place]))
    places = [place for place in wanted if len(place) == len(longest)]
    if len(places) < 2:
        return _rows(path, lists[longest])
    named = [
        _Record(fields, {"list": " ".join(place)} | context)
        for place in places
        for fields, context in lists[place]
    ]
    return _rows(path, named)


def _alone(records: list[_Record]) -> list[_Record]:
    """Without their context, unless they are the hours of a day whose date is there."""
    if any(map(_WITHIN_A_DAY.fullmatch, records[0].fields)):
        return records
    return [_Record(record.fields, {}) for record in records]


def _walk(node: object, place: Place, context: Fields) -> Iterator[tuple[Place, _Record]]:
    if len(place) > _MAX_DEPTH:
        return
    if isinstance(node, dict):
        if node and all(map(_is_date, islice(node, 2))):
            timed = [{"time": time} | _as_object(value) for time, value in node.items()]
            yield from _walk(timed, place, context)
        elif inner := {key: value for key, value in node.items() if _may_hold_records(value)}:
            context = context | _labels(node)
            zipped = _zipped(inner, place)
            yield from (((*place, _ITEM), _Record(fields, context)) for fields in zipped)
            for key, value in inner.items():
                yield from _walk(value, (*place, key), context)
    elif isinstance(node, list):
        for item in node:
            if isinstance(item, dict) and item:
                yield (*place, _ITEM), _Record(item, context)
                yield from _walk(item, (*place, _ITEM), context)
            elif isinstance(item, list) and len(item) == 2 and not isinstance(item[0], dict | list):
                yield (*place, _ITEM), _Record({"time": item[0], "value": item[1]}, context)


def _is_date(key: str) -> bool:
    return key[:1].isdigit() and is_date(key)


def _may_hold_records(value: object) -> bool:
    if not isinstance(value, dict):
        return isinstance(value, list) and bool(value)
    is_nested = any(isinstance(each, dict | list) for each in value.values())
    return is_nested or any(map(_is_date, islice(value, 1)))


def _as_object(value: object) -> Fields:
    return value if isinstance(value, dict) else {"value": value}


def _zipped(node: Fields, place: Place) -> Iterator[Fields]:
    """Records from an object that has a list for each field. Those of a day are numbered."""
    columns = {
        key: value
        for key, value in node.items()
        if isinstance(value, list) and not isinstance(value[0], dict | list)
    }
    count, *other_counts = {len(column) for column in columns.values()} or {0}
    if count in _SLOTS_A_DAY and _ITEM in place:
        columns = {"interval": list(range(1, count + 1))} | columns
    if len(columns) > 1 and not other_counts:
        for values in zip(*columns.values(), strict=True):
            yield dict(zip(columns, values, strict=True))


def _labels(node: Fields) -> Fields:
    """Numbers around a list are its totals or counts, and would pass for its values."""
    return {
        name: value
        for name, value in islice(_flat(node), _MAX_FIELDS)
        if _LABEL.search(name) or (isinstance(value, str) and not re.fullmatch(r"[-\d.,]*", value))
        if not isinstance(value, list)
    } | {name: value for name, value in node.items() if name == "date"}


def _flat(node: Fields, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, object]]:
    for name, value in node.items():
        if not isinstance(value, dict):
            yield prefix + name, value
        elif depth < 2 and len(value) <= _MAX_FIELDS:
            yield from _flat(value, f"{prefix}{name} ", depth + 1)


def _rows(path: Path, records: list[_Record]) -> list[list[str]]:
    own = dict.fromkeys(name for record in records for name, _ in _flat(record.fields))
    around = dict.fromkeys(name for record in records for name in record.context)
    names = list(islice(own | around, _MAX_FIELDS))
    if len(names) * len(records) > _MAX_CELLS:
        raise InputError(f"{path}: is over the limit of {_MAX_CELLS:,} values")
    whole = (context | dict(_flat(fields)) for fields, context in records)
    return [names, *([cell_text(fields.get(name)) for name in names] for fields in whole)]
