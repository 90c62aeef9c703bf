"""The RTP adjuster: is a price an outlier among those of a stay, or of the site's last days?"""

from datetime import timedelta
from typing import Any

from river import stats, utils

from edge.messages import Verdict
from edge.timeline import DAY, stamp

FIRST_GAMMA = 4.5
# About one normal price in fifteen lies above this many standard deviations, and one below.
_SITE_GAMMA = 1.5
SITE_MEMORY = 3 * DAY
_ENOUGH_PRICES = 6


class RtpAdjuster:
    """The band of usual prices narrows from 4.5 standard deviations to none as the stay runs out.

    >>> adjuster = RtpAdjuster()
    >>> for price in (3, 2, 3, 2, 3, 9):
    ...     adjuster.learn_one(price)
    >>> adjuster.predict_one(9, progress=0.1), adjuster.predict_one(9, progress=0.7)
    ('usual', 'high')
    """

    def __init__(self) -> None:
        self._prices = stats.Var()

    def learn_one(self, price: float) -> None:
        self._prices.update(price)

    def predict_one(self, price: float, progress: float) -> Verdict:
        return _verdict(self._prices, price, FIRST_GAMMA * max(1 - progress, 0))

    def state(self) -> tuple[float, float, float]:
        return self._prices.n, self._prices.mean.get(), self._prices.get()

    def restore(self, state: tuple[float, float, float]) -> None:
        """Weighted samples with the same count, mean and variance stand in for the real ones."""
        count, mean, variance = state
        if count:
            spread = (max(variance, 0) * (count - 1) / count) ** 0.5
            self._prices.update(mean - spread, count / 2)
            self._prices.update(mean + spread, count / 2)


class SiteAdjuster:
    """No stay runs out here, so the band keeps its width.

    >>> adjuster = SiteAdjuster()
    >>> for hour, price in enumerate([3, 2] * 10):
    ...     adjuster.learn_one(hour * 3600, price)
    >>> [adjuster.predict_one(price) for price in (1, 3, 4)]
    ['low', 'usual', 'high']
    """

    def __init__(self) -> None:
        self._window: Any = utils.TimeRolling(stats.Var, timedelta(seconds=SITE_MEMORY))
        self.prices: stats.Var = self._window.obj
        self._newest = 0.0

    def learn_one(self, start: float, price: float) -> None:
        self._newest = max(self._newest, start)
        if start <= self._newest - SITE_MEMORY:
            return
        if self.prices.n >= _ENOUGH_PRICES and (band := _band(self.prices, FIRST_GAMMA)) > 1e-6:
            # One spike would widen the band so far that nothing was unusual for days.
            mean = self.prices.mean.get()
            price = min(max(price, mean - band), mean + band)
        self._window.update(price, t=stamp(start).replace(tzinfo=None))

    def predict_one(self, price: float) -> Verdict:
        is_known = self.prices.n >= _ENOUGH_PRICES
        return _verdict(self.prices, price, _SITE_GAMMA) if is_known else "usual"


def _band(prices: stats.Var, gamma: float) -> float:
    return gamma * float(max(prices.get(), 0) ** 0.5)


def _verdict(prices: stats.Var, price: float, gamma: float) -> Verdict:
    distance = price - prices.mean.get()
    if prices.n < 2 or abs(distance) <= _band(prices, gamma) + 1e-12:
        return "usual"
    return "high" if distance > 0 else "low"
