"""ComEd's day-ahead prices, from the undocumented feed behind the charts on its site."""

import re
from collections import defaultdict
from contextlib import suppress
from datetime import date, datetime, timedelta

from edge.devices import http
from edge.devices.adapter import Context
from edge.devices.feeds.comed import CHICAGO
from edge.devices.feeds.day_ahead import NEWS_EXPECTED, DayAheadFeed
from edge.errors import LinkError
from edge.messages import Price
from edge.site.links.api import Api
from edge.site.tariff import Market
from edge.timeline import HOUR, stamp

URL = "https://hourlypricing.comed.com/rrtp/ServletFeed"
_ROW = re.compile(rb"\[Date\.UTC\((\d{4}),(\d\d?),(\d\d?),(\d\d?),0,0\),(-?\d{1,6}(?:\.\d+)?)\]")


class ComEdDayAhead(DayAheadFeed):
    currency = "USD"

    def __init__(self, market: Market, context: Context) -> None:
        api = (market.api or Api()).only(market.table, "comed-day-ahead", "stamps", "scale")
        super().__init__("comed-day-ahead", market, context)
        self._url = http.checked(market.url or URL, market.table)
        # ComEd heads its own table of these prices with the hour's end.
        self._label_lag = 0 if api.stamps == "start" else HOUR

    async def fetch(self, since: float, now: float) -> list[Price]:
        first, today, last = _day(since + self._label_lag), _day(now), _day(now + NEWS_EXPECTED)
        found: dict[float, tuple[float, float]] = {}
        # Newest first, so that trouble with the history does not hold up tonight's prices.
        for day in (last - timedelta(back) for back in range((last - first).days + 1)):
            query = {"type": "daynexttoday", "date": f"{day:%Y%m%d}"}
            try:
                page = parse_reply(await http.get(http.with_query(self._url, query)))
            except LinkError:
                if day == today:
                    raise
                if day > today:
                    continue  # It is not published yet, which does not void today's.
                self.history_was_missing(now)
                break
            if not page and day < today:
                self.history_was_missing(now)
            found |= {label - self._label_lag: (60, per_kwh) for label, per_kwh in page.items()}
        return self.prices(found, since, now)


def parse_reply(body: bytes) -> dict[float, float]:
    """Dollars per kWh by label. Despite `Date.UTC`, a label is Chicago's wall time.

    >>> parse_reply(b"[[Date.UTC(2026,0,5,0,0,0), 2.5], [Date.UTC(2026,0,5,1,0,0), null]]")
    {1767592800.0: 0.025}
    """
    script = b"".join(body.split())
    if script not in (b"", b"[]") and not script.startswith(b"[[Date.UTC("):
        raise LinkError("ComEd's reply is not a list of day-ahead prices")
    cents: dict[datetime, list[float]] = defaultdict(list)
    for *fields, price in _ROW.findall(script):
        year, month_from_0, day, hour = map(int, fields)
        with suppress(ValueError):
            cents[datetime(year, month_from_0 + 1, day, hour, tzinfo=CHICAGO)].append(float(price))
    prices = {}
    for wall, given in cents.items():
        earlier, later = wall.timestamp(), wall.replace(fold=1).timestamp()
        # The order is reversed in the hour that spring skips. The hour that autumn repeats may be
        # given once, and that price is then the best guess for both.
        if earlier <= later:
            prices[earlier], prices[later] = given[0] / 100, given[-1] / 100
    return prices


def _day(moment: float) -> date:
    return stamp(moment, CHICAGO).date()
