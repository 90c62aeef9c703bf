"""Wall times in UTC, through the days on which clocks change. Each result comes with a mask
of the rows in the hour that clocks skip."""

from datetime import UTC, datetime, tzinfo

import numpy as np

from edge.files.exports.time_columns import Numbering
from edge.timeline import DAY, HOUR, Floats, Mask


def in_utc(walls: Floats, zone: tzinfo) -> tuple[Floats, Mask]:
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


def ends_in_utc(walls: Floats, zone: tzinfo) -> tuple[Floats, Mask]:
    """An interval's end may be written on the clock of its start, so that 03:00 comes twice."""
    moments, is_skipped = in_utc(walls, zone)
    order, days = np.argsort(moments), walls // DAY
    doubled = days[order[1:][np.diff(moments[order]) == 0]]
    if (rows := np.isin(days, np.setdiff1d(doubled, days[is_skipped]))).any():
        before = in_utc(walls[rows] - 1, zone)[0] + 1
        if len(np.unique(before)) > len(np.unique(moments[rows])):
            moments[rows] = before
    return moments, is_skipped


def numbered_in_utc(
    days: Floats, walls: Floats, numbering: Numbering, zone: tzinfo
) -> tuple[Floats, Mask]:
    """On a day of 23 or 25 hours, some number the hours as they pass and some by the clock."""
    shift = numbering.seconds * (numbering.stamps == "end")
    moments, is_skipped = in_utc(walls - shift, zone)
    dates = np.unique(days)
    (firsts, _), (lasts, _) = in_utc(dates, zone), in_utc(dates + DAY, zone)
    for day in np.flatnonzero(lasts - firsts != DAY):
        rows = np.flatnonzero(days == dates[day])[:: -1 if walls[0] > walls[-1] else 1]
        elapsed = walls[rows] - shift - dates[day]
        if len(rows) * numbering.seconds == lasts[day] - firsts[day]:
            elapsed[np.argsort(elapsed, kind="stable")] = np.arange(len(rows)) * numbering.seconds
        elif elapsed.max() < DAY:
            continue
        moments[rows], is_skipped[rows] = firsts[day] + elapsed, False
    return moments + shift, is_skipped
