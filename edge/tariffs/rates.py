"""A tariff laid out on steps."""

from collections.abc import Callable, Container, Sequence
from datetime import date, datetime
from functools import cache, lru_cache, partial

import numpy as np

from edge.site.calendar import Timetable
from edge.site.model import Site
from edge.site.period import Period
from edge.site.tariff import EnergyRate, Market
from edge.tariffs.months import BillingCalendar
from edge.tariffs.tiers import TieredRate, tiers_of
from edge.timeline import HOUR, Floats, Steps

NO_MATCH = -1


class Rates:
    def __init__(self, site: Site) -> None:
        tariff = self.tariff = site.tariff
        self.zone, self.slot_seconds = site.zone, site.slot_seconds
        self._holidays: Container[date] = (
            site.holidays if tariff.holidays == "public" else frozenset(tariff.holidays)
        )
        timetable = partial(Timetable, site.zone, site.slot_seconds)
        during = cache(lambda *periods: timetable(self._applies(*periods)))
        time_of_use = self._per_kwh(tariff.energy, 0.0)
        # Everything per kWh bought, but the market, tiers and tax.
        self.energy = timetable(lambda local: time_of_use(local) + self._critical_per_kwh(local))
        self.critical_peak = timetable(self._critical_per_kwh)
        # An index into `tariff.energy`, so it has a meaning only on steps of one slot.
        self.energy_rate = timetable(self._first_match(tariff.energy))
        self.demand_hours = [during(charge, *charge.also) for charge in tariff.demand]
        self.tiered = [
            TieredRate(kind, period, tiers, during(period), during(period.dates))
            for kind, period, tiers in tiers_of(tariff)
        ]
        self.calendar = BillingCalendar(site.zone, tariff.billing_day)
        self.with_tax = 1 + tariff.tax
        self.market_factor = tariff.market.factor if tariff.market else 1.0
        self._export = timetable(self._per_kwh(tariff.export, tariff.export_per_kwh))

    def import_prices(self, steps: Steps, market_per_kwh: Floats) -> Floats:
        """What a kWh bought in each step costs before tiers, given the market's price for each."""
        return self.retail_prices(steps, self.as_billed(steps, market_per_kwh))

    def retail_prices(self, steps: Steps, billed_per_kwh: Floats) -> Floats:
        """The same, from market prices that are already as they will be billed."""
        return (self.energy.over(steps) + self.market_factor * billed_per_kwh) * self.with_tax

    def export_prices(
        self, steps: Steps, market_per_kwh: Floats, export_market_per_kwh: Floats | None = None
    ) -> Floats:
        """What a kWh sold in each step earns."""
        tariff = self.tariff
        if tariff.net_metering:
            return self.offset_prices(steps, market_per_kwh)
        flat = np.full(steps.count, tariff.export_per_kwh)
        prices = self._export.over(steps) if tariff.export else flat
        if tariff.export_market_share:
            return prices + tariff.export_market_share * self.as_billed(steps, market_per_kwh)
        if (market := tariff.export_market) and export_market_per_kwh is not None:
            return prices + market.factor * _as_billed(market, steps, export_market_per_kwh)
        return prices

    def offset_prices(self, steps: Steps, market_per_kwh: Floats) -> Floats:
        """The part of each import price that an exported kWh can cancel."""
        terms = self.tariff.net_metering
        non_bypassable = terms.non_bypassable_per_kwh if terms else 0.0
        return self.import_prices(steps, market_per_kwh) - non_bypassable * self.with_tax

    def as_billed(self, steps: Steps, market_per_kwh: Floats) -> Floats:
        return _as_billed(self.tariff.market, steps, market_per_kwh)

    def _first_match(self, periods: Sequence[Period]) -> Callable[[datetime], int]:
        @lru_cache(maxsize=2)
        def of_day(day: date) -> list[tuple[int, Period]]:
            is_holiday = day in self._holidays
            return [(n, p) for n, p in enumerate(periods) if p.covers_day(day, is_holiday)]

        def index(local: datetime) -> int:
            for number, period in of_day(local.date()):
                if period.covers_time(local):
                    return number
            return NO_MATCH

        return index

    def _per_kwh(self, rates: Sequence[EnergyRate], default: float) -> Callable[[datetime], float]:
        index, prices = self._first_match(rates), [*(rate.per_kwh for rate in rates), default]
        return lambda local: prices[index(local)]

    def _applies(self, *periods: Period) -> Callable[[datetime], bool]:
        index = self._first_match(periods)
        return lambda local: index(local) != NO_MATCH

    def _critical_per_kwh(self, local: datetime) -> float:
        for event in self.tariff.critical_peak:
            if event.covers_time(local) and local.date() in event.dates:
                return event.per_kwh
        return 0.0


def _as_billed(market: Market | None, steps: Steps, per_kwh: Floats) -> Floats:
    if market is None or market.billed == "interval":
        return per_kwh
    hour = (steps.starts // HOUR - steps.start // HOUR).astype(int)
    means: Floats = (np.bincount(hour, per_kwh) / np.bincount(hour))[hour]
    return means
