"""Rows of a series that have the same time."""

import numpy as np
from numpy.typing import NDArray

from edge.errors import InputError
from edge.files.exports.channel import Channel
from edge.files.exports.timing import Timing
from edge.files.hints import Hints
from edge.timeline import DAY, Floats, stamp

_SUNDAY = 6
_CLOCKS_CHANGE_BY_HOUR = 5


def distinct_rows(
    channel: Channel, timing: Timing, values: Floats, hints: Hints
) -> NDArray[np.intp]:
    """In time order. A repeated row counts once, and so does a blank beside a value."""
    # Some exports pad the hour that clocks skip with zeros.
    is_filler = np.isnan(values) | (timing.is_skipped & (values == 0))
    order = np.lexsort((is_filler, timing.moments))
    is_first = np.diff(timing.moments[order], prepend=-np.inf) > 0
    firsts = order[is_first][np.cumsum(is_first) - 1]
    clashes = np.flatnonzero(~is_first & ~is_filler[order] & (values[order] != values[firsts]))
    if len(clashes) and not channel.publisher.has_states:
        raise _clash(channel, timing, order[clashes], hints)
    return order[is_first]


def _clash(channel: Channel, timing: Timing, rows: NDArray[np.intp], hints: Hints) -> InputError:
    """The zone is in doubt only if all the repeats are when clocks change: early on a Sunday."""
    times = [stamp(wall) for wall in np.unique(timing.walls[rows])[:1000]]
    cause = f"this time came earlier in the file with another value ({times[0]:%F %H:%M})"
    has_clock = (timing.walls % DAY).any()
    is_change = all(
        time.weekday() == _SUNDAY and time.hour < _CLOCKS_CHANGE_BY_HOUR for time in times
    )
    if timing.is_local and has_clock and (is_change or timing.is_skipped.any()):
        fix = hints.ask("timezone", "ZONE", otherwise="give the times an offset")
        cause += f"; if these are not {timing.clock.split(',')[0]}, {fix}"
    elif len(channel.times.names) > 1:
        fix = hints.ask("times", "NAME", otherwise='name the right column "time"')
        cause += f'; if "{channel.times.name}" is the wrong column, {fix}'
    else:
        cause += ", and no column tells the rows apart"
    return channel.table.error(int(rows[0]), cause)
