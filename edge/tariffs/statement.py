"""A bill itemised by billing month."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np

from edge.tariffs.bill import BilledDemand, Usage, monthly_usage, true_up, years
from edge.tariffs.demand import Peaks, interval_start
from edge.tariffs.months import Month
from edge.tariffs.rates import NO_MATCH, Rates
from edge.tariffs.tiers import TierKind
from edge.timeline import MINUTE, Floats, Steps, stamp

Kind = (
    Literal["energy", "market", "critical_peak", "demand", "export", "fixed", "tax", "true_up"]
    | TierKind
)


@dataclass(frozen=True)
class Item:
    """One line. A credit's `amount` is negative; `time` is the start of a peak's interval."""

    kind: Kind
    name: str
    quantity: float
    unit: str
    amount: float
    time: datetime | None = None


@dataclass(frozen=True)
class MonthlyBill:
    month: str
    days: float
    is_whole: bool
    import_kwh: float
    export_kwh: float
    items: list[Item]
    total: float


def itemise(
    rates: Rates,
    steps: Steps,
    net_kw: Floats,
    market_per_kwh: Floats,
    export_market_per_kwh: Floats | None = None,
    earlier_kw: Peaks | None = None,
    counterflow_kw: Floats | float = 0.0,
) -> list[MonthlyBill]:
    market, bills, net_costs = rates.as_billed(steps, market_per_kwh), [], []
    earnings = rates.export_prices(steps, market_per_kwh, export_market_per_kwh)
    for usage in monthly_usage(rates, steps, net_kw, earlier_kw, counterflow_kw):
        month, bought, sold = usage.month, usage.bought_kwh, usage.sold_kwh
        prices, tiers = market[month.span], list(_tiers(usage))
        charges = [
            *_energy(rates, month.steps, bought, rates.market_factor * prices),
            *tiers,
            *(_demand(rates, month.steps, bought, each) for each in usage.demands),
        ]
        fixed = list(_fixed(rates, month))
        items = [
            *charges,
            *_export(sold, earnings[month.span]),
            *fixed,
            *_tax(rates, [*charges, *fixed]),
        ]
        kwh, total = (float(bought.sum()), float(sold.sum())), sum(item.amount for item in items)
        bills.append(MonthlyBill(month.name, month.days, month.share >= 1, *kwh, items, total))
        tiered = rates.with_tax * sum(item.amount for item in tiers)
        net_costs.append(rates.offset_prices(month.steps, prices) @ (bought - sold) + tiered)
    for year in years(len(bills)):
        net_kwh = np.array([bill.import_kwh - bill.export_kwh for bill in bills[year]])
        if amount := true_up(rates.tariff, net_kwh, np.array(net_costs[year])):
            last = bills[year.stop - 1]
            item = Item("true_up", "true-up", max(-float(net_kwh.sum()), 0), "kWh", amount)
            bills[year.stop - 1] = replace(
                last, items=[*last.items, item], total=last.total + amount
            )
    return bills


def _energy(rates: Rates, steps: Steps, bought_kwh: Floats, market: Floats) -> Iterator[Item]:
    # A rate may change inside a step, so its energy is spread over the timetable's slots.
    parts = steps.seconds // rates.slot_seconds
    slots = Steps(steps.start, rates.slot_seconds, steps.count * parts)
    kwh, matches = np.repeat(bought_kwh / parts, parts), rates.energy_rate.over(slots)
    by_rate: dict[tuple[str, float], float] = defaultdict(float)
    for index in np.unique(matches[kwh > 0]).astype(int):
        used = float(kwh[matches == index].sum())
        if index != NO_MATCH:
            rate = rates.tariff.energy[index]
            by_rate[rate.name or "energy", rate.per_kwh] += used
        elif rates.tariff.energy:
            by_rate["no rate", 0.0] += used
    for (name, per_kwh), used in by_rate.items():
        yield Item("energy", f"{name} at {per_kwh:g}", used, "kWh", used * per_kwh)
    if rates.tariff.market:
        yield Item("market", "market", float(kwh.sum()), "kWh", float(market @ bought_kwh))
    if (extra := rates.critical_peak.over(slots)).any():
        used = float(kwh[extra != 0].sum())
        yield Item("critical_peak", "critical peak", used, "kWh", float(extra @ kwh))


def _tiers(usage: Usage) -> Iterator[Item]:
    by_price: dict[tuple[TierKind, str, float], float] = defaultdict(float)
    for use in usage.tiers:
        name = f"tier {use.number}" if use.kind == "tier" else "baseline credit"
        by_price[use.kind, name, use.per_kwh] += use.kwh
    for (kind, name, per_kwh), kwh in by_price.items():
        yield Item(kind, f"{name} at {per_kwh:+g}", kwh, "kWh", kwh * per_kwh)


def _demand(rates: Rates, steps: Steps, bought_kwh: Floats, demand: BilledDemand) -> Item:
    """Its quantity is the kW that are billed, and the name says why if they were not metered."""
    window, terms, time = demand.window, demand.window.terms, None
    name = terms.name
    if len(window.blocks) == 1 and not terms.steps:
        name += f" at {window.blocks[0].price / rates.with_tax:g}"
    if demand.billed_kw > demand.metered_kw:
        name += ", least billed" if demand.billed_kw == terms.least_kw else ", ratchet"
    elif terms.peaks > 1:
        name += f", mean of {terms.peaks} peaks"
    if demand.metered_kw:
        step = int(window.intervals[window.metered_kw(bought_kwh).argmax(), 0])
        start = interval_start(rates, terms.minutes * MINUTE, steps.start + step * steps.seconds)
        time = stamp(start, rates.zone)
    return Item("demand", name, demand.billed_kw, "kW", demand.amount / rates.with_tax, time)


def _export(sold_kwh: Floats, per_kwh: Floats) -> Iterator[Item]:
    if sold_kwh.any():
        credit = float(per_kwh @ sold_kwh)
        yield Item("export", "export credit", float(sold_kwh.sum()), "kWh", 0 - credit)


def _tax(rates: Rates, charges: list[Item]) -> Iterator[Item]:
    if tax := rates.tariff.tax:
        charged = sum(item.amount for item in charges)
        yield Item("tax", f"tax at {100 * tax:g} %", charged, rates.tariff.currency, tax * charged)


def _fixed(rates: Rates, month: Month) -> Iterator[Item]:
    for price, quantity, unit in (
        (rates.tariff.fixed_per_day, month.days, "days"),
        (rates.tariff.fixed_per_month, month.share, "months"),
    ):
        if price:
            yield Item("fixed", f"fixed at {price:g}", quantity, unit, price * quantity)
