"""What the peaks that have been metered leave to be used in the rest of a billing month."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from math import inf

from edge.tariffs.demand import Peaks, demand_blocks, least_billed_kw
from edge.tariffs.rates import Rates

# Each day's highest interval in kW, by the charge's index and the billing month's number.
DayPeaks = Mapping[tuple[int, int], Mapping[date, float]]
# Meters differ a little, and the least excess over a capacity step costs all of the next one.
STEP_MARGIN = 0.02


@dataclass(frozen=True)
class PeaksSoFar:
    rates: Rates
    now: float
    months_kw: Peaks
    # Only for charges on the mean of several days' peaks.
    days_kw: DayPeaks

    def billed_kw(self, charge: int, month: int) -> float:
        """Were nothing more imported."""
        least_kw = least_billed_kw(self.rates.tariff, charge, month, self.months_kw)
        return max(self.months_kw.get((charge, month), 0.0), least_kw)

    def paid_kw(self, charge: int, month: int) -> float:
        """The import that can be reached on each day that is left, and add nothing to the bill."""
        if self.rates.tariff.demand[charge].has_plain_peak:
            return self.months_kw.get((charge, month), 0.0)
        demand_kw = self.billed_kw(charge, month)
        for block in demand_blocks(self.rates, charge, month):
            if block.lump and not block.is_entered(demand_kw):
                return (1 - STEP_MARGIN) * self.level_kw(charge, month, demand_kw)
            if block.price and demand_kw < block.high:
                break
            demand_kw = max(demand_kw, block.high)
        return self.level_kw(charge, month, demand_kw)

    def day_kw(self, charge: int, month: int, day: date | None) -> float:
        return self.days_kw.get((charge, month), {}).get(day, 0.0) if day else 0.0

    def demand_with_kw(self, charge: int, month: int, later_kw: Sequence[float]) -> float:
        """The month's demand, were these the peaks of its later days."""
        count, key = self.rates.tariff.demand[charge].peaks, (charge, month)
        peaks_kw = sorted([*self.days_kw.get(key, {}).values(), *later_kw])
        return max(sum(peaks_kw[-count:]) / count, self.months_kw.get(key, 0.0))

    def level_kw(
        self,
        charge: int,
        month: int,
        demand_kw: float,
        days: int | None = None,
        later_kw: Sequence[float] = (),
    ) -> float:
        """The peak that so many days from today, by default all, may have for the month's demand
        to stay within `demand_kw`. `later_kw` are the peaks expected of the days after them."""
        calendar, count = self.rates.calendar, self.rates.tariff.demand[charge].peaks
        if count == 1:
            return demand_kw
        days = days or 1 + calendar.days_after(self.now, calendar.month(month))
        by_day = dict(self.days_kw.get((charge, month), {}))
        today_kw = by_day.pop(calendar.date_at(self.now), 0.0)

        def shared_by(days: int, others_kw: list[float]) -> float:
            highest_kw = sorted(others_kw, reverse=True)
            shares = range(1, min(days, count) + 1)
            return min(
                ((count * demand_kw - sum(highest_kw[: count - n])) / n for n in shares),
                default=inf,
            )

        others_kw = [*by_day.values(), *later_kw]
        # Today counts with the new level or with the peak that it has, whichever is higher.
        return max(min(shared_by(days, others_kw), shared_by(days - 1, [*others_kw, today_kw])), 0)
