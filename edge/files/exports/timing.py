"""When each row of a table is: in UTC, and with its length where the file gives one."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from edge.errors import InputError
from edge.files.exports.layout import Channel, time_columns
from edge.files.exports.names import END, START, cut_range, offsets_in, publisher_of, words, zone_in
from edge.files.hints import Hints
from edge.files.moments import ZONE_HOURS, is_clock, parse_clock, parse_moments
from edge.files.table import Table
from edge.timeline import DAY, HOUR, MINUTE, Floats, Mask, stamp

_ORDERS = {"dmy": ", day first", "mdy": ", month first", "ymd": ", year first"}


@dataclass(frozen=True)
class Timing:
    moments: Floats
    walls: Floats
    lengths: Floats | None
    # Rows in the hour that clocks skip.
    is_skipped: Mask
    # "start" or "end", or None if nothing says.
    stamps: str | None
    clock: str
    is_local: bool


def read_timing(channel: Channel, site_zone: tzinfo, hints: Hints) -> Timing:
    table, publisher = channel.table, publisher_of(channel.table.header)
    hints = replace(hints, dates=hints.dates or _usual_order(table, publisher.dates))
    name, texts, ends = _stamp_texts(table)
    walls, offsets, order = parse_moments(texts, hints, table.failing(name))
    is_local, moments, is_skipped = np.isnan(offsets), walls - offsets, np.zeros(len(walls), bool)
    clock = "times with their own offsets"
    if is_local.any():
        zone = hints.timezone or _stated_zone(
            channel, name, publisher.zone or site_zone, walls[0], hints
        )
        moments[is_local], is_skipped[is_local] = _in_utc(walls[is_local], zone)
        clock = f"times in {zone}"
    lengths = _lengths(table, walls, ends, replace(hints, dates=order))
    stamps = hints.stamps or publisher.stamps
    if ends or START.search(words(name)):
        stamps = stamps or "start"
    elif END.search(words(name)) or any(" 24:00" in text for text in texts[:300]):
        stamps = stamps or "end"
    clock += _ORDERS.get(order or "", "")
    return Timing(moments, walls, lengths, is_skipped, stamps, clock, bool(is_local.any()))


def _stated_zone(channel: Channel, name: str, usual: tzinfo, wall: float, hints: Hints) -> tzinfo:
    """That of the time column's name, of a title or of a column of zones; or else the usual."""
    text = channel.zone_text
    # "(UTC-08:00) Pacific Time" and "EST" may or may not keep daylight saving, so they can only
    # confirm the usual zone.
    is_exact = len(offsets_in(text)) < 2 and not re.search(r"\d\)\s*\w", text)
    if zone := zone_in(name) or (zone_in(text) if is_exact else None):
        return zone
    letters = [word.lower() for word in re.findall(r"\b[A-Z]{3,4}\b", f"{name} {text}")]
    offsets = offsets_in(text) or [
        timedelta(hours=ZONE_HOURS[w]) for w in letters if w in ZONE_HOURS
    ]
    seasons = {stamp(wall + days * DAY, usual).utcoffset() for days in (0, 91, 182, 273)}
    if not seasons.issuperset(offsets):
        fix = hints.ask("timezone", "ZONE", otherwise="give the times an offset")
        cause = f'"{text[:60] or name}" names a zone other than {usual}'
        raise InputError(f"{channel.table.path}: {cause}; {fix}")
    return usual


def _usual_order(table: Table, order: str | None) -> str | None:
    """The publisher's, unless the dates show that a spreadsheet has rewritten them."""
    if order is None:
        return None
    texts = {text[:6] for text in table.texts(time_columns(table)[0][0])}
    is_plain = re.compile(r"\d\d?\.|(1[3-9]|[23]\d)[-/]|\d\d?[-/](1[3-9]|[23]\d)")
    return None if any(map(is_plain.match, texts)) else order


def _stamp_texts(table: Table) -> tuple[str, list[str], list[str] | None]:
    """The name of what stamps the rows, its texts, and those of the rows' ends."""
    dates, clocks = time_columns(table)
    if not dates:
        raise InputError(f"{table.path}: has no column of dates")
    top = table.only(range(min(len(table.rows), 3)))

    def rank(name: str) -> tuple[bool, ...]:
        text, has_clock = words(name), ":" in "".join(top.texts(name))
        is_main = text == "time" or bool(START.search(text))
        return bool(END.search(text)), not is_main, not has_clock, zone_in(name) is None

    name = min(dates, key=rank)
    end = next((n for n in clocks + dates if END.search(words(n))), None)
    texts = table.texts(name)
    if clocks and len({text.partition(" ")[2] for text in top.texts(name) if ":" in text}) <= 1:
        clock = min(clocks, key=rank)
        texts = list(map(_joined, texts, table.texts(clock)))
        name, end = f"{name} and {clock}", None if end in (clock, name) else end
    elif any(":" in t for n in dates for t in top.texts(n)) and rank(name)[2] and end:
        name, texts = end, table.texts(end)
    if len(cut_range(top.texts(clocks[0] if clocks else name)[0])) == 2:
        ranges = [cut_range(re.sub(r"( \d\d:\d\d)-(\d\d:\d\d)$", r"\1 - \2", t)) for t in texts]
        return name, [each[0] for each in ranges], [each[-1] for each in ranges]
    return name, texts, table.texts(end) if end and end != name else None


def _joined(day: str, clock: str) -> str:
    """A spreadsheet may add a midnight to a date, and an hour may be a bare number."""
    day = re.sub(r"[ T](00?:00(:00)?|12:00(:00)? AM)$", "", day)
    return f"{day} {clock}:00" if clock.isdigit() else f"{day} {clock or '(no time)'}"


def _lengths(table: Table, walls: Floats, ends: list[str] | None, hints: Hints) -> Floats | None:
    if ends is None:
        return _durations(table)
    if is_clock(ends[0]):
        lengths = np.array([parse_clock(text)[0] for text in ends]) - walls % DAY
        lengths[lengths <= -HOUR] += DAY
    else:
        lengths = parse_moments(ends, hints, table.failing("the end")).walls - walls
    if not (lengths > 0).any():
        return None
    # Where clocks go back, an interval seems to end before it starts.
    lengths[lengths <= 0] += HOUR
    if len(bad := np.flatnonzero(~(lengths > 0))):
        raise table.error(int(bad[0]), f'the end "{ends[bad[0]][:40]}" is not after the start')
    # An end such as 00:14 or 00:14:59 is inclusive.
    lengths += (lengths % MINUTE == 59) + MINUTE * (lengths % (5 * MINUTE) == 4 * MINUTE)
    return np.asarray(lengths)


def _durations(table: Table) -> Floats | None:
    name = next((name for name in table.header if "duration" in words(name)), None)
    if name is None or not all(re.fullmatch(r"[1-9]\d{0,8}", t) for t in table.texts(name)):
        return None
    lengths = np.array(table.numbers(name))
    is_minutes = "min" in words(name) or publisher_of(table.header).is_grid_meter
    return lengths * MINUTE if is_minutes else lengths if "sec" in words(name) else None


def _in_utc(walls: Floats, zone: tzinfo) -> tuple[Floats, Mask]:
    """When clocks go back, the rows after the wall time has stood or fallen are the later hour."""

    def utc(wall: float, fold: int = 0) -> float:
        return datetime.fromtimestamp(wall, UTC).replace(tzinfo=zone, fold=fold).timestamp()

    days, day_of = np.unique(walls // DAY * DAY, return_inverse=True)
    early, late = (np.array([day + s - utc(day + s) for day in days]) for s in (-1, DAY + HOUR))
    moments, is_skipped = walls - early[day_of], np.zeros(len(walls), bool)
    rows = np.flatnonzero((early != late)[day_of])
    latest: dict[int, float] = {}
    for row in rows[::-1] if walls[0] > walls[-1] else rows:
        wall, day = walls[row], day_of[row]
        first, second = utc(wall), utc(wall, 1)
        moments[row], is_skipped[row] = first, second < first
        if second > first and wall <= latest.get(day, 0):
            moments[row] = second
        elif second > first:
            latest[day] = wall
    return moments, is_skipped
