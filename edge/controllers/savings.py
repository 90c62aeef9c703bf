"""What each stay has cost, and what the month has saved against charging on arrival."""

from typing import Any

import numpy as np

from edge import topics
from edge.controllers.plan import PastStay
from edge.controllers.state.site import SiteState
from edge.series import Series, bridged
from edge.tariffs.bill import bill
from edge.tariffs.rates import Rates
from edge.timeline import DAY, HOUR, Floats, Now, Steps, midnight, stamp

_KEPT = 33 * DAY


class Savings:
    def __init__(self, state: SiteState) -> None:
        self._state = state
        self._rates = Rates(state.site)
        self._seconds = state.site.slot_seconds
        # kWh in each slot, of the cars and batteries together.
        self._controlled = Series(self._seconds, _KEPT)
        # By charger: the stay's arrival, the kWh counted, and their cost.
        self._stays: dict[str, tuple[float, float, float]] = {}
        self._mono: float | None = None

    def prices(self, steps: Steps) -> Floats:
        return self._rates.energy.over(steps) + self._state.market.as_billed(steps).mean

    def stay_cost(self, charger: str) -> float:
        return self._stays.get(charger, (0, 0, 0.0))[2]

    def count(self, now: Now) -> None:
        """Call every few seconds."""
        state, slot = self._state, Steps.covering(now.utc - 1, now.utc, self._seconds)
        if not state.knows_date(now):
            return
        hours, self._mono = min(now.mono - (self._mono or now.mono), 120) / HOUR, now.mono
        kwh = float(np.nan_to_num(state.learning.total_kw(topics.BATTERY, now))) * hours
        price, before, self._stays = None, self._stays, {}
        for name, bay in state.bays.items():
            if stay := bay.stay:
                arrival, counted, cost = before.get(name, (None, 0.0, 0.0))
                counted, cost = (counted, cost) if arrival == stay.arrival else (0.0, 0.0)
                if more_kwh := stay.delivered_kwh - counted:
                    price = float(self.prices(slot)[0]) if price is None else price
                    kwh, cost = kwh + more_kwh, cost + more_kwh * price
                self._stays[name] = stay.arrival, stay.delivered_kwh, cost
        if kwh:
            total = float(np.nan_to_num(self._controlled.over(slot)[0])) + kwh
            self._controlled.put(slot.start, slot.seconds, total)

    def this_month(self, utc: float) -> float:
        """The bill so far had cars charged on arrival and batteries idled, less the real one."""
        state, zone = self._state, self._state.site.zone
        first = midnight(stamp(utc, zone).date().replace(day=1), zone)
        steps = Steps.covering(first, utc, self._seconds)
        base_kw = np.nan_to_num(state.learning.past_base_kw(steps))
        controlled_kw = np.nan_to_num(self._controlled.over(steps)) / steps.hours
        present = [
            PastStay(b.stay.arrival, utc, b.stay.delivered_kwh, b.charger.max_amps * b.kw_per_amp)
            for b in state.bays.values()
            if b.stay
        ]
        plain_kw = np.zeros(steps.count)
        for stay in (*state.past_stays, *present):
            if stay.arrival >= first:
                end = stay.arrival + stay.kwh / stay.max_kw * HOUR
                own = Steps.covering(stay.arrival, end, steps.seconds)
                during = plain_kw[steps.index(stay.arrival) :][: own.count]
                hours = own.hours_between(stay.arrival, end)[: len(during)]
                during += stay.max_kw * hours / steps.hours
            elif stay.departure > first:
                # A stay from last month is left out of the comparison.
                steps_of_it = slice(0, steps.index(stay.departure) + 1)
                controlled_kw[steps_of_it] = plain_kw[steps_of_it] = 0
        market = np.nan_to_num(bridged(state.market.prices.over(steps)))
        plain, real = (
            bill(self._rates, steps, base_kw + kw, market) for kw in (plain_kw, controlled_kw)
        )
        return plain.total - real.total

    def state(self) -> dict[str, Any]:
        end = self._controlled.end
        steps = Steps.covering(end - _KEPT, end, self._seconds)
        kwh = self._controlled.over(steps)
        known = ~np.isnan(kwh)
        slots = np.column_stack([steps.starts[known], kwh[known].round(4)])
        return {"slots": slots.tolist(), "stays": self._stays}

    def restore(self, state: dict[str, Any]) -> None:
        for start, kwh in state["slots"]:
            self._controlled.put(start, self._seconds, kwh)
        self._stays = {name: (a, kwh, cost) for name, (a, kwh, cost) in state["stays"].items()}
