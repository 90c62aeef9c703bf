"""Octopus Energy's half-hourly unit rates: https://developer.octopus.energy/rest/"""

from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from edge.devices import http
from edge.devices.adapter import Context
from edge.devices.feeds.day_ahead import AHEAD, DayAheadFeed
from edge.devices.feeds.replies import decode
from edge.errors import InputError, LinkError
from edge.messages import Price, Time
from edge.site.links.api import Api
from edge.site.tariff import Market
from edge.timeline import MINUTE, stamp

URL = "https://api.octopus.energy/v1"
_REGIONS = tuple("ABCDEFGHJKLMNP")
_SLOT = 30 * MINUTE
_MAX_PAGES = 20


class _Rate(msgspec.Struct):
    value_exc_vat: float
    value_inc_vat: float
    valid_from: Time
    valid_to: Time | None = None
    payment_method: str | None = None


class _Page(msgspec.Struct):
    results: list[Any]
    next: str | None = None


class Octopus(DayAheadFeed):
    currency = "GBP"

    def __init__(self, market: Market, context: Context) -> None:
        keys = ("product", "region", "vat", "scale")
        api = (market.api or Api()).only(market.table, "octopus", *keys)
        product, region = (api.product or "").upper(), (api.region or "").upper()
        if not product or region not in _REGIONS:
            raise InputError(
                f'{market.table}.api: "octopus" needs a `product` such as "AGILE-24-10-01", '
                f"and a `region`: one of {', '.join(_REGIONS)}"
            )
        super().__init__("octopus", market, context)
        base = urlsplit(http.checked(market.url or URL, market.table))
        tariff = f"products/{product}/electricity-tariffs/E-1R-{product}-{region}"
        path = f"{base.path.rstrip('/')}/{tariff}/standard-unit-rates/"
        self._url, self._with_vat = base._replace(path=path).geturl(), api.vat

    async def fetch(self, since: float, now: float) -> list[Price]:
        first, until = (int(moment) // _SLOT * _SLOT for moment in (since, now + AHEAD))
        found: dict[float, tuple[float, float]] = {}
        for rate in await self._rates(first, until):
            pence = rate.value_inc_vat if self._with_vat else rate.value_exc_vat
            # Agile's rates last half an hour. Other products' last longer, or have no end.
            end = min(int(rate.valid_to.timestamp()), until) if rate.valid_to else until
            for start in range(max(int(rate.valid_from.timestamp()), first), end, _SLOT):
                found[start] = _SLOT / MINUTE, pence / 100
        return self.prices(found, since, now)

    async def _rates(self, first: float, until: float) -> list[_Rate]:
        query = {
            "period_from": f"{stamp(first):%FT%TZ}",
            "period_to": f"{stamp(until):%FT%TZ}",
            "page_size": "1500",
        }
        rates: list[_Rate] = []
        for _ in range(_MAX_PAGES):
            body = await http.get(http.with_query(self._url, query))
            page, next_query = _read_page(body)
            rates += page
            if next_query is None:
                return [rate for rate in rates if rate.payment_method != "NON_DIRECT_DEBIT"]
            query |= next_query
        raise LinkError(f"Octopus's reply goes on for more than {_MAX_PAGES} pages")


def _read_page(body: bytes) -> tuple[list[_Rate], dict[str, str] | None]:
    """Of the `next` link only the query is used, so paging cannot lead to another host."""
    page = decode(body, _Page, "Octopus's reply is not a page of unit rates")
    try:
        next_query = dict(parse_qsl(urlsplit(page.next).query)) if page.next else None
    except ValueError:
        raise LinkError("Octopus's link to its next page cannot be read") from None
    rates = []
    for row in page.results:
        with suppress(msgspec.ValidationError):
            rates.append(msgspec.convert(row, _Rate))
    if page.results and not rates:
        raise LinkError("none of Octopus's unit rates can be read")
    return rates, next_query
