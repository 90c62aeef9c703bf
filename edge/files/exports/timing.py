"""When each row of a table is: in UTC, and with its length where the file gives one."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo

import numpy as np

from edge.errors import InputError
from edge.files.exports.cells import ordinal
from edge.files.exports.channel import Channel
from edge.files.exports.names import cut_range, offsets_in, words, zone_in
from edge.files.exports.time_columns import iso_seconds
from edge.files.exports.wall_clock import ends_in_utc, in_utc, numbered_in_utc
from edge.files.hints import Hints
from edge.files.moments import ZONE_HOURS, is_clock, parse_clock, parse_moments
from edge.timeline import DAY, HOUR, MINUTE, Floats, Mask, stamp

_TIGHT_RANGE = re.compile(r"( \d\d?:\d\d)[-–](\d\d?:\d\d)$")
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
    # "dmy" or "mdy", if the year comes last.
    order: str | None


def read_timing(channel: Channel, site_zone: tzinfo, hints: Hints) -> Timing:
    table, times, publisher = channel.table, channel.times, channel.publisher
    hints = replace(hints, dates=hints.dates or _usual_order(channel))
    texts, ends = _stamp_texts(channel)
    walls, offsets, order = parse_moments(texts, hints, table.failing(times.name))
    is_local, zone, clock = np.isnan(offsets), site_zone, "times with their own offsets"
    if is_local.any():
        usual = publisher.zone or site_zone
        zone = hints.timezone or _stated_zone(channel, times.name, usual, walls[0], hints)
        clock = f"times in {zone}"
    clock += _ORDERS.get(order or "", "")
    stamps = hints.stamps or ("start" if ends else publisher.stamps or times.stamps)
    is_skipped = np.zeros(len(walls), bool)
    if numbering := times.numbering:
        days, stamps = walls, numbering.stamps
        lengths: Floats | None = np.full(len(walls), float(numbering.seconds))
        walls = days + _numbers(channel) * numbering.seconds
        moments = walls - offsets
        if is_local.all():
            moments, is_skipped = numbered_in_utc(days, walls, numbering, zone)
    else:
        if not ends and _has_late_midnights(walls):
            walls, stamps = walls + DAY * (walls % DAY == 0), stamps or "end"
        elif any(" 24:00" in text or "T24:00" in text for text in texts):
            stamps = stamps or "end"
        moments = walls - offsets
        if is_local.any():
            convert = in_utc if stamps == "start" else ends_in_utc
            moments[is_local], is_skipped[is_local] = convert(walls[is_local], zone)
        lengths = _lengths(channel, walls, ends, replace(hints, dates=order))
    return Timing(moments, walls, lengths, is_skipped, stamps, clock, bool(is_local.any()), order)


def _numbers(channel: Channel) -> Floats:
    name = channel.times.clock or ""
    texts = channel.table.texts(name)
    numbers = {text: ordinal(text) for text in dict.fromkeys(texts)}
    for text, number in numbers.items():
        if number is None:
            raise channel.table.error(texts.index(text), f'{name} "{text[:40]}" is not an hour')
    return np.array([numbers[text] for text in texts], float)


def _has_late_midnights(walls: Floats) -> bool:
    """Whether each day ends with a 00:00 under its own date, which stands for 24:00."""
    midnights = np.flatnonzero(walls % DAY == 0)
    late = walls[midnights - 1] - walls[midnights]
    is_late = (midnights > 0) & (late >= DAY - HOUR) & (late < DAY)
    return len(walls) > 12 and len(midnights) > 0 and bool(is_late.all())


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


def _usual_order(channel: Channel) -> str | None:
    """The publisher's, unless the dates show that a spreadsheet has rewritten them."""
    if (order := channel.publisher.dates) is None:
        return None
    texts = {text[:6] for text in channel.table.texts(channel.times.date)}
    is_plain = re.compile(r"\d\d?\.|(1[3-9]|[23]\d)[-/]|\d\d?[-/](1[3-9]|[23]\d)")
    return None if any(map(is_plain.match, texts)) else order


def _stamp_texts(channel: Channel) -> tuple[list[str], list[str] | None]:
    """The texts that stamp the rows, and those of the rows' ends."""
    table, times = channel.table, channel.times
    if times.numbering:
        return table.texts(times.date), None
    texts = times.texts(table)
    if len(cut_range(table.only([0]).texts(times.clock or times.date)[0])) == 2:
        ranges = [cut_range(_TIGHT_RANGE.sub(r"\1 - \2", text)) for text in texts]
        return [each[0] for each in ranges], [each[-1] for each in ranges]
    return texts, table.texts(times.end) if times.end else None


def _lengths(
    channel: Channel, walls: Floats, ends: list[str] | None, hints: Hints
) -> Floats | None:
    table = channel.table
    if ends is None:
        return _durations(channel)
    if is_clock(ends[0]):
        lengths = np.array([parse_clock(text).seconds for text in ends]) - walls % DAY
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


def _durations(channel: Channel) -> Floats | None:
    if (name := channel.times.duration) is None:
        return None
    texts = channel.table.texts(name)
    if all((seconds := {text: iso_seconds(text) for text in set(texts)}).values()):
        return np.array([seconds[text] for text in texts], float)
    if not all(re.fullmatch(r"[1-9]\d{0,8}", text) for text in seconds):
        return None
    lengths = np.array(texts, float)
    is_minutes = "min" in words(name) or channel.publisher.is_grid_meter
    return lengths * MINUTE if is_minutes else lengths if "sec" in words(name) else None
