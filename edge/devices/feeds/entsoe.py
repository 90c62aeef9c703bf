"""Europe's day-ahead prices, from the ENTSO-E Transparency Platform's document A44."""

from edge.devices import http
from edge.devices.adapter import Context
from edge.devices.feeds.day_ahead import AHEAD, DayAheadFeed
from edge.devices.feeds.entsoe_document import Point, explain, read_points
from edge.devices.feeds.entsoe_zones import code_of
from edge.errors import InputError, LinkError
from edge.messages import Price
from edge.site.links.api import Api
from edge.site.tariff import Market
from edge.timeline import DAY, HOUR, MINUTE, stamp
from edge.units import PER_KWH

URL = "https://web-api.tp.entsoe.eu/api"
_KEYS = ("zone", "token_env", "token_file", "minutes", "sequence", "scale")
# A reply stops at 100 series, and a zone may have several for each day.
_PAGE = 9 * DAY
# Every refusal has the reason code 999, so only its words tell this one apart.
_NOTHING_YET = "No matching data found"


class EntsoE(DayAheadFeed):
    currency = "EUR"

    def __init__(self, market: Market, context: Context) -> None:
        api = (market.api or Api()).only("tariff.market", "entsoe", *_KEYS)
        if not api.zone or not (token := api.token()):
            raise InputError('tariff.market.api: "entsoe" needs `zone`, and `token_env` or _file')
        if api.minutes not in (None, 15, 30, 60):
            raise InputError('tariff.market.api: `minutes` is 15, 30 or 60 for "entsoe"')
        super().__init__("entsoe", api, context)
        self._url = http.checked(market.url or URL, "tariff.market")
        self._api, self._token, self._zone = api, token, code_of(api.zone)

    async def fetch(self, since: float, now: float) -> list[Price]:
        points: list[Point] = []
        until = int(now + AHEAD) // HOUR * HOUR
        for start in range(int(since) // HOUR * HOUR, until, _PAGE):
            page = await self._page(start, min(start + _PAGE, until))
            if not page and start < now - 2 * DAY:
                self.history_was_missing(now)
            points += page
        if points:
            self.currency = points[-1].currency
        return self.prices(_one_resolution(points, self._api.minutes), since, now)

    async def _page(self, start: float, end: float) -> list[Point]:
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
                return read_points(body, self._api.sequence, start, end)
        except LinkError as error:
            if _NOTHING_YET in str(error):
                return []
            raise


def _one_resolution(points: list[Point], wanted: float | None) -> dict[float, tuple[float, float]]:
    """Where a time is priced twice, the wanted length wins, and then the shortest."""
    found: dict[float, tuple[float, float]] = {}
    covered: set[float] = set()
    for point in sorted(points, key=lambda point: (point.minutes != wanted, point.minutes)):
        quarters = {point.start + minute * MINUTE for minute in range(0, point.minutes, 15)}
        if covered.isdisjoint(quarters):
            covered |= quarters
            found[point.start] = point.minutes, point.per_mwh * PER_KWH["per_mwh"]
    return found
