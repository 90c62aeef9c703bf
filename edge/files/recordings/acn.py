"""ACN-Data's sessions with their time series, as its API gives them in JSON."""

from dataclasses import replace
from pathlib import Path

import msgspec
from msgspec import Struct

from edge.common.tails import Recording
from edge.errors import InputError
from edge.files.documents import check_json_size
from edge.files.grid import MAX_BYTES
from edge.files.moments import parse_web_time
from edge.files.recordings.series import make_recording
from edge.files.text import read_text


class _Series(Struct):
    timestamps: list[str] = []
    current: list[float | None] = []
    pilot: list[float | None] = []


class _Item(Struct):
    """A session, or a page that holds sessions."""

    items: "list[_Item] | None" = msgspec.field(name="_items", default=None)
    session: str = msgspec.field(name="sessionID", default="")
    user: str | int | None = msgspec.field(name="userID", default=None)
    charging: _Series | None = msgspec.field(name="chargingCurrent", default=None)
    signal: _Series | None = msgspec.field(name="pilotSignal", default=None)


def read_acn_json(path: Path) -> list[Recording]:
    check_json_size(path, text := read_text(path, MAX_BYTES))
    try:
        found = msgspec.json.decode(text, type=_Item | list[_Item])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not ACN-Data's JSON: {error}") from None
    items = found if isinstance(found, list) else found.items or [found]
    if not any(item.charging for item in items):
        raise InputError(f"{path}: no session has a chargingCurrent; ask the API for time series")
    return [_recording(path, item, number) for number, item in enumerate(items, 1)]


def _recording(path: Path, item: _Item, number: int) -> Recording:
    name = item.session or f"{path.stem}-{number}"
    place = f'{path}, session "{name[:40]}"'
    charging, signal = item.charging or _Series(), item.signal or _Series()
    current = _samples(f"{place}, chargingCurrent", charging.timestamps, charging.current)
    pilot = _samples(f"{place}, pilotSignal", signal.timestamps, signal.pilot)
    return replace(make_recording(path, name, *current, pilot), vehicle=str(item.user or ""))


def _samples(
    place: str, stamps: list[str], values: list[float | None]
) -> tuple[list[float], list[float]]:
    if len(stamps) != len(values):
        raise InputError(f"{place}: has {len(stamps)} timestamps for {len(values)} values")
    numbers = [float("nan") if value is None else value for value in values]
    return [_seconds(place, stamp) for stamp in stamps], numbers


def _seconds(place: str, text: str) -> float:
    if (seconds := parse_web_time(text)) is None:
        raise InputError(f'{place}: "{text[:40]}" is not a time')
    return seconds
