"""The prices of the present moment, out of a feed that may run ahead or behind."""

import numpy as np

from edge.messages import Price
from edge.site.model import Site
from edge.tariffs.rates import Rates
from edge.timeline import DAY, MINUTE, Steps


class CurrentPrices:
    def __init__(self, site: Site) -> None:
        self._tariff, self._rates, self._seconds = site.tariff, Rates(site), site.slot_seconds
        self._by_start: dict[float, Price] = {}

    def hear(self, price: Price, utc: float) -> None:
        start = price.time.timestamp()
        if self._tariff.market and self._usable_until(price) > utc and start < utc + 8 * DAY:
            self._by_start[start] = price

    def of_market(self, utc: float) -> float | None:
        self._by_start = {t: p for t, p in self._by_start.items() if self._usable_until(p) > utc}
        begun = [start for start in self._by_start if start <= utc]
        return round(self._by_start[max(begun)].per_kwh, 6) if begun else None

    def of_import(self, utc: float) -> float | None:
        market = self.of_market(utc)
        if market is None and (self._tariff.market or not self._tariff.energy):
            return None
        slot = Steps.covering(utc, utc, self._seconds)
        return round(float(self._rates.import_prices(slot, np.array([market or 0.0]))[0]), 6)

    def _usable_until(self, price: Price) -> float:
        """A feed that runs late has nothing newer to give."""
        delay = max(self._tariff.market.delay_minutes, 0) if self._tariff.market else 0
        return price.time.timestamp() + (price.minutes + delay + 5) * MINUTE
