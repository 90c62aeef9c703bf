"""Prices or emissions from any JSON address."""

from edge import topics
from edge.common.units import KG_PER_KWH, PER_KWH
from edge.devices.adapter import Context, ProbeSummary
from edge.devices.feeds.feed import MAX_PER_KWH, Feed, PriceFeed, unsettled_history
from edge.devices.feeds.json_mapping import TimedValue
from edge.devices.feeds.json_source import JsonSource
from edge.errors import InputError, LinkError
from edge.messages import Emissions, Price
from edge.site.links.api import Api, EmissionsFeed
from edge.site.tariff import Market
from edge.timeline import DAY, MINUTE, stamp
from edge.topics import Topic

_MAX_KG_PER_KWH = 10


class JsonPrices(PriceFeed):
    def __init__(self, market: Market, context: Context) -> None:
        api = market.api or Api()
        self._source = JsonSource(market.table, market.url, api, context.site.zone)
        self._scale = _scale(market.table, api.unit or market.unit, PER_KWH, api)
        self.poll_seconds = api.poll_minutes * MINUTE
        super().__init__("json", market, context)
        self._source.on_missing_history = self.history_was_missing

    async def fetch(self, since: float, now: float) -> list[Price]:
        spans = _scaled(await self._source.spans(since, now), self._scale, MAX_PER_KWH)
        return [Price(stamp(start), per_kwh, minutes) for start, minutes, per_kwh in spans]

    def doubt(self) -> str | None:
        return self._source.doubt


class JsonEmissions(Feed[Emissions]):
    def __init__(self, settings: EmissionsFeed, context: Context) -> None:
        api = settings.api or Api()
        self._source = JsonSource("emissions", settings.url, api, context.site.zone)
        self._scale = _scale("emissions", api.unit, KG_PER_KWH, api)
        self.poll_seconds = api.poll_minutes * MINUTE
        super().__init__(Topic(topics.EMISSIONS, "json"), context)

    def unsettled_since(self, newest_sent: float, now: float) -> float:
        return unsettled_history(newest_sent, now)

    async def fetch(self, since: float, now: float) -> list[Emissions]:
        spans = _scaled(await self._source.spans(since, now), self._scale, _MAX_KG_PER_KWH)
        return [Emissions(stamp(start), kg, minutes) for start, minutes, kg in spans]

    async def probe(self) -> ProbeSummary:
        now = self.context.clock.now().utc
        if not (rates := await self.fetch(now - DAY, now)):
            raise LinkError("it has no value for the last 24 hours")
        words = f"{len(rates)} values; the newest is {rates[-1].kg_per_kwh:g} kg per kWh"
        return ProbeSummary(words, rates[-1], self._source.doubt)


def _scale(place: str, unit: str | None, units: dict[str, float], api: Api) -> float:
    if unit is None or unit not in units:
        raise InputError(f"{place}.api: `unit` must be one of {', '.join(units)}")
    return units[unit] * (api.scale or 1)


def _scaled(spans: list[TimedValue], scale: float, most: float) -> list[TimedValue]:
    scaled = [span._replace(value=round(span.value * scale, 8)) for span in spans]
    possible = [span for span in scaled if abs(span.value) <= most]
    # With a wrong unit, the few values that happen to pass are as wrong as the rest.
    if 2 * len(possible) < len(scaled):
        worst = max(abs(span.value) for span in scaled)
        raise LinkError(f"{worst:g} for a kWh is not possible; is `unit` right?")
    return possible
