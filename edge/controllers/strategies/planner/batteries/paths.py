"""The paths that a plan is made over: load, solar and prices as they might turn out."""

from typing import NamedTuple

import numpy as np

from edge.controllers.optimisation.costs import Costs
from edge.controllers.plan import Past, Snapshot
from edge.learners.paths import PATHS, ErrorPaths, PricePaths
from edge.site.calendar import Timetable
from edge.site.model import Site
from edge.timeline import Floats, Steps


class SamplePaths(NamedTuple):
    """Arrays are by path and step."""

    # Load less solar.
    base_kw: Floats
    bought: Floats
    sold: Floats
    # By step: what price spikes, which the paths leave out, are expected to add.
    spike_per_kwh: Floats

    @property
    def error_kw(self) -> float:
        """The usual size of an error in `base_kw`."""
        return float(self.base_kw.std(axis=0).mean())


class PathSampler:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._rest_days = Timetable(
            site.zone, site.slot_seconds, lambda local: site.is_rest_day(local.date())
        )
        self._past: Past | None = None

    def around(self, snapshot: Snapshot, costs: Costs) -> SamplePaths:
        if snapshot.past is not self._past:
            self._learn(snapshot)
        steps, market, tariff = snapshot.steps, snapshot.market, self._site.tariff
        base_kw = self._load.around(snapshot.load, steps).clip(0)
        if snapshot.solar.high.any():
            base_kw -= self._solar.around(snapshot.solar, steps).clip(0)
        base_kw[:, 0] = snapshot.base_kw[0]
        errors, spike_per_kwh = np.zeros((PATHS, steps.count)), np.zeros(steps.count)
        if self._prices:
            money = 1 - self._site.strategy.emission_weight
            errors[:, 1:] = money * (self._prices.around(market, steps) - market.mean)[:, 1:]
            is_unknown = market.high > market.low
            spike_per_kwh += money * self._prices.spike_per_kwh(snapshot.prices, snapshot.now)
            spike_per_kwh *= is_unknown
        markup = (1 + tariff.tax) * (tariff.market.factor if tariff.market else 1)
        bought = costs.bought + errors * markup
        sold = costs.sold + errors * (markup if tariff.net_metering else self._sold_share(snapshot))
        return SamplePaths(base_kw, bought, np.minimum(sold, bought), spike_per_kwh * markup)

    def _sold_share(self, snapshot: Snapshot) -> Floats | float:
        """Export prices of their own are taken to err with the market's, by their own band."""
        tariff, bought, sold = self._site.tariff, snapshot.market, snapshot.export_market
        if tariff.export_market is None:
            return tariff.export_market_share
        band = bought.high - bought.low
        shares: Floats = (sold.high - sold.low) / np.where(band > 0, band, np.inf)
        return tariff.export_market.factor * shares

    def _learn(self, snapshot: Snapshot) -> None:
        past = self._past = snapshot.past
        load_kw = past.base_kw + np.nan_to_num(past.solar_kw)
        self._load = ErrorPaths(past.steps, load_kw, self._rest_days.over(past.steps))
        self._solar = ErrorPaths(past.steps, past.solar_kw)
        self._prices = None
        if self._site.tariff.market:
            steps = Steps.covering(past.steps.start, past.steps.end, snapshot.steps.seconds)
            self._prices = PricePaths(steps, snapshot.prices)
