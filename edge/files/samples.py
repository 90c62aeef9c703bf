"""A file of one quantity over time: prices, power or weather."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edge.common.units import PER_KWH
from edge.errors import InputError
from edge.files.exports import flows
from edge.files.exports.choice import SignedChannel, choose
from edge.files.exports.intervals import Intervals
from edge.files.exports.layout import read_channels
from edge.files.exports.plausibility import check_signs
from edge.files.exports.reading import Reading, read_together
from edge.files.exports.units import POWERS
from edge.files.hints import NO_HINTS, Hints
from edge.files.text import within_memory
from edge.timeline import HOUR, MINUTE, Floats, Steps, stamp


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
    # The file's own interval, which `seconds` may divide.
    row_seconds: float = 0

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
        hidden_kw: Floats = np.nan_to_num(imported_kw - self.over(steps).clip(0))
        return hidden_kw.clip(0)


def read_samples(path: Path, quantity: str, zone: tzinfo, hints: Hints = NO_HINTS) -> Samples:
    with within_memory(path):
        kind, channels = read_channels(path, hints)
        if not channels:
            raise InputError(f"{path}: has only times, and no column of values")
        terms = choose(channels, quantity, hints)
        readings = read_together([term.channel for term in terms], quantity, zone, hints)
        total = flows.summed(path, terms, readings, hints.gaps)
    if not hints.column:
        check_signs(total, terms, quantity, zone, hints)
    first, channel = readings[0], terms[0].channel
    samples = Samples(
        path,
        total.starts,
        total.net,
        total.seconds,
        price_unit=first.unit if quantity == "price" else None,
        name=channel.name,
        counterflow_kw=total.counterflow,
        row_seconds=total.row_seconds,
    )
    source = f"{channel.publisher.name} {kind}".strip()
    what = first.what if len(terms) == 1 and terms[0].sign > 0 else _terms(terms, readings, hints)
    if quantity == "price" and not first.unit:
        what += " in the site's unit"
    summary = _summary(samples, quantity, zone)
    return replace(samples, account=f"{source}: {what}; {first.when}; {summary}")


def _terms(terms: list[SignedChannel], readings: list[Reading], hints: Hints) -> str:
    texts = []
    for term, reading in zip(terms, readings, strict=True):
        kwh = reading.intervals.values @ reading.intervals.lengths / HOUR
        total = "" if reading.unit in (None, *PER_KWH) else f" ({kwh:,.2f} kWh)"
        texts.append(f"{'plus' if term.sign > 0 else 'minus'} {reading.what}{total}")
    text = " ".join(texts).removeprefix("plus ")
    roles = {term.channel.role for term in terms if term.sign < 0}
    if roles - {"export"}:
        text += ", netted in each interval"
    if not roles.isdisjoint({"", "import"}) and hints.side == "net":
        text += " (--exported keeps a meter's exports apart)"
    return text


def _summary(samples: Samples, quantity: str, zone: tzinfo) -> str:
    values, hours = samples.values, samples.seconds / HOUR
    text = (
        f"{len(values):,} values of {samples.seconds / MINUTE:g} min from "
        f"{stamp(samples.starts[0], zone):%F %H:%M} to {stamp(samples.end, zone):%F %H:%M %Z}"
    )
    if quantity not in POWERS:
        return f"{text}; mean {values.mean():,.5g}"
    both_kwh = 0 if samples.counterflow_kw is None else samples.counterflow_kw.sum() * hours
    out_kwh = both_kwh - values.clip(max=0).sum() * hours
    total = f"{both_kwh + values.clip(0).sum() * hours:,.2f} kWh"
    total += f" in and {out_kwh:,.2f} out" if out_kwh >= 0.005 else ""
    return f"{text}; {total}, peak {values.max():,.2f} kW"
