"""ComEd's five-minute prices: https://hourlypricing.comed.com/hp-api/"""

from zoneinfo import ZoneInfo

from edge.devices import http
from edge.devices.adapter import Context
from edge.devices.feeds.feed import MAX_PER_KWH, PriceFeed
from edge.devices.feeds.replies import decode
from edge.errors import LinkError
from edge.messages import Price
from edge.site.links.api import Api
from edge.site.tariff import Market
from edge.timeline import DAY, HOUR, MINUTE, stamp

URL = "https://hourlypricing.comed.com/api"
CHICAGO = ZoneInfo("America/Chicago")
_PAGE = 5 * DAY
_MINUTES = 5
# What is younger comes with the present prices.
_LAST_DAY = 23 * HOUR


class ComEd(PriceFeed):
    poll_seconds = 60.0

    def __init__(self, market: Market, context: Context) -> None:
        super().__init__("comed", market, context)
        self._url = http.checked(market.url or URL, market.table)
        api = (market.api or Api()).only(market.table, "comed", "stamps", "scale")
        # ComEd's own example of an hour runs from 11:05 to 12:00.
        self._label_lag = 0 if api.stamps == "start" else _MINUTES * MINUTE
        self._scale = api.scale or 1

    async def fetch(self, since: float, now: float) -> list[Price]:
        latest = await self._page()
        found = await self._history(since, now) | latest
        return [
            Price(stamp(start), per_kwh, _MINUTES)
            for label in sorted(found)
            if since <= (start := label - self._label_lag) <= now + HOUR
            and abs(per_kwh := round(found[label] * self._scale, 8)) <= MAX_PER_KWH
        ]

    async def _history(self, since: float, now: float) -> dict[float, float]:
        """What is older than the last day. Trouble with it does not hold up today's prices."""
        found: dict[float, float] = {}
        if since < now - _LAST_DAY:
            # An hour early, as Chicago's wall time is ambiguous when its clocks go back.
            for start in range(int(since - HOUR), int(now - _LAST_DAY), _PAGE):
                end = min(start + _PAGE + HOUR, now)
                try:
                    page = await self._page(datestart=_wall(start), dateend=_wall(end))
                except LinkError:
                    self.history_was_missing(now)
                    break
                if not page and end - start > DAY:
                    self.history_was_missing(now)
                found |= page
        return found

    async def _page(self, **dates: str) -> dict[float, float]:
        """Without dates, the last 24 hours."""
        url = http.with_query(self._url, {"type": "5minutefeed", **dates})
        return parse_reply(await http.get(url))


def parse_reply(body: bytes) -> dict[float, float]:
    """Dollars per kWh by ComEd's stamp. One bad row does not spoil the others.

    >>> parse_reply(b'[{"millisUTC":"1700000100000","price":"2.5"},{"price":"n/a"}]')
    {1700000100.0: 0.025}
    """
    prices = {}
    for row in decode(body.strip() or b"[]", list, "ComEd's reply is not a list of prices"):
        try:
            label, cents = int(row["millisUTC"]) / 1000, float(row["price"])
        except (TypeError, KeyError, ValueError, OverflowError):
            continue
        if abs(cents / 100) <= MAX_PER_KWH:
            prices[label] = round(cents / 100, 8)
    return prices


def _wall(moment: float) -> str:
    return f"{stamp(moment, CHICAGO):%Y%m%d%H%M}"
