"""Counts the energy of the site and of each stay, and what the billing month has saved."""

from math import isnan
from typing import Any, NamedTuple, get_args

import msgspec
import numpy as np

from edge import topics
from edge.common.records import MonthRecord, SessionRecord
from edge.common.series import bridged
from edge.controllers.accounting.baseline import BillInputs, Operation, by_itself, on_arrival_kw
from edge.controllers.accounting.slot_totals import SlotTotals, Total
from edge.controllers.accounting.stay_costs import SlotPrices, StayCost, settle
from edge.controllers.limits import KW
from edge.controllers.plan import PastStay
from edge.controllers.state.loadpoint import Loadpoint
from edge.controllers.state.site import SiteState
from edge.controllers.state.stays import Stay
from edge.site.model import Site
from edge.tariffs.demand import interval_start
from edge.tariffs.months import BillingMonth
from edge.tariffs.rates import Rates
from edge.timeline import DAY, HOUR, Floats, Now, Steps

# A longer wait between two counts is a gap, in which nothing was seen.
_LONGEST_SECONDS = 120


class _FirstSoc(NamedTuple):
    """When a battery was first heard in this month, and its state of charge then."""

    utc: float = 0
    soc: float = 0


class MonthSeen(NamedTuple):
    """A private copy of what was seen of a billing month, to be worked out on any thread."""

    site: Site
    month: BillingMonth
    bill_inputs: BillInputs
    real: Operation
    stays: list[PastStay]
    first_socs: dict[str, float]
    building_kwh: float
    # The share of the month, from its first count, that is still to come.
    to_come: float

    def record(self) -> MonthRecord:
        """The bill has demand charges in full. Of a saving in them, only the share counts that
        has gone by."""
        bill_inputs, month = self.bill_inputs, self.month
        steps, base_kw = bill_inputs.steps, bill_inputs.base_kw
        cars_kw = on_arrival_kw(self.site, steps, base_kw, self.stays)
        plain = by_itself(self.site, bill_inputs, cars_kw, self.first_socs)
        before, after = bill_inputs.bill(plain), bill_inputs.bill(self.real)
        saving = before.total - after.total - self.to_come * (before.demand - after.demand)
        seconds = self.site.tariff.demand_seconds
        imports_kwh = (base_kw + self.real.controlled_kw).clip(0) * steps.hours
        by_interval = np.bincount(np.arange(steps.count) * steps.seconds // seconds, imports_kwh)
        return MonthRecord(
            month.name,
            float(month.start),
            float(month.end),
            bill=float(after.total - after.wear),
            demand_cost=float(after.demand),
            saving=float(saving),
            peak_kw=float(by_interval.max()) * HOUR / seconds,
            import_kwh=float(after.import_kwh),
            export_kwh=float(after.export_kwh),
            building_kwh=self.building_kwh,
        )


class Savings:
    def __init__(self, state: SiteState) -> None:
        self._state = state
        self._rates = Rates(state.site)
        self._calendar = self._rates.calendar
        self._seconds = state.site.slot_seconds
        self._totals = SlotTotals(self._seconds)
        # By the stay's charger and arrival.
        self._stay_costs: dict[tuple[str, float], StayCost] = {}
        self._price_per_kwh = self._priced = 0.0
        self._counted = 0.0
        self._first_socs: dict[str, _FirstSoc] = {}
        self._last_rises: dict[str, float] = {}
        self._mono: float | None = None
        self.settled_stays = 0

    def prices(self, steps: Steps) -> Floats:
        """What one more kWh costs."""
        market_per_kwh = self._state.market.as_billed(steps).mean
        tiers = self._state.consumption.tier_prices(steps)
        return self._rates.retail_prices(steps, market_per_kwh) + tiers

    def stay_cost(self, charger: str) -> float:
        stay = self._state.loadpoints[charger].stay
        stay_cost = stay and self._stay_costs.get((charger, stay.arrival))
        return stay_cost.cost if stay_cost else 0.0

    def count(self, now: Now) -> None:
        """Call every few seconds."""
        state = self._state
        if not state.knows_date(now):
            return
        seconds = min(now.mono - (self._mono or now.mono), _LONGEST_SECONDS)
        self._mono, month_start = now.mono, self._calendar.month_at(now.utc).start
        if self._counted and abs(now.utc - self._counted) > DAY:
            self._totals.follow_clock_step(now.utc)
        self._counted = now.utc
        load_kw = state.learning.load_kw(now) if "load" in state.learning.signals else 0
        base_kw = load_kw - state.learning.total_kw(topics.SOLAR, now)
        if not isnan(base_kw):
            self._totals.add("base", base_kw * seconds / HOUR, now.utc, seconds)
        for battery, soc in state.batteries.heard(now.mono):
            if self._first_socs.get(battery.id, _FirstSoc()).utc < month_start:
                self._first_socs[battery.id] = _FirstSoc(now.utc, soc)
            # Without the meter, there is no telling what the battery would have done by itself.
            if not isnan(base_kw):
                kwh = state.devices[battery.id].measured[KW] * seconds / HOUR
                self._totals.add("slots", kwh, now.utc, seconds)
                if kwh < 0 and battery.wear_per_kwh:
                    self._totals.add("wear", -kwh * battery.wear_per_kwh, now.utc, seconds)
        for loadpoint in state.loadpoints.values():
            # A stay whose arrival is yet to be dated would be counted again under the real date.
            if loadpoint.stay and not loadpoint.stay.awaits_routine:
                self._count_stay(loadpoint, loadpoint.stay, now.utc)

    def settle(self, stay: Stay) -> SessionRecord:
        """For a stay that has ended."""
        loadpoint = self._state.loadpoints[stay.charger]
        stay_cost = self._count_stay(loadpoint, stay, stay.last_seen)
        del self._stay_costs[stay.charger, stay.arrival]
        self.settled_stays += 1
        max_kw = self._state.as_past(stay).max_kw
        return settle(stay, stay_cost, max_kw, self._seconds, self._slot_prices)

    def ended_month(self, now: Now) -> float | None:
        """The last second of the month that was counted last, if another has begun since."""
        if not (self._counted and self._state.knows_date(now)):
            return None
        end = self._calendar.month_at(self._counted).end
        return end - 1 if end <= now.utc else None

    def month_seen(self, utc: float) -> MonthSeen | None:
        """Up to a moment in it. None if nothing of it was seen."""
        state, month = self._state, self._calendar.month_at(utc)
        seconds = state.site.tariff.demand_seconds
        end = interval_start(self._rates, seconds, utc) + seconds
        steps = Steps.covering(month.start, end, self._seconds)
        controlled, carried, base, wear = (self._totals.over(t, steps) for t in get_args(Total))
        if not len(counted := steps.starts[~np.isnan([controlled, carried, base]).all(axis=0)]):
            return None
        # What an earlier release counted has no base of its own.
        known_kw = np.where(np.isnan(controlled), 0, state.learning.past_base_kw(steps))
        base_kw = np.nan_to_num(np.where(np.isnan(base), known_kw, base / steps.hours))
        building_kwh = float(base_kw.clip(0).sum()) * steps.hours
        # A stay from last month is left out of the comparison, like any other load.
        base_kw += np.nan_to_num(carried) / steps.hours
        markets = state.market.prices, state.market.export_forecaster.history
        bought, sold = (np.nan_to_num(bridged(prices.over(steps))) for prices in markets)
        bill_inputs = BillInputs(self._rates, steps, base_kw, bought, sold, state.demand.peaks_kw)

        present = [
            state.as_past(loadpoint.stay)
            for loadpoint in state.loadpoints.values()
            if loadpoint.stay
        ]
        stays = [
            stay._replace(departure=np.inf)
            for stay in (*state.past_stays, *present)
            if month.start <= stay.arrival < month.end and stay.departure >= counted[0]
        ]
        socs = {name: soc for name, (_, soc) in self._first_socs.items()}
        real = Operation(np.nan_to_num(controlled) / steps.hours, np.nan_to_num(wear))
        to_come = (month.end - utc) / (month.end - counted[0])
        return MonthSeen(state.site, month, bill_inputs, real, stays, socs, building_kwh, to_come)

    def state(self) -> dict[str, Any]:
        present = (
            (name, loadpoint.stay.arrival)
            for name, loadpoint in self._state.loadpoints.items()
            if loadpoint.stay
        )
        stays = {
            name: cost
            for name, arrival in present
            if (cost := self._stay_costs.get((name, arrival)))
        }
        # After a restart the clock may be a little behind, and so in last month again.
        month = self._calendar.month_at(max(self._counted - DAY, 0))
        since = min([month.start, *(cost.arrival for cost in stays.values())])
        return self._totals.state(since) | {
            "stays": msgspec.to_builtins(stays, str_keys=True),
            "first_socs": self._first_socs,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._totals.restore(state)
        self._counted = max(self._totals.end - 1, 0)
        self._last_rises = dict.fromkeys(self._state.loadpoints, self._counted)
        stay_costs = msgspec.convert(state["stays"], dict[str, StayCost], str_keys=True)
        self._stay_costs = {
            (name, stay_cost.arrival): stay_cost for name, stay_cost in stay_costs.items()
        }
        self._first_socs = {
            name: _FirstSoc(t, soc) for name, (t, soc) in state.get("first_socs", {}).items()
        }

    def _count_stay(self, loadpoint: Loadpoint, stay: Stay, utc: float) -> StayCost:
        stay_cost = self._stay_costs.setdefault(
            (stay.charger, stay.arrival), StayCost(stay.arrival)
        )
        if more_kwh := stay.delivered_kwh - stay_cost.kwh:
            is_carried = stay.arrival < self._calendar.month_at(utc).start
            total: Total = "carried" if is_carried else "slots"
            seconds = self._seconds_taken(loadpoint, stay, more_kwh, utc)
            for start, kwh in self._totals.add(total, more_kwh, utc, seconds):
                stay_cost.slots_kwh[start] = round(stay_cost.slots_kwh.get(start, 0) + kwh, 6)
            stay_cost.kwh = stay.delivered_kwh
            stay_cost.cost += more_kwh * self._price_now(utc)
        return stay_cost

    def _price_now(self, utc: float) -> float:
        if self._priced != utc:
            slot_prices = self._slot_prices(Steps.covering(utc - 1, utc, self._seconds))
            kwh = np.maximum(slot_prices.taken_kwh, 1e-6)
            self._priced, self._price_per_kwh = utc, slot_prices.cost(kwh) / float(kwh.sum())
        return self._price_per_kwh

    def _slot_prices(self, steps: Steps) -> SlotPrices:
        market = self._state.market
        markets = market.as_billed(steps).mean, market.exports_as_billed(steps).mean
        taken, carried, base, _ = np.nan_to_num(
            [self._totals.over(t, steps) for t in get_args(Total)]
        )
        sold = self._rates.export_prices(steps, *markets)
        return SlotPrices(self.prices(steps), sold, (-base).clip(0), taken + carried)

    def _seconds_taken(self, loadpoint: Loadpoint, stay: Stay, kwh: float, utc: float) -> float:
        """A counter may move in whole kWh, or after an outage. All at once would be a peak."""
        charger = loadpoint.charger
        since = utc - max(self._last_rises.get(charger.id, 0), stay.arrival)
        self._last_rises[charger.id] = utc
        least_kw = charger.min_amps * loadpoint.kw_per_amp
        return min(max(since, abs(kwh) / loadpoint.max_kw * HOUR), abs(kwh) / least_kw * HOUR)
