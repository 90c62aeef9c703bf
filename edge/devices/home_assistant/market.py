"""Prices from entities of Home Assistant: the lists in their attributes, or else their state."""

import re
from collections.abc import Iterator

from edge.common.units import KWH, PER_KWH
from edge.devices.adapter import Context, ProbeSummary
from edge.devices.feeds.feed import FURTHEST_AHEAD, MAX_PER_KWH, PriceFeed
from edge.devices.feeds.json_mapping import JsonMapping, TimedValue
from edge.devices.home_assistant.connection import Connection
from edge.devices.home_assistant.mirror import MISSING_STATES, WrongEntity, existing
from edge.devices.home_assistant.protocol import EntityState
from edge.devices.home_assistant.suggestions import explained
from edge.devices.mapped.values import Quantity, number
from edge.errors import InputError, LinkError
from edge.messages import Price
from edge.site.links.api import Api
from edge.site.links.home_assistant import Field, fields_in
from edge.site.tariff import Market
from edge.timeline import MINUTE, stamp

# What the usual integrations call their lists, and the keys in each row.
_LISTS = ("raw_today", "raw_tomorrow", "prices", "prices_today", "prices_tomorrow", "rates", "data")
_STARTS = ("start", "start_time", "startsAt", "from", "time", "timestamp", "datetime", "hour")
_ENDS = ("end", "end_time", "till")
_VALUES = ("value", "price", "price_per_kwh", "per_kwh", "value_inc_vat", "total")
_HUNDREDTHS = re.compile(r"(c|ct|cents?|¢|p|gbx|[øö]re|rp|snt)\.?", re.IGNORECASE)
_PRICE = Quantity({}, -MAX_PER_KWH, MAX_PER_KWH)
_STATE_MINUTES = 5


class HomeAssistantPrices(PriceFeed):
    poll_seconds = 10.0

    def __init__(self, market: Market, context: Context) -> None:
        if market.home_assistant is None:
            raise InputError(f'{market.table}: name the entity, with home_assistant.price = "..."')
        (market.api or Api()).only(market.table, "home-assistant", "scale")
        self._fields = fields_in(market.home_assistant.price)
        if any(field.unit or field.yes or field.no for field in self._fields):
            raise InputError(f"{market.table}: home_assistant: a price takes attribute and scale")
        self._minutes, self._market = market.home_assistant.minutes, market
        self._connection = Connection.shared(market.table, context)
        self._connection.watched |= {field.entity for field in self._fields}
        super().__init__("home-assistant", market, context)

    async def run(self) -> None:
        async with self._connection.used():
            await super().run()

    async def probe(self) -> ProbeSummary:
        async with self._connection.used():
            try:
                for field in self._fields:
                    list(self._spans(field, self.context.clock.now().utc))
            except WrongEntity as wrong:
                raise LinkError(await explained(wrong, self._connection)) from None
            return await super().probe()

    async def fetch(self, since: float, now: float) -> list[Price]:
        try:
            spans = {span.start: span for field in self._fields for span in self._spans(field, now)}
        except WrongEntity as wrong:
            raise LinkError(str(wrong)) from None
        return [
            Price(stamp(start), per_kwh, minutes)
            for start, minutes, per_kwh in sorted(spans.values())
            if since - minutes * MINUTE < start < now + FURTHEST_AHEAD
        ]

    def _spans(self, field: Field, now: float) -> Iterator[TimedValue]:
        entity = existing(self._connection, "price", field.entity)
        names = (field.attribute,) if field.attribute else _LISTS
        lists = [rows for name in names if isinstance(rows := entity.attributes.get(name), list)]
        scale = per_kwh_factor(entity, self._market.unit) * field.scale * self._market.scale
        try:
            if lists:
                spans = [span for rows in lists if rows for span in self._listed(rows)]
            elif entity.state in MISSING_STATES or field.attribute or _is_event(field):
                spans = []
            else:
                minutes = self._minutes or _STATE_MINUTES
                value = number(entity.state, 1, _PRICE)
                spans = [TimedValue(now - now % (minutes * MINUTE), minutes, value)]
            for span in spans:
                yield span._replace(value=number(span.value, scale, _PRICE))
        except (ValueError, LinkError) as error:
            raise WrongEntity("price", field.entity, f"cannot be used: {error}") from None

    def _listed(self, rows: list[object]) -> list[TimedValue]:
        first = rows[0] if isinstance(rows[0], dict) else {}
        start, end, value = (
            next((key for key in keys if key in first), None) for keys in (_STARTS, _ENDS, _VALUES)
        )
        if start is None or value is None:
            raise ValueError('each row needs a time and a price, such as "start" and "value"')
        api = Api(time=start, value=value, end=end, minutes=None if end else self._minutes)
        mapping = JsonMapping(api, self.context.site.zone)
        found = mapping.rows(rows)
        # Before tomorrow's auction, some integrations list its hours with no prices.
        if all(row.value is None for row in found):
            return []
        # Some end an interval a second before the next begins.
        return [s._replace(minutes=round(s.minutes)) for s in mapping.spans(found).oldest_first]


def per_kwh_factor(entity: EntityState, otherwise: str) -> float:
    """
    >>> units = "EUR/kWh", "Öre/kWh", "€/MWh", "GBp/kWh", "GBP/kWh", None
    >>> states = [EntityState("", {"unit_of_measurement": unit}) for unit in units]
    >>> [per_kwh_factor(state, "per_kwh") for state in states]
    [1.0, 0.01, 0.001, 0.01, 1.0, 1.0]
    """
    money, _, energy = (part.strip() for part in (entity.unit or "").partition("/"))
    if (kwh := KWH.get(energy)) is None:
        return PER_KWH[otherwise]
    return (0.01 if money == "GBp" or _HUNDREDTHS.fullmatch(money) else 1) / kwh


def _is_event(field: Field) -> bool:
    """Its state is the time of its last update."""
    return field.entity.startswith("event.")
