"""A file of one quantity over time: prices, power or weather."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.files.exports.choice import Signed, choose, role
from edge.files.exports.intervals import Intervals
from edge.files.exports.layout import read_channels
from edge.files.exports.names import publisher_of
from edge.files.exports.reading import Reading, read_channel
from edge.files.exports.units import POWERS
from edge.files.hints import NO_HINTS, Hints
from edge.timeline import DAY, HOUR, MINUTE, Floats, Steps, stamp
from edge.units import KWH, PER_KWH

_MAX_YEARS = 20
_STANDBY_KW = 0.2


@dataclass(frozen=True)
class Samples:
    """Known values in time order, each the mean of `seconds` from its start. Power is in kW."""

    path: Path
    starts: Floats
    values: Floats
    seconds: float
    # The unit of prices, where the file states one.
    price_unit: str | None = None
    # How the file was read, for the user to check.
    account: str = ""
    # The name of the column, or of the first of several.
    name: str = ""
    # Where a file lists import and export apart, what flowed both ways within each interval.
    # `values` are net of it: the import is their positive part plus this.
    counterflow_kw: Floats | None = None

    @property
    def end(self) -> float:
        return float(self.starts[-1] + self.seconds)

    def scaled(self, factor: float) -> "Samples":
        return replace(self, values=self.values * factor)

    def per_kwh(self, site_unit: str) -> "Samples":
        """Prices. The file's own unit wins over the site's."""
        return replace(self.scaled(PER_KWH[self.price_unit or site_unit]), price_unit="per_kwh")

    def over(self, steps: Steps) -> Floats:
        """The mean of what is known of each step; NaN where nothing is."""
        lengths = np.full(len(self.starts), self.seconds)
        return Intervals(self.starts, lengths, self.values).over(steps)

    def counterflow_over(self, steps: Steps) -> Floats:
        """What `over` hides by netting, as power in each direction."""
        flows = 0 if self.counterflow_kw is None else self.counterflow_kw
        imported_kw = replace(self, values=self.values.clip(0) + flows).over(steps)
        return np.nan_to_num(imported_kw - self.over(steps).clip(0)).clip(0)


def read_samples(path: Path, quantity: str, zone: tzinfo, hints: Hints = NO_HINTS) -> Samples:
    kind, channels = read_channels(path, hints)
    if not channels:
        raise InputError(f"{path}: has only times, and no column of values")
    chosen = choose(channels, quantity, hints)
    parts = [(sign, read_channel(channel, quantity, zone, hints)) for sign, channel in chosen]
    if not hints.column:
        parts = [(sign, _unsigned(part) if sign < 0 else part) for sign, part in parts]
    samples = _summed(path, parts)
    if not hints.column:
        _check_signs(samples, chosen, quantity, hints)
    first = parts[0][1]
    source = f"{publisher_of(chosen[0][1].table.header).name} {kind}".strip()
    what = first.what if len(parts) == 1 and parts[0][0] > 0 else _terms(parts)
    if quantity == "price" and not first.unit:
        what += " in the site's unit"
    account = f"{source}: {what}; {first.when}; "
    return replace(
        samples,
        price_unit=first.unit if quantity == "price" else None,
        name=chosen[0][1].name,
        account=account + _summary(samples, quantity, zone),
    )


def _check_signs(samples: Samples, chosen: Signed, quantity: str, hints: Hints) -> None:
    path, (_, channel) = samples.path, chosen[0]
    is_net = len(chosen) > 1 or role(channel) in ("net", "import")
    if hints.side == "gross" and is_net and samples.values.min() < 0:
        raise InputError(
            f"{path}: has exports, so its solar is already subtracted; leave out --pv, or for "
            f"further solar name the columns: {hints.ask('column', 'NAME', otherwise='')}"
        )
    # An inverter draws a little at night, so a dark day may be below zero too.
    if quantity == "pv" and -samples.values.min() > max(2 * samples.values.max(), _STANDBY_KW):
        fix = hints.ask("column", "-NAME", otherwise="make it positive")
        raise InputError(f'{path}: "{channel.name}" gives solar output as negative; {fix}')


def _unsigned(export: Reading) -> Reading:
    """Some files write exports as negative numbers."""
    values = export.intervals.values
    if values.max() > 0:
        return export
    return replace(export, intervals=export.intervals._replace(values=-values))


def _summed(path: Path, parts: list[tuple[int, Reading]]) -> Samples:
    series = [part.intervals for _, part in parts]
    start = min(each.starts[0] for each in series)
    end = max(each.starts[-1] + each.lengths[-1] for each in series)
    if end - start > _MAX_YEARS * 366 * DAY:
        raise InputError(f"{path}: its times span more than {_MAX_YEARS} years")
    starts, lengths, _ = series[0]
    if all(np.array_equal(s.starts, starts) and (s.lengths == lengths[0]).all() for s in series):
        values = np.sum([sign * part.intervals.values for sign, part in parts], axis=0)
        return Samples(path, starts, values, float(lengths[0]))
    steps = Steps.covering(start, end, min(each.step_seconds() for each in series))
    means = [
        sign * part.intervals.over(steps, keeps_total=part.unit in KWH) for sign, part in parts
    ]
    # Meters often leave out the exports of intervals that have none.
    known = ~np.isnan(means[0]) | (np.nan_to_num(means[1:]) != 0).any(axis=0)
    return Samples(path, steps.starts[known], np.nansum(means, axis=0)[known], steps.seconds)


def _terms(parts: list[tuple[int, Reading]]) -> str:
    terms = []
    for sign, part in parts:
        kwh = part.intervals.values @ part.intervals.lengths / HOUR
        total = "" if part.unit in (None, *PER_KWH) else f" ({kwh:,.2f} kWh)"
        terms.append(f"{'plus' if sign > 0 else 'minus'} {part.what}{total}")
    return " ".join(terms).removeprefix("plus ") + ", netted in each interval"


def _summary(samples: Samples, quantity: str, zone: tzinfo) -> str:
    values, hours = samples.values, samples.seconds / HOUR
    text = (
        f"{len(values):,} values of {samples.seconds / MINUTE:g} min from "
        f"{stamp(samples.starts[0], zone):%F %H:%M} to {stamp(samples.end, zone):%F %H:%M %Z}"
    )
    if quantity not in POWERS:
        return f"{text}; mean {values.mean():,.5g}"
    out_kwh = -values.clip(max=0).sum() * hours
    total = f"{values.clip(0).sum() * hours:,.2f} kWh"
    total += f" in and {out_kwh:,.2f} out" if out_kwh >= 0.005 else ""
    return f"{text}; {total}, peak {values.max():,.2f} kW"
