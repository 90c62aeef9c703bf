"""One series of a file as intervals in kW or its own unit, and how it was understood."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from edge.errors import InputError
from edge.files.exports import counters, units
from edge.files.exports.choice import OWN_NAMES
from edge.files.exports.intervals import Intervals, implied_lengths, usual_gap
from edge.files.exports.layout import Channel
from edge.files.exports.names import COUNTER, publisher_of, words
from edge.files.exports.timing import Timing, read_timing
from edge.files.hints import Hints
from edge.files.numbers import parse_numbers
from edge.files.table import column_name
from edge.timeline import DAY, HOUR, Floats, stamp
from edge.units import KG_PER_KWH, KW, KWH

# In Wh, a counter this slow would be a site that averages under 20 W.
_SURELY_KWH_BELOW_KW = 20
# Lignite emits about 1.2.
_MOST_KG_PER_KWH = 5


@dataclass(frozen=True)
class Reading:
    intervals: Intervals
    unit: str | None
    # The series and its unit, and then its times, in words.
    what: str
    when: str


def read_channel(channel: Channel, quantity: str, zone: tzinfo, hints: Hints) -> Reading:
    table, has_states = channel.table, publisher_of(channel.table.header).has_states
    values, unit = _values(channel, quantity, hints)
    timing = read_timing(channel, zone, hints)
    rows = _distinct_rows(channel, timing, values, hints)
    moments, values = timing.moments[rows], values[rows]
    if (known := ~np.isnan(values)).sum() == 0:
        raise InputError(f"{table.path}: every {quantity} value is missing")
    is_electric = quantity in units.POWERS
    if is_electric and unit not in KW and _counts(channel, values[known], unit, hints):
        return _from_counter(channel, moments[known], values[known], unit, timing, hints)
    if is_electric and unit is None:
        raise _no_unit(channel, hints, "kW", "W", "kWh", "Wh")
    stamps = timing.stamps or _unsaid_stamps(channel, quantity, timing.walls[rows], hints)
    if timing.lengths is not None:
        lengths = timing.lengths[rows]
    elif has_states and unit not in KWH:
        lengths = np.append(np.diff(moments), min(usual_gap(moments), HOUR))
    elif stamps == "end":
        lengths = implied_lengths(-moments[::-1])[::-1]
    else:
        lengths = implied_lengths(moments)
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
    when = "each held until the next" if has_states else f"stamped at the {stamps}"
    return Reading(
        Intervals(starts, lengths, values).known(), unit, what, f"{when}, {timing.clock}"
    )


def _values(channel: Channel, quantity: str, hints: Hints) -> tuple[Floats, str | None]:
    table, texts = channel.table, channel.table.texts(channel.column)
    suffixes = {match[0] for text in texts if "W" in text and (match := units.SUFFIX.search(text))}
    if suffixes:
        texts = [units.SUFFIX.sub("", text) for text in texts]
    values = np.array(parse_numbers(texts, table.delimiter, hints, table.failing(channel.column)))
    if hints.unit and hints.unit not in (choices := units.OF_QUANTITY.get(quantity, {})):
        cause = f"--unit {hints.unit} is not a unit of {quantity}; choose from: "
        raise InputError(f"{table.path}: {cause}{', '.join(choices) or 'none'}")
    unit = hints.unit or units.stated_unit(channel, quantity, suffixes)
    if quantity != "price":
        values = _without_marks(values)
    is_own_power = column_name(channel.name) in ("load", "pv", "solar", "ev")
    return values, unit or ("kW" if is_own_power and quantity in units.POWERS else None)


def _without_marks(values: Floats) -> Floats:
    """Loggers write -9999 or the like for a missing value."""
    is_mark = np.isin(values, (-999, -9999, -99999))
    largest = np.abs(np.nan_to_num(values[~is_mark])).max(initial=0)
    return np.where(is_mark & (values < -2 * largest), np.nan, values)


def _distinct_rows(channel: Channel, timing: Timing, values: Floats, hints: Hints) -> list[int]:
    """In time order. A repeated row counts once, and so does a blank beside a value."""
    # Some exports pad the hour that clocks skip with zeros.
    is_filler = np.isnan(values) | (timing.is_skipped & (values == 0))
    order = np.lexsort((is_filler, timing.moments))
    is_first = np.diff(timing.moments[order], prepend=-np.inf) > 0
    firsts = order[is_first][np.cumsum(is_first) - 1]
    clashes = np.flatnonzero(~is_first & ~is_filler[order] & (values[order] != values[firsts]))
    if len(clashes) and not publisher_of(channel.table.header).has_states:
        row = int(order[clashes[0]])
        when = f"{stamp(timing.walls[row]):%F %H:%M}"
        cause = f"this time came earlier in the file with another value ({when})"
        if timing.is_local and timing.walls[row] % DAY < 5 * HOUR:
            fix = hints.ask("timezone", "ZONE", otherwise="give the times an offset")
            cause += f"; if these are not {timing.clock.split(',')[0]}, {fix}"
        raise channel.table.error(row, cause)
    rows: list[int] = order[is_first].tolist()
    return rows


def _counts(channel: Channel, values: Floats, unit: str | None, hints: Hints) -> bool:
    if hints.energy:
        return hints.energy == "counter"
    verdict = counters.is_counter(values)
    if publisher_of(channel.table.header).has_states:
        # Home Assistant keeps energy only as a running total.
        return unit is not None or verdict is not False
    never_falls = values[0] < values[-1] and (np.diff(values) >= 0).all()
    if COUNTER.search(words(channel.name)) and (verdict is not False or never_falls):
        return True
    if verdict is None and unit:
        fix = hints.ask("energy", "interval", "counter", otherwise="give the power in kW")
        cause = f'"{channel.name}" mostly rises, and may be a running total'
        raise InputError(f"{channel.table.path}: {cause}; {fix}")
    return bool(verdict)


def _from_counter(
    channel: Channel, moments: Floats, totals: Floats, unit: str | None, at: Timing, hints: Hints
) -> Reading:
    moments, energy, remarks = counters.increments(moments, totals)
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
    return Reading(Intervals(moments[:-1], lengths, power_kw).known(), unit, what, at.clock)


def _energy_lengths(
    channel: Channel, moments: Floats, lengths: Floats, stamps: str, are_stated: bool
) -> Floats:
    """Fitted to the next row where that is about one interval away, so that no energy is lost."""
    if np.median(lengths) > DAY + HOUR:
        raise InputError(f"{channel.table.path}: its values must be at most a day apart")
    gaps = np.diff(moments, prepend=-np.inf, append=np.inf)
    gaps = gaps[:-1] if stamps == "end" else gaps[1:]
    return np.where(gaps < lengths * (1 if are_stated else 1.5), gaps, lengths)


def _unsaid_stamps(channel: Channel, quantity: str, walls: Floats, hints: Hints) -> str:
    """Starts, unless the rows run from just after one midnight up to another."""
    header = {column_name(name) for name in channel.table.header}
    is_own = "time" in header and column_name(channel.name) in OWN_NAMES[quantity]
    if (
        not is_own
        and len(walls) > 2
        and walls[-1] % DAY == 0 < walls[0] % DAY == walls[1] - walls[0]
    ):
        fix = hints.ask("stamps", "end", "start", otherwise='name the column "start" or "end"')
        cause = "its last time is a midnight, so times may be the intervals' ends"
        raise InputError(f"{channel.table.path}: {cause}; {fix}")
    return "start"


def _label(channel: Channel) -> str:
    return f'"{channel.name if len(channel.name) <= 60 else channel.name.split("(")[0][:60]}"'


def _no_unit(channel: Channel, hints: Hints, *choices: str) -> InputError:
    fix = hints.ask("unit", *choices, otherwise=f"put it in the name, such as ({choices[0]})")
    return InputError(f'{channel.table.path}: "{channel.name}" has no unit; {fix}')
