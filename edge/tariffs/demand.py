"""Demand charges: the intervals that are metered, the kW that are billed, and what they cost."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from itertools import pairwise
from math import inf

import numpy as np
from numpy.typing import NDArray

from edge.site.charges import DemandCharge
from edge.site.tariff import Tariff
from edge.tariffs.blocks import Block, Blocks, blocks_of, price_above
from edge.tariffs.months import BillingMonth
from edge.tariffs.rates import Rates
from edge.timeline import MINUTE, Floats, Steps, midnight, stamp

# The metered demand in kW, by the charge's index and the billing month's number.
Peaks = Mapping[tuple[int, int], float]
INTERVAL_NAMES = {15 * MINUTE: "quarter-hour", 30 * MINUTE: "half-hour", 60 * MINUTE: "hour"}


@dataclass(frozen=True)
class DemandWindow:
    """One demand charge in one month. Each row of `intervals` is the steps metered together."""

    charge: int  # the index into `tariff.demand`
    terms: DemandCharge
    month: int
    intervals: NDArray[np.intp]
    # What the month's billed kW cost, with tax.
    blocks: Blocks
    # Set where the window is cut down to one day.
    day: date | None = None

    @property
    def per_kw(self) -> float:
        """One price for all its kW, for those who can take no more: steps count by their slope."""
        return one_price(self.blocks)

    def peak_kw(self, net_kw: Floats) -> float:
        return float(self.metered_kw(net_kw).max())

    def metered_kw(self, net_kw: Floats) -> Floats:
        imports: Floats = np.maximum(net_kw[self.intervals], 0).mean(axis=1)
        return imports

    def by_day(self, rates: Rates, steps: Steps) -> list["DemandWindow"]:
        dates = rates.calendar.month(self.month).dates
        starts = steps.start + self.intervals[:, 0] * steps.seconds
        cuts = starts.searchsorted([midnight(day, rates.zone) for day in dates[1:]])
        return [
            replace(self, intervals=within, day=day)
            for day, within in zip(dates, np.split(self.intervals, cuts), strict=True)
            if len(within)
        ]

    def demand_kw(self, rates: Rates, steps: Steps, net_kw: Floats) -> float:
        """As metered. With fewer days than the charge takes peaks from, it is the mean of all."""
        if self.terms.peaks == 1:
            return self.peak_kw(net_kw)
        peaks_kw = sorted(day.peak_kw(net_kw) for day in self.by_day(rates, steps))
        return float(np.mean(peaks_kw[-self.terms.peaks :]))


def demand_windows(rates: Rates, steps: Steps) -> Iterator[DemandWindow]:
    spans = list(rates.calendar.spans(steps))
    for index, charge in enumerate(rates.tariff.demand):
        seconds = charge.minutes * MINUTE
        together = max(seconds // steps.seconds, 1)
        before = (steps.start - interval_start(rates, seconds, steps.start)) // steps.seconds
        intervals = _intervals(steps.count, together, before % together)
        applies = rates.demand_hours[index].over(steps)[intervals[:, 0]] > 0
        firsts = intervals[:, 0].copy().searchsorted([*(s.start for _, s in spans), steps.count])
        for (month, _), (first, end) in zip(spans, pairwise(firsts), strict=True):
            if len(within := intervals[first:end].compress(applies[first:end], axis=0)):
                blocks = demand_blocks(rates, index, month.number)
                yield DemandWindow(index, charge, month.number, within, blocks)


def interval_start(rates: Rates, seconds: int, moment: float) -> int:
    """Meters keep the site's clock, whose hours may begin half-way through those of UTC."""
    offset = stamp(moment, rates.zone).utcoffset()
    assert offset is not None
    ahead = int(offset.total_seconds())
    return int((moment + ahead) // seconds) * seconds - ahead


@lru_cache(maxsize=4)
def _intervals(count: int, together: int, before: int) -> NDArray[np.intp]:
    """An interval that is cut off at either end repeats its nearest step."""
    return (np.arange(-before, count, together)[:, None] + np.arange(together)).clip(0, count - 1)


def demand_blocks(rates: Rates, charge: int, month: int) -> Blocks:
    return _blocks(rates.tariff.demand[charge], rates.calendar.month(month), rates.with_tax)


@lru_cache(maxsize=64)
def _blocks(charge: DemandCharge, month: BillingMonth, with_tax: float) -> Blocks:
    """A charge for some months of the year is paid for the billing month's days within them."""
    months = {number for period in (charge, *charge.also) for number in period.months}
    scale = with_tax * sum(day.month in months for day in month.dates) / len(month.dates)
    per_kw = (charge.per_kw or 0) + (charge.per_kw_per_day or 0) * len(month.dates)
    tiers = blocks_of((tier.up_to_kw, tier.per_kw) for tier in charge.tiers)
    sums = blocks_of((step.up_to_kw, step.per_month) for step in charge.steps)
    blocks, paid = [], 0.0
    for low, high in pairwise([*sorted({block.low for block in (*tiers, *sums)}), inf]):
        lump, paid = price_above(sums, low) - paid, price_above(sums, low)
        blocks.append(Block(low, high, scale * (per_kw + price_above(tiers, low)), scale * lump))
    return tuple(blocks)


def one_price(blocks: Blocks) -> float:
    lumps = sum(block.lump for block in blocks[1:])
    return max(block.price for block in blocks) + (lumps / blocks[-1].low if lumps else 0.0)


def dearest_per_kw(rates: Rates) -> float:
    """The most that one more kW could add to this month's bill and later ones."""
    total = 0.0
    for charge in rates.tariff.demand:
        per_kw = (charge.per_kw or 0) + 31 * (charge.per_kw_per_day or 0)
        per_kw += max((tier.per_kw for tier in charge.tiers), default=0)
        per_kw += max((b.per_month - a.per_month for a, b in pairwise(charge.steps)), default=0)
        ratchet = charge.ratchet
        total += per_kw * (1 + ratchet.share * ratchet.months if ratchet else 1)
    return total * rates.with_tax


def ratchet_sources(tariff: Tariff, charge: int, month: int) -> list[tuple[int, int]]:
    """The charges and earlier months whose peaks a month's ratchet looks back on."""
    if (ratchet := tariff.demand[charge].ratchet) is None:
        return []
    return [
        (index, earlier)
        for index, other in enumerate(tariff.demand)
        if index == charge or other.name in ratchet.also
        for earlier in range(month - ratchet.months, month)
        if earlier % 12 + 1 in ratchet.set_in
    ]


def least_billed_kw(tariff: Tariff, charge: int, month: int, peaks_kw: Peaks) -> float:
    """What is billed however little is used."""
    terms = tariff.demand[charge]
    if terms.ratchet is None:
        return terms.least_kw
    earlier_kw = (peaks_kw.get(key, 0.0) for key in ratchet_sources(tariff, charge, month))
    return max(terms.least_kw, terms.ratchet.share * max(earlier_kw, default=0.0))
