"""A URDB record's schedules, as the keys of a `[tariff]` table."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from edge.site.period import ALL_DAY, ALL_YEAR
from edge.tariffs.urdb.record import Schedule, UrdbRecord, UrdbTier
from edge.tariffs.urdb.tiers import DEMAND_PRICES, Added, demand_tiers, energy_tiers, plain

Keys = dict[str, Any]
# Days, and ranges of hours.
Times = tuple[str, tuple[str, ...]]
_ALWAYS: Times = "daily", (ALL_DAY,)


def tariff_keys(record: UrdbRecord) -> Keys:
    keys: Keys = {"currency": "USD"} if record.country == "USA" else {}
    keys |= _fixed(record)
    keys["energy"] = _per_kwh(record, _import_prices(record))
    keys["tiers"] = list(_tiers(record))
    flat = _flat_demand(record)
    keys["demand"] = [*flat, *_timed_demand(record, is_ratcheted=not flat)]
    if record.dgrules == "Net Metering":
        keys["net_metering"] = {"non_bypassable_per_kwh": 0.0}
    else:
        sell = [[tiers[0].sell] * 12 for tiers in record.energyratestructure]
        keys["export"] = [rate for rate in _per_kwh(record, sell) if rate["per_kwh"]]
    return {key: value for key, value in keys.items() if value}


def _fixed(record: UrdbRecord) -> Keys:
    amount, unit = record.fixedchargefirstmeter, record.fixedchargeunits
    if amount is None:
        return {"fixed_per_month": record.fixedmonthlycharge}
    if unit == "$/day":
        return {"fixed_per_day": amount}
    return {"fixed_per_month": amount / 12 if unit == "$/year" else amount}


def _import_prices(record: UrdbRecord) -> list[list[float]]:
    """By period and month."""
    fuel = record.fueladjustmentsmonthly or [0.0] * 12
    return [[tiers[0].price + extra for extra in fuel] for tiers in record.energyratestructure]


def _per_kwh(record: UrdbRecord, prices: list[list[float]]) -> list[Keys]:
    rates = []
    for period, by_month in enumerate(prices):
        months: dict[tuple[Times, float], list[int]] = defaultdict(list)
        for month, price in enumerate(by_month, 1):
            schedules = record.energyweekdayschedule, record.energyweekendschedule
            for times in _times(*schedules, month, period):
                months[times, price].append(month)
        labels = record.energytoulabels
        name = labels[period] if period < len(labels) else f"period {period + 1}"
        rates += [
            {"name": name, **_when(within, times), "per_kwh": price}
            for (times, price), within in months.items()
        ]
    return rates


def _tiers(record: UrdbRecord) -> Iterator[Keys]:
    """Where all the periods of a month have the same tiers, these need no hours."""
    added = [energy_tiers(tiers) or () for tiers in record.energyratestructure]
    schedules = record.energyweekdayschedule, record.energyweekendschedule
    months: dict[tuple[Times, tuple[Added, ...]], list[int]] = defaultdict(list)
    for month in ALL_YEAR if added else ():
        used = sorted({period for schedule in schedules for period in schedule[month - 1]})
        if len({added[period] for period in used}) == 1:
            months[_ALWAYS, added[used[0]]].append(month)
            continue
        for period in used:
            for times in _times(*schedules, month, period):
                months[times, added[period]].append(month)
    for (times, tiers), within in months.items():
        yield from (_when(within, times) | _tier(tier, "per_kwh") for tier in tiers)


def _tier(tier: Added, price_key: str) -> Keys:
    return ({tier.key: tier.limit} if tier.limit else {}) | {price_key: tier.price}


def _flat_demand(record: UrdbRecord) -> list[Keys]:
    """The seasons share one ratchet, which also looks back on those that have no charge."""
    months: dict[tuple[int, float], list[int]] = defaultdict(list)
    prices = [_per_kw(tiers, record.flatdemandunit) for tiers in record.flatdemandstructure]
    for month, period in enumerate(record.flatdemandmonths if any(prices) else (), 1):
        if prices[period] or any(map(record.ratchet_share, ALL_YEAR)):
            months[period, record.ratchet_share(month)].append(month)
    charges = []
    names = [f"all hours {period + 1}" for period, _ in months]
    for number, ((period, share), within) in enumerate(months.items()):
        others = sorted({*names[:number], *names[number + 1 :]})
        charge = {"name": names[number], **_when(within), **(prices[period] or {"per_kw": 0.0})}
        charges.append(charge | _metering(record, share, others))
    return charges


def _timed_demand(record: UrdbRecord, is_ratcheted: bool) -> Iterator[Keys]:
    """A period has one peak a month, however its hours differ from weekdays to weekends."""
    schedules = record.demandweekdayschedule, record.demandweekendschedule
    for period, tiers in enumerate(record.demandratestructure):
        months: dict[Times, list[int]] = defaultdict(list)
        for month in ALL_YEAR:
            for times in _times(*schedules, month, period):
                months[times].append(month)
        if months and (price := _per_kw(tiers, record.demandrateunit)):
            first, *also = (_when(within, times) for times, within in months.items())
            shares = (record.ratchet_share(month) for within in months.values() for month in within)
            charge = {"name": f"period {period + 1}", **first, **price}
            charge |= _metering(record, max(shares) * is_ratcheted, [])
            yield charge | ({"also": also} if also else {})


def _per_kw(tiers: list[UrdbTier], unit: str) -> Keys:
    """Empty if nothing is charged that the site file can state."""
    key, added = DEMAND_PRICES.get(plain(unit)), demand_tiers(tiers, unit)
    if key and added:
        return {key: tiers[0].price, "tiers": [_tier(tier, "per_kw") for tier in added]}
    return {key: tiers[0].price} if key and tiers[0].price > 0 else {}


def _metering(record: UrdbRecord, share: float, others: list[str]) -> Keys:
    keys: Keys = {"minutes": int(record.demandwindow)} if record.demandwindow in (30, 60) else {}
    if share:
        set_in = [month for month, counts in enumerate(record.lookbackmonths, 1) if counts]
        ratchet = {"share": share, "months": record.lookbackrange or 11, "also": others}
        ratchet["set_in"] = set_in if len(set_in) < 12 else []
        keys["ratchet"] = {key: value for key, value in ratchet.items() if value}
    return keys


def _times(weekdays: Schedule, weekends: Schedule, month: int, period: int) -> list[Times]:
    working, resting = (_hours(schedule[month - 1], period) for schedule in (weekdays, weekends))
    both = (
        [("daily", working)]
        if working == resting
        else [("weekdays", working), ("weekends", resting)]
    )
    return [(days, hours) for days, hours in both if hours]


def _hours(periods: list[int], wanted: int) -> tuple[str, ...]:
    """
    >>> _hours([0] * 7 + [1] * 14 + [0] * 3, 0)
    ('00:00-07:00', '21:00-24:00')
    """
    runs = (
        list(run) for period, run in groupby(range(24), periods.__getitem__) if period == wanted
    )
    return tuple(f"{run[0]:02}:00-{run[-1] + 1:02}:00" for run in runs)


def _when(months: list[int], times: Times = _ALWAYS) -> Keys:
    days, hours = times
    keys = {"months": months, "days": days, "hours": list(hours) if len(hours) > 1 else hours[0]}
    defaults = {"months": list(ALL_YEAR), "days": "daily", "hours": ALL_DAY}
    return {key: value for key, value in keys.items() if value != defaults[key]}
