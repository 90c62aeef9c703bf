"""Tiers and baseline credits: what they add to a billing month's energy charges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from edge.site.calendar import Timetable
from edge.site.charges import Tier, tiers_by_period
from edge.site.period import Period
from edge.site.tariff import Tariff
from edge.tariffs.blocks import Blocks, blocks_of
from edge.tariffs.months import Month
from edge.timeline import Floats

TierKind = Literal["tier", "baseline_credit"]


class TierUse(NamedTuple):
    kind: TierKind
    # Counted from 1.
    number: int
    kwh: float
    per_kwh: float


@dataclass(frozen=True)
class TieredRate:
    """Tiers that follow on from one another, within one period. Prices are before tax."""

    kind: TierKind
    period: Period
    tiers: Sequence[Tier]
    # The share of each step that lies in the period, and in its months and season.
    hours: Timetable
    dates: Timetable

    def blocks(self, days: float, share: float = 1.0) -> Blocks:
        """For so many days, which are this share of those billed."""
        scale = days if self.tiers[0].up_to_kwh_per_day else share
        return blocks_of((tier.limit and tier.limit * scale, tier.per_kwh) for tier in self.tiers)

    def blocks_in(self, month: Month) -> Blocks:
        """Where the season changes within the month, each part has its days' share of a limit."""
        dates, by_date = self.period.dates, zip(month.whole.dates, month.day_shares, strict=True)
        days = sum(share for day, share in by_date if dates.covers_day(day, is_holiday=False))
        return self.blocks(days, days / month.days) if days else ()

    def share_in_hours(self, month: Month, bought_kwh: Floats) -> float:
        """Of the import on the period's dates, the part that is on its days and in its hours."""
        dates, hours = self.dates.over(month.steps), self.hours.over(month.steps)
        weights = bought_kwh if dates @ bought_kwh else np.ones(month.steps.count)
        return float((hours @ weights) / (dates @ weights))

    def uses(self, month: Month, bought_kwh: Floats, offset_kwh: Floats) -> Iterator[TierUse]:
        """Import at every hour fills the tiers, and the period has its share of each. If more is
        offset than bought, the rest is credited tier by tier."""
        blocks, dates = self.blocks_in(month), self.dates.over(month.steps)
        if not dates.any():
            return
        net_kwh = float(dates @ (bought_kwh - offset_kwh))
        share = float(np.sign(net_kwh)) * self.share_in_hours(month, bought_kwh)
        for number, block in enumerate(blocks, 1):
            if block.price and (kwh := share * block.used(abs(net_kwh))):
                yield TierUse(self.kind, number, kwh, block.price)


def tiers_of(tariff: Tariff) -> Iterator[tuple[TierKind, Period, Sequence[Tier]]]:
    for period, tiers in tiers_by_period(tariff.tiers).items():
        yield "tier", period, tiers
    for credit in tariff.baseline_credit:
        tier = Tier(up_to_kwh_per_day=credit.kwh_per_day, per_kwh=-credit.per_kwh)
        yield "baseline_credit", credit.period, [tier]
