"""Recordings as CSV: our own columns, ACN-Data's time series, or curves of power."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from edge.common.tails import Recording
from edge.errors import InputError, suggest
from edge.files.recordings.series import make_recording
from edge.files.table import TextTable, read_table

_SESSION = ("session", "session_id", "sessionid")
_TIME = ("time", "timestamp", "datetime")
_AMPS = ("amps", "charging_current_(a)", "current")
_POWER = ("power_kw", "power_(kw)")
_PILOT = ("pilot_amps", "actual_pilot_(a)", "pilot")
_VEHICLE = ("vehicle", "user", "user_id", "userid")
_SECONDS = re.compile(r"\d{1,10}(\.\d*)?")
# Equal to UTC, but known from it by identity.
_NO_OFFSET = timezone(timedelta(0), "no offset")
# September 2001. A smaller number is no Unix time of a charge.
_EARLIEST_SECONDS = 1e9


def read_csv(path: Path, volts: float) -> list[Recording]:
    """A file with no column of sessions is one stay, named as the file is."""
    table = read_table(path, _is_header, "the columns session, time, amps and pilot_amps")
    for name in table.header:
        if "pilot" in name and not _column(table, _PILOT):
            raise InputError(
                f'{path}: the column "{name[:40]}" is unknown; {suggest(name, _PILOT)}'
            )
        if name and table.header.count(name) > 1:
            raise InputError(f'{path}: has the column "{name[:40]}" twice')
    # ACN-Data leaves its first column, the time, without a name.
    moments = _times(table, _column(table, _TIME) or "")
    times = np.array([moment.timestamp() for moment in moments])
    if current := _column(table, _AMPS):
        amps = np.array(table.numbers(current))
    else:
        amps = np.array(table.numbers(_column(table, _POWER) or "")) * 1000 / volts
    if np.isnan(amps).all():
        raise InputError(f"{path}: every current is missing")
    pilot = _column(table, _PILOT)
    offers = np.array(table.numbers(pilot)) if pilot else np.full(len(times), np.nan)
    vehicle = _column(table, _VEHICLE)
    vehicles = table.texts(vehicle) if vehicle else [""] * len(times)
    recordings = []
    for name, rows in _rows_by_session(table).items():
        recording = make_recording(path, name, times[rows], amps[rows], (times[rows], offers[rows]))
        zone = None if moments[rows[0]].tzinfo is _NO_OFFSET else moments[rows[0]].tzinfo
        recordings.append(replace(recording, vehicle=vehicles[rows[0]], zone=zone))
    return recordings


def _is_header(header: list[str]) -> bool:
    has_time = bool(set(_TIME) & set(header)) or header[:2] == ["", _AMPS[1]]
    return has_time and bool({*_AMPS, *_POWER} & set(header))


def _column(table: TextTable, names: tuple[str, ...]) -> str | None:
    return next((name for name in names if name in table.header), None)


def _times(table: TextTable, column: str) -> list[datetime]:
    texts = table.texts(column)
    if not all(map(_SECONDS.fullmatch, texts)):
        return table.times(column, _NO_OFFSET)
    seconds = list(map(float, texts))
    if min(seconds) < _EARLIEST_SECONDS:
        raise table.error(
            seconds.index(min(seconds)),
            f"the time {min(seconds):g} is neither Unix seconds nor such as 2024-03-31T18:30+02:00",
        )
    return [datetime.fromtimestamp(second, UTC) for second in seconds]


def _rows_by_session(table: TextTable) -> dict[str, list[int]]:
    column = _column(table, _SESSION)
    if column is None:
        name = table.path.name.removesuffix(".gz").removesuffix(".csv")
        return {name: list(range(len(table.rows)))}
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(table.texts(column)):
        if not name:
            raise table.error(row, "the session has no name")
        rows.setdefault(name, []).append(row)
    return rows
