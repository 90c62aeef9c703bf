"""`ccms` and `ccms-adjusted`: forecast once, on arrival, and charge in the cheapest intervals.

The schedule is drawn again at each step from that one forecast and the energy still needed. While
all goes to plan that changes nothing; after a dropped interval it makes the energy up.
"""

import numpy as np

from edge.controllers.optimisation.cheapest import fill_cheapest
from edge.controllers.plan import Car, Plan, Snapshot
from edge.learners.price.ccms import forecast_day
from edge.site.model import Site
from edge.tariffs.rates import Rates
from edge.timeline import HOUR, Floats


class Ccms:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._rates = Rates(site)
        self._forecasts: dict[int, tuple[float, Floats | None]] = {}

    def plan(self, snapshot: Snapshot) -> Plan:
        def prices_for(car: Car) -> Floats:
            market = self._market_forecast(car, snapshot)
            return self.adjusted(self._rates.import_prices(snapshot.steps, market), car)

        return Plan(snapshot.steps, fill_cheapest(snapshot, prices_for, self.reason))

    def adjusted(self, prices: Floats, car: Car) -> Floats:
        return prices

    def reason(self, car: Car, is_charging: bool) -> str:
        return "one of the cheapest intervals" if is_charging else "waiting for a cheaper interval"

    def _market_forecast(self, car: Car, snapshot: Snapshot) -> Floats:
        steps = snapshot.steps
        if self._site.tariff.market is None:
            return np.zeros(steps.count)
        start = int(car.arrival // steps.seconds) * steps.seconds
        day = self._day_from(start, snapshot)
        published = snapshot.prices.over(steps)
        if day is None:
            # With nothing to go on, all unknown prices are alike, and the car charges early.
            known = published[~np.isnan(published)]
            forecast = np.full(steps.count, known.mean() if len(known) else 0.0)
        else:
            since_arrival = (steps.start - start) // steps.seconds
            forecast = day.take(np.arange(steps.count) + since_arrival, mode="wrap")
        if snapshot.prices.end <= steps.start + max(steps.seconds, snapshot.prices.slot_seconds):
            return forecast
        return np.where(np.isnan(published), forecast, published)

    def _day_from(self, start: int, snapshot: Snapshot) -> Floats | None:
        """Kept for the stay, unless the history was still being back-filled when it was made."""
        made_with, day = self._forecasts.get(start, (0, None))
        known_until = min(snapshot.prices.end, start - HOUR)
        if day is None or made_with < known_until:
            model, seconds = self._site.strategy.ccms_model, snapshot.steps.seconds
            day = forecast_day(model, snapshot.prices, start, seconds, self._site.zone)
            # Rounding keeps the noise of the arithmetic from breaking ties.
            day = None if day is None else day.round(9)
            oldest = min(car.arrival for car in snapshot.cars) - seconds
            self._forecasts = {s: made for s, made in self._forecasts.items() if s > oldest}
            self._forecasts[start] = known_until, day
        return day


class AdjustedCcms(Ccms):
    """Also takes an interval whose price is a low outlier, and drops one that is a high outlier."""

    def adjusted(self, prices: Floats, car: Car) -> Floats:
        if car.newest_price != "usual":
            prices[0] = np.inf if car.newest_price == "high" else -np.inf
        return prices

    def reason(self, car: Car, is_charging: bool) -> str:
        if car.newest_price == ("low" if is_charging else "high"):
            return f"the price is unusually {car.newest_price}"
        return super().reason(car, is_charging)
