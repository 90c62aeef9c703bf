"""What is known of the market's prices, and what each stay's adjuster makes of the newest."""

from math import ceil

import numpy as np

from edge.common.series import Series, resampled
from edge.controllers.state.stays import Stay
from edge.errors import Refusal
from edge.learners.forecaster import Forecast
from edge.learners.price.adjuster import SITE_MEMORY, RtpAdjuster, SiteAdjuster
from edge.learners.price.forecaster import PriceForecaster
from edge.messages import Emissions, Price, Verdict
from edge.site.model import Site
from edge.site.tariff import Market
from edge.timeline import HOUR, MINUTE, Floats, Steps

# Forecasters begin with intervals of this length.
_INTERVAL_SECONDS = 5 * MINUTE
# The newest price stays in force for this long after the next is due.
_GRACE_SECONDS = 5 * MINUTE


class MarketPrices:
    def __init__(self, site: Site) -> None:
        self.forecaster = PriceForecaster(site, _INTERVAL_SECONDS)
        # Marginal emissions follow the same plants as prices do, and so the same model.
        self.emissions = PriceForecaster(site, _INTERVAL_SECONDS)
        self.adjuster = SiteAdjuster()
        self.export_forecaster = PriceForecaster(site, _INTERVAL_SECONDS)
        self.adjusters: dict[str, RtpAdjuster] = {}
        market = site.tariff.market
        self.delay = market.delay_minutes * MINUTE if market else 0
        self._site = site
        self._step = site.step_seconds
        self._newest: Price | None = None

    @property
    def prices(self) -> Series:
        return self.forecaster.history

    def forget(self, signal: str) -> None:
        if signal == "price":
            self.forecaster = PriceForecaster(self._site, self.forecaster.seconds)
            self.adjuster = SiteAdjuster()
            self.export_forecaster = PriceForecaster(self._site, self.forecaster.seconds)
        elif signal == "emissions":
            self.emissions = PriceForecaster(self._site, self.emissions.seconds)

    def observe_emissions(self, rate: Emissions) -> None:
        self.emissions.learn_interval(rate.time.timestamp(), rate.minutes * MINUTE, rate.kg_per_kwh)

    def emissions_over(self, steps: Steps) -> Floats:
        if not self.emissions.history.end:
            return np.zeros(steps.count)
        slots = Steps.covering(steps.start, steps.end, self.emissions.seconds)
        return resampled(self.emissions.predict(slots).mean, slots, steps)

    def as_billed(self, steps: Steps) -> Forecast:
        return _as_billed(self._site.tariff.market, self.forecaster, steps)

    def exports_as_billed(self, steps: Steps) -> Forecast:
        return _as_billed(self._site.tariff.export_market, self.export_forecaster, steps)

    def observe_export_price(self, price: Price, utc: float) -> bool:
        """Raises Refusal, or says whether it calls for a new plan."""
        start, seconds = price.time.timestamp(), price.minutes * MINUTE
        if not self.export_forecaster.learn_interval(start, seconds, price.per_kwh):
            raise Refusal("repeated", "the price is known")
        return start > utc - HOUR

    def are_exports_overdue(self, utc: float) -> bool:
        market, known_until = self._site.tariff.export_market, self.export_forecaster.history.end
        return (
            market is not None and utc - max(market.delay_minutes, 0) * MINUTE - known_until > HOUR
        )

    def observe_price(self, price: Price, utc: float) -> bool:
        """Raises Refusal, or says whether it calls for a new plan."""
        if not self.learn_price(price, utc):
            raise Refusal("repeated", "the price is known")
        # A back-fill is thousands of prices, and its last ones will bring a plan.
        return price.time.timestamp() > utc - self.delay - HOUR

    def learn_price(self, price: Price, utc: float) -> bool:
        """False for a price that was known already."""
        start = price.time.timestamp()
        if not self.forecaster.learn_interval(start, price.minutes * MINUTE, price.per_kwh):
            return False
        if start > utc - SITE_MEMORY:
            self.adjuster.learn_one(start, price.per_kwh)
        if start <= utc and (self._newest is None or price.time >= self._newest.time):
            self._newest = price
            if self._fresh(utc) is not None:
                for adjuster in self.adjusters.values():
                    adjuster.learn_one(price.per_kwh)
        return True

    def follow(self, charger: str, is_occupied: bool, utc: float) -> None:
        """A stay began or ended."""
        self.adjusters.pop(charger, None)
        if is_occupied and self._site.tariff.market:
            self.adjusters[charger] = RtpAdjuster()
            if (price := self._fresh(utc)) is not None:
                self.adjusters[charger].learn_one(price)

    def verdict(self, stay: Stay, departure: float, utc: float) -> Verdict:
        price, adjuster = self._fresh(utc), self.adjusters.get(stay.charger)
        if price is None or adjuster is None or departure <= stay.arrival:
            return "usual"
        return adjuster.predict_one(price, (utc - stay.arrival) / (departure - stay.arrival))

    def in_force(self, utc: float) -> float | None:
        """The price of this moment, or the newest if the feed is always late."""
        (price,) = self.prices.over(Steps.covering(utc, utc + 1e-3, self.prices.slot_seconds))
        return self._fresh(utc) if np.isnan(price) else float(price)

    def is_price_imminent(self, utc: float) -> bool:
        """Whether the one price that this step may still expect is yet to come."""
        due = utc // self._step * self._step - ceil(self.delay / MINUTE) * MINUTE
        return due - self._step < self.prices.end <= due

    def is_overdue(self, utc: float) -> bool:
        """Whether a site that buys at market prices has had none for the last hour."""
        is_stale = utc - max(self.delay, 0) - self.prices.end > HOUR
        return is_stale and self._site.tariff.market is not None

    def _fresh(self, utc: float) -> float | None:
        """The newest price, unless a later one is overdue."""
        if (price := self._newest) is None:
            return None
        end = price.time.timestamp() + price.minutes * MINUTE
        return price.per_kwh if utc < end + max(self.delay, 0) + _GRACE_SECONDS else None


def _as_billed(market: Market | None, forecaster: PriceForecaster, steps: Steps) -> Forecast:
    """Under hourly billing, the prices already seen in an hour are part of its forecast."""
    if market is None:
        zeros = np.zeros(steps.count)
        return Forecast(zeros, zeros, zeros)
    seconds = HOUR if market.billed == "hourly_mean" else max(steps.seconds, forecaster.seconds)
    billed = Steps.covering(steps.start, steps.end, seconds)
    slots = Steps.covering(billed.start, billed.end, forecaster.seconds)
    forecast = np.array(forecaster.predict(slots))
    return Forecast(*resampled(resampled(forecast, slots, billed), billed, steps))
