"""A file's series as intervals in kW or their own unit, and how each was understood."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from edge.common.units import KG_PER_KWH, KW, KWH
from edge.errors import InputError
from edge.files.exports import counters, units
from edge.files.exports.channel import Channel
from edge.files.exports.choice import OWN_NAMES
from edge.files.exports.intervals import Intervals, implied_lengths, is_regular, usual_gap
from edge.files.exports.names import words
from edge.files.exports.repeats import distinct_rows
from edge.files.exports.roles import COUNTER
from edge.files.exports.timing import Timing, read_timing
from edge.files.exports.values import values_and_unit
from edge.files.hints import Hints
from edge.files.table import column_name
from edge.timeline import DAY, HOUR, Floats

# In Wh, a counter this slow would be a site that averages under 20 W.
_SURELY_KWH_BELOW_KW = 20
# Lignite emits about 1.2.
_MOST_KG_PER_KWH = 5
# With as many rows, a file of starts would hardly begin and end just where one of ends does.
_SURELY_ENDS_ROWS = 48
# A gap up to this many times the usual is still one interval.
_LOOSE_GAP = 1.5


@dataclass(frozen=True)
class Reading:
    intervals: Intervals
    # From the first row to the last, blank or not.
    span: tuple[float, float]
    unit: str | None
    # The series and its unit, and then its times, in words.
    what: str
    when: str


@dataclass(frozen=True)
class _Series:
    """A channel's distinct rows, in time order."""

    channel: Channel
    timing: Timing
    rows: NDArray[np.intp]
    values: Floats
    unit: str | None

    @property
    def moments(self) -> Floats:
        return self.timing.moments[self.rows]

    @property
    def known(self) -> Floats:
        return self.values[~np.isnan(self.values)]


def read_together(
    channels: list[Channel], quantity: str, zone: tzinfo, hints: Hints
) -> list[Reading]:
    """Together, because an idle register shows neither its clock nor that it is a counter."""
    timings: dict[int, Timing] = {}
    for channel in sorted(channels, key=lambda channel: -len(channel.table.rows)):
        if id(channel.table) not in timings:
            timings[id(channel.table)] = timing = read_timing(channel, zone, hints)
            hints = replace(hints, dates=hints.dates or timing.order)
    series = [_series(each, timings[id(each.table)], quantity, hints) for each in channels]
    verdicts = [_counts(each, hints) if quantity in units.POWERS else False for each in series]
    if True in verdicts and not hints.energy:
        verdicts = [
            verdict is not False or _is_idle_counter(each)
            for each, verdict in zip(series, verdicts, strict=True)
        ]
    readings = []
    for each, verdict in zip(series, verdicts, strict=True):
        if verdict is None and each.unit:
            fix = hints.ask("energy", "interval", "counter", otherwise="give the power in kW")
            cause = f'"{each.channel.name}" mostly rises, and may be a running total'
            raise InputError(f"{each.channel.table.path}: {cause}; {fix}")
        readings.append(
            _from_counter(each, hints)
            if verdict
            else _from_intervals(each, series, quantity, hints)
        )
    return readings


def _series(channel: Channel, timing: Timing, quantity: str, hints: Hints) -> _Series:
    values, unit = values_and_unit(channel, quantity, hints)
    rows = distinct_rows(channel, timing, values, hints)
    known = rows[~np.isnan(values[rows])]
    if not len(known):
        raise InputError(f"{channel.table.path}: every {quantity} value is missing")
    # An hour's energy may stand beside quarter-hours, on every fourth row.
    if unit in KWH and timing.lengths is None and is_regular(timing.moments[known]):
        is_coarser = usual_gap(timing.moments[known]) > usual_gap(timing.moments[rows])
        rows = known if is_coarser else rows
    return _Series(channel, timing, rows, values[rows], unit)


def _from_intervals(series: _Series, group: list[_Series], quantity: str, hints: Hints) -> Reading:
    channel, timing, values, unit = series.channel, series.timing, series.values, series.unit
    table, moments, has_states = channel.table, series.moments, channel.publisher.has_states
    if quantity in units.POWERS and unit is None:
        raise _no_unit(channel, hints, "kW", "W", "kWh", "Wh")
    walls = np.unique(np.concatenate([each.timing.walls for each in group]))
    stamps = timing.stamps or _unsaid_stamps(channel, quantity, walls, hints)
    if timing.lengths is not None:
        lengths = timing.lengths[series.rows]
    elif has_states and unit not in KWH:
        lengths = np.append(np.diff(moments), min(usual_gap(moments), HOUR))
    else:
        # A register with rows only now and then has the interval of the whole file.
        every = np.unique(np.concatenate([each.moments for each in group]))
        every = moments if is_regular(moments) else every
        lengths = implied_lengths(-every[::-1])[::-1] if stamps == "end" else implied_lengths(every)
        lengths = lengths[np.searchsorted(every, moments)]
    if unit in KWH:
        lengths = _energy_lengths(channel, moments, lengths, stamps, timing.lengths is not None)
        values = values * KWH[unit] * HOUR / lengths
    elif unit in KW:
        values = values * KW[unit]
    elif quantity == "emissions":
        if unit is None and np.nanmedian(values) > _MOST_KG_PER_KWH:
            raise _no_unit(channel, hints, "g_per_kwh", "lb_per_mwh")
        values = values * KG_PER_KWH[unit or "kg_per_kwh"]
    starts = moments - lengths if stamps == "end" else moments
    if (np.diff(starts) <= 0).any():
        raise InputError(f"{table.path}: its intervals overlap")
    if timing.lengths is not None:
        lengths = np.minimum(lengths, np.diff(starts, append=np.inf))
    elif not has_states and unit not in KWH:
        lengths = np.minimum(lengths, DAY)
    what = _label(channel) + (f" in {unit}" if unit else "")
    if len(group) > 1 and (blanks := np.isnan(values).sum()):
        what += f", with {blanks:,} blanks that count as zero where another series has a value"
    when = "each held until the next" if has_states else f"stamped at the {stamps}"
    intervals, span = Intervals(starts, lengths, values), (starts[0], starts[-1] + lengths[-1])
    return Reading(intervals.known(), span, unit, what, f"{when}, {timing.clock}")


def _counts(series: _Series, hints: Hints) -> bool | None:
    """Whether it is a running total; None if it may be."""
    if series.unit in KW:
        return False
    if hints.energy:
        return hints.energy == "counter"
    values, channel = series.known, series.channel
    verdict = counters.is_counter(values)
    if channel.publisher.has_states:
        # Home Assistant keeps energy only as a running total.
        return series.unit is not None or verdict is not False
    never_falls = values[0] < values[-1] and (np.diff(values) >= 0).all()
    if COUNTER.search(words(channel.name)) and (verdict is not False or never_falls):
        return True
    return verdict


def _is_idle_counter(series: _Series) -> bool:
    return series.unit not in KW and bool((np.diff(series.known) >= 0).all())


def _from_counter(series: _Series, hints: Hints) -> Reading:
    channel, unit = series.channel, series.unit
    moments = series.moments[~np.isnan(series.values)]
    moments, energy, remarks = counters.increments(moments, series.known)
    if np.isnan(energy).all():
        raise InputError(f"{channel.table.path}: a counter needs at least two sound readings")
    lengths = np.diff(moments)
    if unit is None:
        if np.nansum(energy) * HOUR / lengths.sum() >= _SURELY_KWH_BELOW_KW:
            raise _no_unit(channel, hints, "kWh", "Wh")
        unit = "kWh"
        remarks.insert(0, "no unit is stated, but Wh would be too little")
    if lengths.max() > 3 * np.median(lengths):
        remarks.append(f"spread evenly over gaps of up to {lengths.max() / HOUR:,.1f} h")
    power_kw = energy * KWH[unit] * HOUR / lengths
    what = f"{_label(channel)} as a counter in {unit}"
    what += f" ({'; '.join(remarks)})" if remarks else ""
    intervals = Intervals(moments[:-1], lengths, power_kw).known()
    return Reading(intervals, (moments[0], moments[-1]), unit, what, series.timing.clock)


def _energy_lengths(
    channel: Channel, moments: Floats, lengths: Floats, stamps: str, are_stated: bool
) -> Floats:
    """Fitted to the next row where that is about one interval away, so that no energy is lost."""
    if np.median(lengths) > DAY + HOUR:
        raise InputError(f"{channel.table.path}: its values must be at most a day apart")
    gaps = np.diff(moments, prepend=-np.inf, append=np.inf)
    gaps = gaps[:-1] if stamps == "end" else gaps[1:]
    return np.where(gaps < lengths * (1 if are_stated else _LOOSE_GAP), gaps, lengths)


def _unsaid_stamps(channel: Channel, quantity: str, walls: Floats, hints: Hints) -> str:
    """Starts, unless the rows run from just after one midnight up to another."""
    header = {column_name(name) for name in channel.table.header}
    is_own = "time" in header and column_name(channel.name) in OWN_NAMES[quantity]
    if (
        not is_own
        and len(walls) > 2
        and walls[-1] % DAY == 0 < walls[0] % DAY == walls[1] - walls[0]
    ):
        if len(walls) >= _SURELY_ENDS_ROWS:
            return "end"
        fix = hints.ask("stamps", "end", "start", otherwise='name the column "start" or "end"')
        cause = "its last time is a midnight, so times may be the intervals' ends"
        raise InputError(f"{channel.table.path}: {cause}; {fix}")
    return "start"


def _label(channel: Channel) -> str:
    return f'"{channel.name if len(channel.name) <= 60 else channel.name.split("(")[0][:60]}"'


def _no_unit(channel: Channel, hints: Hints, *choices: str) -> InputError:
    fix = hints.ask("unit", *choices, otherwise=f"put it in the name, such as ({choices[0]})")
    return InputError(f'{channel.table.path}: "{channel.name}" has no unit; {fix}')
