"""The bill for a run of metered power."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edge.tariffs.months import calendar_months
from edge.tariffs.rates import Rates
from edge.timeline import MINUTE, Floats, Steps

DEMAND_SECONDS = 15 * MINUTE


@dataclass(frozen=True)
class DemandWindow:
    """One demand charge in one month. Each row of `intervals` is the steps metered together."""

    charge: int  # the index into `tariff.demand`
    name: str
    per_kw: float
    month: int
    intervals: NDArray[np.intp]

    def peak_kw(self, net_kw: Floats) -> float:
        return float(self.metered_kw(net_kw).max())

    def metered_kw(self, net_kw: Floats) -> Floats:
        imports: Floats = np.maximum(net_kw, 0)[self.intervals].mean(axis=1)
        return imports


@dataclass(frozen=True)
class Bill:
    import_kwh: float
    export_kwh: float
    energy: float
    demand: float
    fixed: float = 0.0
    # Of the batteries. No utility bills it, but a saving must cover it.
    wear: float = 0.0

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed + self.wear


def demand_windows(rates: Rates, steps: Steps) -> Iterator[DemandWindow]:
    together = max(DEMAND_SECONDS // steps.seconds, 1)
    intervals = _intervals(steps.count, together, steps.start // steps.seconds % together)
    months = rates.months.over(steps)[intervals[:, 0]].round()
    in_month = {m: months == m for m in range(int(months[0]), int(months[-1]) + 1)}
    for index, charge in enumerate(rates.tariff.demand):
        applies = rates.demand_hours[index].over(steps)[intervals[:, 0]] > 0
        for month, is_in_it in in_month.items():
            if len(within := intervals.compress(applies & is_in_it, axis=0)):
                yield DemandWindow(index, charge.name, charge.per_kw, month, within)


@lru_cache(maxsize=4)
def _intervals(count: int, together: int, before: int) -> NDArray[np.intp]:
    """A quarter-hour that is cut off at either end repeats its nearest step."""
    return (np.arange(-before, count, together)[:, None] + np.arange(together)).clip(0, count - 1)


def fixed_charges(rates: Rates, steps: Steps) -> float:
    """A part of a day or month pays its share."""
    return sum(
        rates.tariff.fixed_per_day * month.days + rates.tariff.fixed_per_month * month.share
        for month in calendar_months(steps, rates.zone)
    )


def bill(
    rates: Rates, steps: Steps, net_kw: Floats, market_per_kwh: Floats, wear: float = 0.0
) -> Bill:
    """`energy` is net of export credit, none of which has lapsed in a true-up."""
    bought_kwh = np.maximum(net_kw, 0) * steps.hours
    sold_kwh = np.maximum(-net_kw, 0) * steps.hours
    cost = float(rates.import_prices(steps, market_per_kwh) @ bought_kwh)
    return Bill(
        import_kwh=float(bought_kwh.sum()),
        export_kwh=float(sold_kwh.sum()),
        energy=cost - float(rates.export_prices(steps, market_per_kwh) @ sold_kwh),
        demand=sum(w.per_kw * w.peak_kw(net_kw) for w in demand_windows(rates, steps)),
        fixed=fixed_charges(rates, steps),
        wear=wear,
    )
