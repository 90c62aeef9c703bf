"""NEM12, the file of interval data from Australia's meters, as rows of readings."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from edge.errors import InputError

HEADER = ["NMI", "NMI suffix", "start", "duration (minutes)", "value", "unit"]
_MINUTES_A_DAY = 1440
_MAX_READINGS = 3_000_000
_ENERGY_UNITS = {"wh": "Wh", "kwh": "kWh", "mwh": "MWh"}
_OTHER_UNIT = re.compile(r"[km]?(var?h?|w|v|a)|pf", re.I)
# The quality of an interval with no data, whose value is written as 0.
_NULL = "N"
_INTERVAL_MINUTES = ("1", "5", "10", "15", "30", "60")
# After its kind, a 200 record has at least this many fields, and a 300 record has more.
_STREAM_FIELDS = 8


class _Stream(NamedTuple):
    nmi: str
    suffix: str
    unit: str
    minutes: int


@dataclass
class _Day:
    stream: _Stream
    line: int
    values: list[str]
    updated: str


def is_nem12(top: list[list[str]]) -> bool:
    """Some portals leave out the first record, which names the format."""
    kinds = [_plain(row[0]) for row in top if len(row) > _STREAM_FIELDS]
    kinds = [kind for kind in kinds if kind[:1].isdigit()]
    return kinds[:2] == ["200", "300"] or kinds[:3] == ["100", "200", "300"]


def readings(path: Path, records: Iterable[list[str]]) -> Iterator[tuple[int, list[str]]]:
    """The line and the row of each interval of active energy."""
    days = _days(path, records)
    if not days:
        raise InputError(f"{path}: is NEM12 with no readings in Wh, kWh or MWh")
    if sum(len(day.values) for day in days.values()) > _MAX_READINGS:
        raise InputError(f"{path}: is over the limit of {_MAX_READINGS:,} readings")
    for (*_, date), day in days.items():
        nmi, suffix, unit, minutes = day.stream
        length = str(minutes)
        for slot, value in enumerate(day.values):
            hour, minute = divmod(slot * minutes, 60)
            start = f"{date[:4]}-{date[4:6]}-{date[6:]} {hour:02}:{minute:02}"
            yield day.line, [nmi, suffix, start, length, value, _ENERGY_UNITS[unit]]


def _plain(cell: str) -> str:
    """A spreadsheet may write 200 as 200.0."""
    return cell.strip().removesuffix(".0")


def _days(path: Path, records: Iterable[list[str]]) -> dict[tuple[str, str, str], _Day]:
    """A day that is given twice was revised, and the later update counts."""
    days: dict[tuple[str, str, str], _Day] = {}
    stream, day = None, None
    for line, record in enumerate(records, 1):
        kind, *fields = [_plain(cell) for cell in record] or [""]
        try:
            if kind == "200":
                stream, day = _stream(fields), None
            elif kind == "300" and stream and stream.unit in _ENERGY_UNITS:
                day, key = _day(stream, line, fields), (stream.nmi, stream.suffix, fields[0])
                if key not in days or day.updated >= days[key].updated:
                    days[key] = day
            elif kind == "400" and day and "".join(fields[2:3]).startswith(_NULL):
                nulls = slice(int(fields[0]) - 1, int(fields[1]))
                day.values[nulls] = [""] * len(day.values[nulls])
        except ValueError as error:
            raise InputError(f"{path}, line {line}: is a faulty {kind} record: {error}") from None
    return days


def _stream(fields: list[str]) -> _Stream:
    nmi, _, register, suffix, _, _, unit, minutes, *_ = *fields, *[""] * _STREAM_FIELDS
    if minutes not in _INTERVAL_MINUTES:
        raise ValueError("its ninth field is not the minutes of an interval")
    if unit.lower() not in _ENERGY_UNITS and not _OTHER_UNIT.fullmatch(unit):
        raise ValueError(f'"{unit[:20]}" is not a unit')
    return _Stream(nmi, suffix or register, unit.lower(), int(minutes))


def _day(stream: _Stream, line: int, fields: list[str]) -> _Day:
    count = _MINUTES_A_DAY // stream.minutes
    values, (quality, _, _, updated, *_) = fields[1 : count + 1], [*fields[count + 1 :], *[""] * 4]
    if len(values) < count or values[-1][:1].isalpha() or quality[:1].isdigit():
        raise ValueError(f"it needs {count} values, and then their quality")
    if not re.fullmatch(r"\d{8}", fields[0]):
        raise ValueError("its date is not like 20240331")
    return _Day(stream, line, [""] * count if quality.startswith(_NULL) else values, updated)
