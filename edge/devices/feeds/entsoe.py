"""Europe's day-ahead prices, from the ENTSO-E Transparency Platform's document A44."""

from edge.common.units import PER_KWH
from edge.devices import http
from edge.devices.adapter import Context
from edge.devices.feeds.day_ahead import AHEAD, DayAheadFeed
from edge.devices.feeds.entsoe_document import PricePoint, explain, read_points
from edge.devices.feeds.entsoe_zones import code_of
from edge.errors import InputError, LinkError
from edge.messages import Price
from edge.site.links.api import Api
from edge.site.tariff import Market
from edge.timeline import DAY, HOUR, MINUTE, stamp

URL = "https://web-api.tp.entsoe.eu/api"
_KEYS = ("zone", "token_env", "token_file", "minutes", "sequence", "scale")
# A reply stops at 100 series, and a zone may have several for each day.
_PAGE = 9 * DAY
# Every refusal has the reason code 999, so only its words tell this one apart.
_NOTHING_YET = "No matching data found"


class EntsoE(DayAheadFeed):
    currency = "EUR"

    def __init__(self, market: Market, context: Context) -> None:
        api = (market.api or Api()).only(market.table, "entsoe", *_KEYS)
        if not api.zone or not (token := api.token()):
            raise InputError(f'{market.table}.api: "entsoe" needs `zone`, and `token_env` or _file')
        if api.minutes not in (None, 15, 30, 60):
            raise InputError(f'{market.table}.api: `minutes` is 15, 30 or 60 for "entsoe"')
        super().__init__("entsoe", market, context)
        self._url = http.checked(market.url or URL, market.table)
        self._api, self._token, self._zone = api, token, code_of(api.zone, market.table)
        # Whether another auction stands in for the wanted one in hours still to come.
        self._is_provisional = False

    async def fetch(self, since: float, now: float) -> list[Price]:
        points = _chosen(await self._points(since, now), self._api)
        if points:
            self.currency = points[-1].currency
        self._is_provisional = any(
            point.sequence != self._api.sequence and point.start > now for point in points
        )
        found = {p.start: (float(p.minutes), p.per_mwh * PER_KWH["per_mwh"]) for p in points}
        return self.prices(found, since, now)

    def seconds_to_next_poll(self, newest_sent: float, now: float) -> float:
        usual = super().seconds_to_next_poll(newest_sent, now)
        return self.poll_seconds if self._is_provisional else usual

    async def _points(self, since: float, now: float) -> list[PricePoint]:
        """Newest first, so that trouble with the history does not hold up today's prices."""
        points: list[PricePoint] = []
        first, until = int(since) // HOUR * HOUR, int(now + AHEAD) // HOUR * HOUR
        for end in range(until, first, -_PAGE):
            start = max(end - _PAGE, first)
            try:
                page = await self._page(start, end)
            except LinkError:
                if end == until:
                    raise
                page = []
            if not page and start < now - 2 * DAY:
                self.history_was_missing(now)
            points += page
        return points

    async def _page(self, start: float, end: float) -> list[PricePoint]:
        query = {
            "documentType": "A44",
            "contract_MarketAgreement.type": "A01",
            "in_Domain": self._zone,
            "out_Domain": self._zone,
            "periodStart": f"{stamp(start):%Y%m%d%H%M}",
            "periodEnd": f"{stamp(end):%Y%m%d%H%M}",
            "securityToken": self._token,
        }
        try:
            with http.hiding(self._token):
                body = await http.get(http.with_query(self._url, query), explain)
                return read_points(body, start, end)
        except LinkError as error:
            if _NOTHING_YET in str(error):
                return []
            raise


def _chosen(points: list[PricePoint], api: Api) -> list[PricePoint]:
    """Where a time is priced twice, the wanted auction wins, then the wanted length, and then the
    shortest. A day's only series may have any number, so none is ruled out."""

    def rank(point: PricePoint) -> tuple[int, ...]:
        auction = point.sequence != api.sequence, point.sequence
        return *auction, point.minutes != api.minutes, point.minutes

    chosen = []
    covered: set[float] = set()
    for point in sorted(points, key=rank):
        quarters = {point.start + minute * MINUTE for minute in range(0, point.minutes, 15)}
        if covered.isdisjoint(quarters):
            covered |= quarters
            chosen.append(point)
    return chosen
