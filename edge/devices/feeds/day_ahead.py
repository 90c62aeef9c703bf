"""What feeds share whose prices come once a day, for the day after."""

from edge.devices.adapter import Context
from edge.devices.feeds.feed import MAX_PER_KWH, PriceFeed
from edge.messages import Price
from edge.site.tariff import Market
from edge.timeline import DAY, HOUR, MINUTE, stamp

AHEAD = 2 * DAY
# Each of these markets publishes tomorrow when less than this much of today is left.
NEWS_EXPECTED = 12 * HOUR


class DayAheadFeed(PriceFeed):
    poll_seconds = 15.0 * MINUTE
    currency: str

    def __init__(self, name: str, market: Market, context: Context) -> None:
        super().__init__(name, market, context)
        self._scale = market.api.scale if market.api else None

    def seconds_to_next_poll(self, newest_sent: float, now: float) -> float:
        # While nothing new is expected, a rare poll finds corrections.
        return min(max(newest_sent - NEWS_EXPECTED - now, self.poll_seconds), 3 * HOUR)

    def prices(
        self, found: dict[float, tuple[float, float]], since: float, now: float
    ) -> list[Price]:
        """From the minutes and the price per kWh of each interval, by its start."""
        scale = self._scale or 1
        return [
            Price(stamp(start), round(per_kwh * scale, 8), minutes)
            for start, (minutes, per_kwh) in sorted(found.items())
            if since - minutes * MINUTE < start < now + AHEAD
            and abs(per_kwh * scale) <= MAX_PER_KWH
        ]

    def doubt(self) -> str | None:
        billed_in = self.context.site.tariff.currency
        if self._scale or billed_in == self.currency:
            return None
        return (
            f"they are in {self.currency} and the tariff in {billed_in}, "
            "so set its `currency` or the api's `scale`"
        )
