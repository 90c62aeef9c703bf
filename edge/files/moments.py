"""Dates and times as people and programs write them."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime
from email.utils import parsedate_to_datetime
from math import nan
from typing import NamedTuple

import numpy as np

from edge.errors import InputError
from edge.files.hints import Hints
from edge.files.numbers import Fail
from edge.files.text import unaccented
from edge.timeline import DAY, HOUR, MINUTE, Floats

# How each month's name begins, in the languages of western and northern Europe.
_MONTH_NAMES = (
    "jan gen ene|feb fev|mar mrt maa|apr avr abr|may mai mei mag maj|jun juin giu|jul juil lug"
    "|aug aou ago|sep set|oct okt ott out|nov|dec dez dic des"
)
_MONTHS = [tuple(names.split()) for names in _MONTH_NAMES.split("|")]
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
ZONE_HOURS |= {"eet": 2, "eest": 3, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "cst": -6}
ZONE_HOURS |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK_START = re.compile(r"\d\d?(?::\d\d|\s?[apAP]\.?[mM]\b)")
_CLOCK = re.compile(
    r"(\d\d?)(?::([0-5]\d))?(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\.?|uhr)?"
    r"\s*\(?([a-z]{1,4})?\s*(?:([-+])([01]?\d):?([0-5]\d)?)?\)?"
)
# As in France, 18h30, and after a date in Finland, 18.30.
_DOTTED_CLOCK = re.compile(r"(\d \d\d?|^\d\d?(?=h))[h.](\d\d)(?:\.00)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([-/.\s]+)(\d\d?|[a-z]{3,9})[-/.,\s]+(\d{1,4})\.?")
_NUMBER = re.compile(r"\d+([.,]\d+)?")
_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25569
# A bare number is a spreadsheet's day between these, or Unix seconds or milliseconds above these.
_FIRST_SPREADSHEET_DAY, _LAST_SPREADSHEET_DAY = 30_000, 80_000
_LEAST_UNIX_SECONDS, _LEAST_UNIX_MILLISECONDS = 5e8, 1e11
# The digits of 20240331, with or without minutes and seconds.
_COMPACT_DATE_DIGITS = (8, 12, 14)
_EARLIEST, _LATEST = 365 * DAY, 230 * 365 * DAY


class WallTime(NamedTuple):
    """Seconds on a clock as written, and its offset from UTC. Each is NaN if it cannot be told."""

    seconds: float
    offset: float


class _DateFields(NamedTuple):
    first: str
    separator: str
    second: str
    last: str


_UNREADABLE = WallTime(nan, nan)


class Moments(NamedTuple):
    # Seconds since 1970 on the clock as written, and that clock's offset: NaN if not written.
    walls: Floats
    offsets: Floats
    # "dmy" or "mdy", if the year comes last.
    order: str | None


def parse_moments(texts: list[str], hints: Hints, fail: Fail) -> Moments:
    parts = [_split(text) for text in texts]
    dates = list(dict.fromkeys(day for day, _ in parts))

    def fail_on(day: str, cause: str) -> InputError:
        row = next(row for row, part in enumerate(parts) if part[0] == day)
        return fail(row, f'"{texts[row][:40]}" {cause}')

    order = _order(dates, hints, fail_on)
    days = {text: _day(text, order) for text in dates}
    clocks = {text: parse_clock(text) for text in {clock for _, clock in parts}}
    walls = np.array([days[day].seconds + clocks[clock].seconds for day, clock in parts])
    offsets = np.array([(clocks[clock] if clock else days[day]).offset for day, clock in parts])
    if len(bad := np.flatnonzero(~((walls >= _EARLIEST) & (walls < _LATEST)))):
        row = int(bad[0])
        raise fail(row, f'"{texts[row][:40]}" is not a time such as 2024-03-31T18:30+02:00')
    return Moments(walls, offsets, order)


def parse_web_time(text: str) -> float | None:
    """ISO 8601, or as HTTP and ACN-Data write it. With no offset, it is in UTC.

    >>> parse_web_time("Wed, 25 Apr 2018 11:08:04 GMT"), parse_web_time("soon")
    (1524654484.0, None)
    """
    try:
        time = datetime.fromisoformat(text) if text[:4].isdigit() else parsedate_to_datetime(text)
        seconds = time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
    return seconds if _EARLIEST <= seconds < _LATEST else None


def is_date(text: str) -> bool:
    """With or without a time of day. A number may be one too."""
    day, clock = _split(text[:60])
    walls = (_day(day, order).seconds for order in ("dmy", "mdy"))
    return parse_clock(clock).seconds >= 0 and any(_EARLIEST <= wall < _LATEST for wall in walls)


def is_clock(text: str) -> bool:
    day, clock = _split(text)
    return bool(clock) and not day and parse_clock(clock).seconds >= 0


def parse_clock(text: str) -> WallTime:
    """The seconds are those into the day.

    >>> parse_clock("12:30 AM -05:00")
    WallTime(seconds=1800.0, offset=-18000)
    """
    if not (match := _CLOCK.fullmatch(_with_colon(text[:60]).lower() or "0")):
        return _UNREADABLE
    hour, minute, second, half, zone, sign, hours_off, minutes_off = match.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = hours * HOUR + int(minute or 0) * MINUTE + float(second.replace(",", ".") or 0)
    if seconds > DAY or (half and int(hour) > 12) or (zone and zone not in ZONE_HOURS):
        return _UNREADABLE
    if sign:
        offset = int(hours_off) * HOUR + int(minutes_off or 0) * MINUTE
        return WallTime(seconds, -offset if sign == "-" else offset)
    return WallTime(seconds, ZONE_HOURS.get(zone, nan) * HOUR)


def _with_colon(text: str) -> str:
    return text if ":" in text else _DOTTED_CLOCK.sub(r"\1:\2", text)


def _split(text: str) -> tuple[str, str]:
    text = _with_colon(text)
    if match := _CLOCK_START.search(text):
        return text[: match.start()].rstrip("Tt_,- \xa0"), text[match.start() :]
    return text, ""


def _fields(text: str) -> _DateFields | None:
    match = _DATE.fullmatch(_WEEKDAY.sub("", unaccented(text.lower())))
    return _DateFields(*match.groups()) if match else None


def _order(dates: list[str], hints: Hints, fail: Callable[[str, str], InputError]) -> str | None:
    numeric = {text: f for text in dates if (f := _fields(text)) and (f.first + f.second).isdigit()}
    short = {text: fields for text, fields in numeric.items() if len(fields.first) <= 2}
    if not short:
        return None
    if len(short) < len(numeric):
        # A spreadsheet in another locale converts the days up to the 12th, and swaps them.
        raise fail(next(iter(short)), "has the year last, and other rows have it first")
    if hints.dates:
        return hints.dates
    fix = hints.ask("dates", "dmy", "mdy", otherwise="write the year first")
    firsts, lasts = {f.first for f in short.values()}, {f.last for f in short.values()}
    if len(lasts) > len(firsts) and all(len(last) == 2 for last in lasts):
        fix = hints.ask("dates", "ymd", "dmy", "mdy", otherwise="write the year in full")
        raise fail(next(iter(short)), f"may have the year first or last; {fix}")
    for first, _, second, _ in short.values():
        if max(int(first), int(second)) > 12:
            return "dmy" if int(first) > 12 else "mdy"
    for text, (first, separator, second, _) in short.items():
        if int(first) != int(second) and "." not in separator:
            raise fail(text, f"may have the day or the month first; {fix}")
    return "dmy"


def _day(text: str, order: str | None) -> WallTime:
    """The wall time and offset of a date, or of a whole moment that has no colon."""
    try:
        if fields := _fields(text):
            return WallTime((_date(fields, order) - _EPOCH).days * DAY, nan)
        if _NUMBER.fullmatch(text) and len(text.split(".")[0]) not in _COMPACT_DATE_DIGITS:
            return _counted(float(text.replace(",", ".")))
        moment = datetime.fromisoformat(re.sub(r"^(\d{8})(\d{4,6})$", r"\1T\2", text))
    except ValueError:
        return _UNREADABLE
    offset = moment.utcoffset()
    wall = (moment.replace(tzinfo=None) - datetime.fromisoformat("1970-01-01")).total_seconds()
    return WallTime(wall, nan if offset is None else offset.total_seconds())


def _date(fields: _DateFields, order: str | None) -> date:
    first, _, second, last = fields
    if first.isalpha() or (order == "mdy" and second.isdigit() and len(first) <= 2):
        year, month, day = last, first, second
    elif len(first) == 4 or order == "ymd":
        year, month, day = first, second, last
    else:
        year, month, day = last, second, first
    named = (number for number, names in enumerate(_MONTHS, 1) if month.startswith(names))
    number = int(month) if month.isdigit() else next(named, 0)
    return date(int(year) + 2000 * (len(year) == 2), number, int(day))


def _counted(number: float) -> WallTime:
    """A spreadsheet's days, or Unix seconds or milliseconds."""
    if _FIRST_SPREADSHEET_DAY < number < _LAST_SPREADSHEET_DAY:
        # Saved with five decimals, a day's fraction is only good to a second.
        return WallTime(round((number - _SPREADSHEET_EPOCH_DAYS) * DAY / 10) * 10, nan)
    seconds = number / 1000 if number > _LEAST_UNIX_MILLISECONDS else number
    return WallTime(seconds, 0) if seconds > _LEAST_UNIX_SECONDS else _UNREADABLE
