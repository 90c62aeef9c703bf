"""A feed of generated prices that look like ComEd's, and come as late as the tariff says."""

from math import ceil

from edge.devices.adapter import Context
from edge.devices.feeds.feed import PriceFeed
from edge.messages import Price
from edge.simulation.generated import PRICE_SECONDS, price_per_kwh
from edge.site.tariff import Market
from edge.timeline import DAY, MINUTE, stamp


class SimulatedPrices(PriceFeed):
    def __init__(self, market: Market, context: Context) -> None:
        super().__init__("simulated", market, context)
        self._market = market

    async def fetch(self, since: float, now: float) -> list[Price]:
        first, zone = ceil(since / PRICE_SECONDS) * PRICE_SECONDS, self.context.site.zone
        return [
            Price(stamp(start), price_per_kwh(start, zone), PRICE_SECONDS / MINUTE)
            for start in range(first, int(now) + 2 * DAY + 1, PRICE_SECONDS)
            if self._market.known_from(start, zone) <= now
        ]
