"""What each stay has cost, and what the billing month has saved against the hardware by itself."""

from math import ceil, isnan
from typing import Any, NamedTuple

import numpy as np

from edge import topics
from edge.controllers.baseline import Conditions, Operation, by_itself, on_arrival_kw
from edge.controllers.state.bay import Bay
from edge.controllers.state.site import SiteState
from edge.series import Series, bridged
from edge.tariffs.bill import Bill
from edge.tariffs.demand import interval_start
from edge.tariffs.months import BillingMonth
from edge.tariffs.rates import Rates
from edge.timeline import DAY, HOUR, Floats, Now, Steps

_KEPT = 33 * DAY
# A longer wait between two counts is a gap, in which nothing was seen.
_LONGEST_SECONDS = 120


class MonthSoFar(NamedTuple):
    """A billing month up to some moment, as far as the gateway has seen it."""

    month: BillingMonth
    # With fixed charges for the days gone by, and demand charges in full.
    bill: Bill
    # Against the hardware by itself.
    saving: float
    # The highest mean import over a demand interval, at any hour.
    peak_kw: float


class Savings:
    def __init__(self, state: SiteState) -> None:
        self._state = state
        self._rates = Rates(state.site)
        self._calendar = self._rates.calendar
        self._seconds = state.site.slot_seconds
        # For each slot, under their names in the state file: the kWh of the cars and batteries
        # together; the kWh of all else; and the cost of the batteries' wear.
        self._totals = {name: Series(self._seconds, _KEPT) for name in ("slots", "base", "wear")}
        # By charger: the stay's arrival, the kWh counted, and their cost.
        self._stays: dict[str, tuple[float, float, float]] = {}
        # By battery: when it was first heard in this month, and its state of charge then.
        self._first_socs: dict[str, tuple[float, float]] = {}
        self._last_rises: dict[str, float] = {}
        self._mono: float | None = None

    def prices(self, steps: Steps) -> Floats:
        """What one more kWh costs."""
        market_per_kwh = self._state.market.as_billed(steps).mean
        tiers = self._state.consumption.tier_prices(steps)
        return self._rates.retail_prices(steps, market_per_kwh) + tiers

    def stay_cost(self, charger: str) -> float:
        return self._stays.get(charger, (0, 0, 0.0))[2]

    def count(self, now: Now) -> None:
        """Call every few seconds."""
        state = self._state
        if not state.knows_date(now):
            return
        seconds = min(now.mono - (self._mono or now.mono), _LONGEST_SECONDS)
        self._mono, month_start = now.mono, self._calendar.month_at(now.utc).start
        load_kw = state.learning.load_kw(now) if "load" in state.learning.signals else 0
        base_kw = load_kw - state.learning.total_kw(topics.SOLAR, now)
        if not isnan(base_kw):
            self._add("base", base_kw * seconds / HOUR, now.utc, seconds)
        for battery, soc in state.batteries.heard(now.mono):
            if self._first_socs.get(battery.id, (0, 0))[0] < month_start:
                self._first_socs[battery.id] = now.utc, soc
            # Without the meter, there is no telling what the battery would have done by itself.
            if not isnan(base_kw):
                kwh = state.limiter.devices[battery.id].measured[0] * seconds / HOUR
                self._add("slots", kwh, now.utc, seconds)
                if kwh < 0 and battery.wear_per_kwh:
                    self._add("wear", -kwh * battery.wear_per_kwh, now.utc, seconds)
        self._count_stays(now.utc, month_start)

    def this_month(self, utc: float) -> float:
        so_far = self.month_so_far(utc)
        return so_far.saving if so_far else 0.0

    def month_so_far(self, utc: float) -> MonthSoFar | None:
        """None if nothing of it was seen. For the whole of a month that has just ended, ask for
        its last second. Of a saving in demand charges, only the share counts that has gone by."""
        state, month = self._state, self._calendar.month_at(utc)
        seconds = state.site.tariff.demand_seconds
        end = interval_start(self._rates, seconds, utc) + seconds
        steps = Steps.covering(month.start, end, self._seconds)
        controlled, base, wear = (series.over(steps) for series in self._totals.values())
        if not len(counted := steps.starts[~np.isnan(controlled) | ~np.isnan(base)]):
            return None
        # What an earlier release counted has no base of its own.
        known_kw = np.where(np.isnan(controlled), 0, state.learning.past_base_kw(steps))
        base_kw = np.nan_to_num(np.where(np.isnan(base), known_kw, base / steps.hours))
        markets = state.market.prices, state.market.export_forecaster.history
        bought, sold = (np.nan_to_num(bridged(prices.over(steps))) for prices in markets)
        conditions = Conditions(self._rates, steps, base_kw, bought, sold, state.demand.peaks_kw)

        present = [state.as_past(bay.stay) for bay in state.bays.values() if bay.stay]
        stays = [
            stay._replace(departure=np.inf)
            for stay in (*state.past_stays, *present)
            if month.start <= stay.arrival < month.end and stay.departure >= counted[0]
        ]
        cars_kw = on_arrival_kw(state.site, steps, base_kw, stays)
        socs = {name: soc for name, (_, soc) in self._first_socs.items()}
        plain = by_itself(state.site, conditions, cars_kw, socs)
        real = Operation(np.nan_to_num(controlled) / steps.hours, np.nan_to_num(wear))
        before, after = conditions.bill(plain), conditions.bill(real)
        to_come = (month.end - utc) / (month.end - counted[0])
        saving = before.total - after.total - to_come * (before.demand - after.demand)
        intervals = np.arange(steps.count) * steps.seconds // seconds
        imports_kwh = np.bincount(intervals, (base_kw + real.controlled_kw).clip(0) * steps.hours)
        return MonthSoFar(month, after, float(saving), float(imports_kwh.max()) * HOUR / seconds)

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"stays": self._stays, "first_socs": self._first_socs}
        for name, series in self._totals.items():
            steps = Steps.covering(
                self._calendar.month_at(max(series.end - 1, 0)).start, series.end, self._seconds
            )
            known = ~np.isnan(values := series.over(steps))
            state[name] = np.column_stack([steps.starts[known], values[known].round(4)]).tolist()
        return state

    def restore(self, state: dict[str, Any]) -> None:
        for name, series in self._totals.items():
            for start, value in state.get(name, ()):
                series.put(start, self._seconds, value)
        self._stays = {name: (a, kwh, cost) for name, (a, kwh, cost) in state["stays"].items()}
        self._first_socs = {
            name: (t, soc) for name, (t, soc) in state.get("first_socs", {}).items()
        }

    def _count_stays(self, utc: float, month_start: float) -> None:
        price, before, self._stays = None, self._stays, {}
        for name, bay in self._state.bays.items():
            if stay := bay.stay:
                arrival, counted, cost = before.get(name, (None, 0.0, 0.0))
                counted, cost = (counted, cost) if arrival == stay.arrival else (0.0, 0.0)
                if more_kwh := stay.delivered_kwh - counted:
                    if price is None:
                        price = float(self.prices(Steps.covering(utc - 1, utc, self._seconds))[0])
                    cost += more_kwh * price
                    # A stay from last month is left out of the comparison, like any other load.
                    total = "slots" if stay.arrival >= month_start else "base"
                    self._add(total, more_kwh, utc, self._seconds_taken(bay, more_kwh, utc))
                self._stays[name] = stay.arrival, stay.delivered_kwh, cost

    def _seconds_taken(self, bay: Bay, kwh: float, utc: float) -> float:
        """A counter may move in whole kWh, or after an outage. All at once would be a peak."""
        assert bay.stay
        charger = bay.charger
        since = utc - max(self._last_rises.get(charger.id, 0), bay.stay.arrival)
        self._last_rises[charger.id] = utc
        least_kw = charger.min_amps * bay.kw_per_amp
        return min(max(since, abs(kwh) / bay.max_kw * HOUR), abs(kwh) / least_kw * HOUR)

    def _add(self, name: str, amount: float, utc: float, seconds: float) -> None:
        """Spread over the seconds up to now."""
        series, since = self._totals[name], utc - min(max(seconds, 1), DAY)
        for start in range(int(since // self._seconds) * self._seconds, ceil(utc), self._seconds):
            share = (min(start + self._seconds, utc) - max(start, since)) / (utc - since)
            (total,) = series.over(Steps(start, self._seconds, 1)).tolist()
            series.put(start, self._seconds, (0 if isnan(total) else total) + share * amount)
