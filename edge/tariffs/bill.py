"""The bill for a run of metered power, and net metering's yearly true-up."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from edge.site.tariff import Tariff
from edge.tariffs.blocks import cost_of
from edge.tariffs.demand import DemandWindow, Peaks, demand_windows, least_billed_kw
from edge.tariffs.months import Month
from edge.tariffs.rates import Rates
from edge.tariffs.tiers import TierUse
from edge.timeline import Floats, Steps


@dataclass(frozen=True)
class Bill:
    """Each amount includes its tax."""

    import_kwh: float
    export_kwh: float
    # Net of export credit, none of which has lapsed in a true-up.
    energy: float
    demand: float
    fixed: float = 0.0
    # Of the batteries. No utility bills it, but a saving must cover it.
    wear: float = 0.0

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed + self.wear


class BilledDemand(NamedTuple):
    window: DemandWindow
    metered_kw: float
    billed_kw: float

    @property
    def amount(self) -> float:
        return cost_of(self.window.blocks, self.billed_kw)


class Usage(NamedTuple):
    """What was bought and sold in each step of one billing month, and what that makes it owe."""

    month: Month
    bought_kwh: Floats
    sold_kwh: Floats
    tiers: list[TierUse]
    demands: list[BilledDemand]


def monthly_usage(
    rates: Rates,
    steps: Steps,
    net_kw: Floats,
    earlier_kw: Peaks | None = None,
    counterflow_kw: Floats | float = 0.0,
) -> Iterator[Usage]:
    """`earlier_kw` has the peaks of months before the run, for ratchets. `counterflow_kw` is what
    was both bought and sold within a step, and so is missing from `net_kw`."""
    peaks_kw = dict(earlier_kw or {})
    bought_kw, sold_kw = (np.maximum(kw, 0) + counterflow_kw for kw in (net_kw, -net_kw))
    for month in rates.calendar.months(steps):
        kw, demands = bought_kw[month.span], []
        bought, sold = kw * steps.hours, sold_kw[month.span] * steps.hours
        offset = sold * bool(rates.tariff.net_metering)
        tiers = [use for rate in rates.tiered for use in rate.uses(month, bought, offset)]
        for window in demand_windows(rates, month.steps):
            key, metered_kw = (
                (window.charge, window.month),
                window.demand_kw(rates, month.steps, kw),
            )
            peaks_kw[key] = max(metered_kw, peaks_kw.get(key, 0))
            least_kw = least_billed_kw(rates.tariff, *key, peaks_kw)
            demands.append(BilledDemand(window, metered_kw, max(metered_kw, least_kw)))
        yield Usage(month, bought, sold, tiers, demands)


def monthly_bills(
    rates: Rates,
    steps: Steps,
    net_kw: Floats,
    market_per_kwh: Floats,
    export_market_per_kwh: Floats | None = None,
    earlier_kw: Peaks | None = None,
    counterflow_kw: Floats | float = 0.0,
) -> Iterator[tuple[Month, Bill]]:
    tariff, prices = rates.tariff, rates.import_prices(steps, market_per_kwh)
    earnings = rates.export_prices(steps, market_per_kwh, export_market_per_kwh)
    usages = monthly_usage(rates, steps, net_kw, earlier_kw, counterflow_kw)
    for month, bought, sold, tiers, demands in usages:
        energy = float(prices[month.span] @ bought - earnings[month.span] @ sold)
        energy += rates.with_tax * sum(use.kwh * use.per_kwh for use in tiers)
        fixed = tariff.fixed_per_day * month.days + tariff.fixed_per_month * month.share
        demand = sum(each.amount for each in demands)
        kwh = float(bought.sum()), float(sold.sum())
        yield month, Bill(*kwh, energy, demand, fixed * rates.with_tax)


def summed(bills: Iterable[Bill]) -> Bill:
    return Bill(*map(sum, zip(*map(astuple, bills), strict=True)))


def bill(rates: Rates, steps: Steps, net_kw: Floats, market_per_kwh: Floats) -> Bill:
    return summed(one for _, one in monthly_bills(rates, steps, net_kw, market_per_kwh))


def years(months: int) -> Iterator[slice]:
    """Each twelve months from the first, and what is left at the end."""
    return (slice(first, min(first + 12, months)) for first in range(0, months, 12))


def true_up(tariff: Tariff, net_kwh: Floats, net_cost: Floats) -> float:
    """What one year's settlement adds to its bills.

    Both arrays are by month and net of exports; `net_cost` leaves out non-bypassable charges.
    """
    terms = tariff.net_metering
    if terms is None or terms.surplus_per_kwh is None:
        return 0.0
    unused_credit, surplus_kwh = max(-net_cost.sum(), 0), max(-net_kwh.sum(), 0)
    return float(unused_credit - surplus_kwh * terms.surplus_per_kwh)
