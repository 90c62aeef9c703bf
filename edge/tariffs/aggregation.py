"""Which meters should share one meter's exports: eq. 4.19 of Xue's dissertation.

As printed, the equation counts only the chosen meters' costs and subtracts the fee. Here every
meter's cost counts and the fee adds, or else a meter would seem to cost nothing once left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from edge.tariffs.bill import true_up, years
from edge.tariffs.months import Month
from edge.tariffs.rates import Rates
from edge.timeline import Floats, Steps

# Every set is tried: 4,096 of them at this limit.
MAX_FURTHER_METERS = 12


@dataclass(frozen=True)
class MeterAccount:
    name: str
    rates: Rates
    net_kw: Floats
    export_market_per_kwh: Floats | None = None


@dataclass(frozen=True)
class Aggregation:
    """A set of meters, and what it saves after fees against billing each meter alone."""

    meters: tuple[str, ...]
    credit: float
    fees: float
    saving: float


class _Totals(NamedTuple):
    """One account's sums, by month."""

    import_kwh: Floats
    export_kwh: Floats
    # The energy charges that credit can cancel.
    charges: Floats
    own_credit: Floats
    # What all of the generator's exports would be worth at this account's prices.
    pool_worth: Floats


def best_aggregations(
    accounts: Sequence[MeterAccount], steps: Steps, market_per_kwh: Floats
) -> list[Aggregation]:
    """The best set of each size, from one meter up. The first account is the generator.

    Each month its exports are shared in proportion to the members' imports, and are credited at
    each member's own prices. Credit beyond a member's energy charges for the year is lost.
    """
    if not 1 <= len(accounts) <= MAX_FURTHER_METERS + 1:
        raise ValueError(f"give the generator and at most {MAX_FURTHER_METERS} further meters")
    generator = accounts[0]
    months = list(generator.rates.calendar.months(steps))
    totals = [_totals(account, generator, months, market_per_kwh) for account in accounts]
    imports, _, charges, own_credit, pool_worth = np.array(totals).transpose(1, 0, 2)
    # A further meter keeps its own exports, which leave less for the shared ones to cancel.
    room = np.vstack([charges[:1], (charges - own_credit)[1:]])
    alone = _credit_alone(generator, totals[0])
    monthly_fee = generator.rates.tariff.aggregation_per_month * generator.rates.with_tax
    fee = monthly_fee * sum(month.share for month in months)

    def aggregate(members: list[int]) -> Aggregation:
        used = imports[members].sum(axis=0)
        even = np.full((len(members), len(months)), 1 / len(members))
        shares = np.divide(imports[members], used, out=even, where=used > 0)
        offered, usable = shares * pool_worth[members], room[members]
        credit = sum(
            float(np.minimum(offered[:, year].sum(1), usable[:, year].sum(1).clip(0)).sum())
            for year in years(len(months))
        )
        names, fees = tuple(accounts[n].name for n in members), fee * len(members)
        return Aggregation(names, credit, fees, credit - fees - alone)

    further = range(1, len(accounts))
    return [Aggregation((generator.name,), alone, 0.0, 0.0)] + [
        best_of([aggregate([0, *chosen]) for chosen in combinations(further, size)])
        for size in further
    ]


def best_of(aggregations: Sequence[Aggregation]) -> Aggregation:
    """Of equal savings, the first."""
    return max(aggregations, key=lambda aggregation: round(aggregation.saving, 6))


def _totals(
    account: MeterAccount, generator: MeterAccount, months: list[Month], market: Floats
) -> _Totals:
    rates, rows = account.rates, []
    for month in months:
        steps, span = month.steps, month.span
        bought, sold, pool = (
            np.maximum(kw, 0) * steps.hours
            for kw in (account.net_kw[span], -account.net_kw[span], -generator.net_kw[span])
        )
        prices = market[span] if rates.tariff.market else np.zeros(steps.count)
        earned = None if (market_out := account.export_market_per_kwh) is None else market_out[span]
        offset = rates.offset_prices(steps, prices)
        export = rates.export_prices(steps, prices, earned)
        rows.append((bought.sum(), sold.sum(), offset @ bought, export @ sold, offset @ pool))
    return _Totals(*np.array(rows).T)


def _credit_alone(generator: MeterAccount, totals: _Totals) -> float:
    net_kwh, net_cost = totals.import_kwh - totals.export_kwh, totals.charges - totals.own_credit
    settled = sum(
        true_up(generator.rates.tariff, net_kwh[year], net_cost[year])
        for year in years(len(net_kwh))
    )
    return float(totals.own_credit.sum()) - settled
