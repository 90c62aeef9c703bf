"""ACN-Data's sessions, as its site and its API give them in JSON, laid on a site's chargers."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
from msgspec import Struct, field

from edge.errors import InputError
from edge.files.documents import parse_json
from edge.files.grid import MAX_BYTES
from edge.files.moments import parse_web_time
from edge.files.stays.placing import placed
from edge.files.stays.reading import MAX_KWH, RecordedStay
from edge.files.text import ZIP_MARK, as_text, read_bytes


class _Item(Struct):
    station: str = field(name="stationID")
    arrival: str = field(name="connectionTime")
    departure: str | None = field(name="disconnectTime", default=None)
    energy_kwh: float | None = field(name="kWhDelivered", default=None)
    space: str | None = field(name="spaceID", default=None)


def read_acn(path: Path, chargers: Sequence[str] | None) -> tuple[list[RecordedStay], str] | None:
    """The stays in order of arrival, and how they were read. None for another kind of file.

    With no `chargers`, each station is a charger.
    """
    data = read_bytes(path, MAX_BYTES)
    text = "" if data.startswith(ZIP_MARK) else as_text(path, data).strip()
    if not text.startswith(("{", "[")) or '"connectionTime"' not in text:
        return None
    items = _items(path, text)
    stays = {
        replace(stay, id=""): stay
        for number, item in enumerate(items, 1)
        if (stay := _stay(path, number, item, chargers or ()))
    }
    if not stays:
        raise InputError(f"{path}: has no finished session")
    in_order = sorted(stays.values(), key=lambda stay: stay.arrival)
    stations = sorted({stay.charger for stay in in_order})

    def fail(stay: RecordedStay, cause: str) -> InputError:
        return InputError(f"{path}, session {stay.id.removeprefix('acn-')}: {cause}")

    found, how = placed(in_order, stations if chargers is None else chargers, fail)
    total_kwh, unused = sum(stay.energy_kwh for stay in found), len(items) - len(found)
    account = f"ACN-Data JSON: {len(found):,} stays, {total_kwh:,.2f} kWh delivered; {how}"
    return found, account + (f"; {unused} unfinished or repeated are left out" if unused else "")


def _items(path: Path, text: str) -> list[_Item]:
    # The site's download may stop after its last record, without the closing brackets.
    if text.startswith("{") and text.count("[") > text.count("]") and re.search(r"},?$", text[-2:]):
        text = text.rstrip(",") + "]}"
    document = parse_json(path, text)
    try:
        records = document.get("_items") if isinstance(document, dict) else document
        return msgspec.convert(records, list[_Item], strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: is not a list of ACN-Data sessions: {error}") from None


def _stay(path: Path, number: int, item: _Item, chargers: Sequence[str]) -> RecordedStay | None:
    if not item.departure or item.energy_kwh is None:
        return None
    arrival, departure = parse_web_time(item.arrival), parse_web_time(item.departure)
    if arrival is None or departure is None:
        cause = 'a time is not like "Wed, 25 Apr 2018 11:08:04 GMT"'
        raise InputError(f"{path}, session {number}: {cause}")
    if not 0 <= item.energy_kwh <= MAX_KWH:
        raise InputError(f"{path}, session {number}: kWhDelivered must be from 0 to {MAX_KWH}")
    station = item.space if item.space and item.space in chargers else item.station
    stay = RecordedStay(f"acn-{number}", station, arrival, departure, item.energy_kwh)
    return stay if departure > arrival else None
