"""Counts the billing month's energy, and says which tier its last kWh is likely to fall in."""

from math import inf, sqrt
from statistics import NormalDist

import numpy as np
from msgspec import Struct

from edge.controllers.state.demand import HeldReadings
from edge.site.model import Site
from edge.tariffs.months import BillingMonth
from edge.tariffs.rates import Rates
from edge.timeline import DAY, HOUR, Floats, Now, Steps

# Last month's pace counts for as much as this many seconds of the present one.
_LAST_MONTH_WEIGHT = 5 * DAY
# As shares: by how much the pace drifts within a month, and one day differs from another.
_DRIFT, _DAILY_SPREAD = 0.1, 0.5


class MonthEnergy(Struct):
    kwh: float = 0.0
    seconds: float = 0.0


class Consumption:
    def __init__(self, site: Site) -> None:
        # By the billing month's number. Under net metering, exports count back.
        self.months: dict[int, MonthEnergy] = {}
        self._rates, self._readings = Rates(site), HeldReadings(site)
        self._least_kw = -inf if site.tariff.net_metering else 0.0

    def measure(self, power_kw: float, now: Now) -> None:
        for start, seconds, last_kw in self._readings.ended_by(power_kw, now):
            number = self._rates.calendar.month_at(start).number
            if number not in self.months:
                self.months = {n: kept for n, kept in self.months.items() if n >= number - 1}
            counted = self.months.setdefault(number, MonthEnergy())
            counted.kwh += max(last_kw, self._least_kw) * seconds / HOUR
            counted.seconds += seconds

    def tier_prices(self, steps: Steps) -> Floats:
        """What tiers are expected to add to one more kWh in each step, with tax."""
        rates, prices = self._rates, np.zeros(steps.count)
        for month, span in rates.calendar.spans(steps) if rates.tiered else ():
            total = self._expected_kwh(month)
            for rate in rates.tiered:
                per_kwh = sum(
                    block.price * (_within(total, block.high) - _within(total, block.low))
                    for block in rate.blocks(len(month.dates))
                )
                prices[span] += rates.with_tax * per_kwh * rate.hours.over(steps)[span]
        return prices

    def _expected_kwh(self, month: BillingMonth) -> NormalDist:
        """What was not seen, or is yet to come, is taken to go at the pace of what was."""
        this, last = (self.months.get(n, MonthEnergy()) for n in (month.number, month.number - 1))
        weight = min(_LAST_MONTH_WEIGHT / last.seconds, 1) if last.seconds else 0
        seen_seconds = this.seconds + weight * last.seconds
        pace = (this.kwh + weight * last.kwh) / seen_seconds if seen_seconds else 0
        rest_kwh = pace * max(month.end - month.start - this.seconds, 0)
        spread = _DRIFT + _DAILY_SPREAD / sqrt(1 + seen_seconds / DAY)
        return NormalDist(this.kwh + rest_kwh, max(spread * abs(rest_kwh), 1e-6))


def _within(total: NormalDist, kwh: float) -> float:
    """The chance that the total, of either sign, is no larger."""
    return total.cdf(kwh) - total.cdf(-kwh)
