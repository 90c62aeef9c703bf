"""What all feeds share: polling, back-fill, and sending each interval once unless it changes."""

import asyncio
import logging
from abc import ABC, abstractmethod
from datetime import datetime
from math import inf
from typing import Generic, TypeVar

from edge import topics
from edge.devices.adapter import Context, ProbeSummary
from edge.devices.http import Refused
from edge.errors import LinkError
from edge.messages import Message, Price, Status, Weather
from edge.site.tariff import ExportMarket, Market
from edge.timeline import DAY, HOUR, MINUTE, Now
from edge.topics import Topic

log = logging.getLogger(__name__)

PRICE_BACKFILL = 15 * DAY
FURTHEST_AHEAD = 7 * DAY
MAX_PER_KWH = 1e6
WEATHER_BACKFILL = 2 * DAY
WEATHER_AHEAD = 3 * DAY
# Well under the 1,000 messages that Mosquitto will queue for a subscriber.
_BURST = 200
# More than a clock is ever slewed in the time of one poll.
_CLOCK_STEP_SECONDS = 30

Interval = TypeVar("Interval", bound=Message)


class Feed(ABC, Generic[Interval]):
    poll_seconds = 1.0

    def __init__(self, topic: Topic, context: Context) -> None:
        self.context = context
        self._topic = topic
        self._sent: dict[datetime, Interval] = {}
        self._next_poll = -inf
        self._failures, self._quiet_until = 0, -inf
        self._barred_until = -inf
        self._clock_offset: float | None = None
        self._gateway_started: datetime | None = None
        self._wants_backfill = True
        context.bus.subscribe(Topic(topics.STATUS), self._hear_status)

    @abstractmethod
    async def fetch(self, since: float, now: float) -> list[Interval]:
        """What is published by `now` for intervals from `since` on, oldest first."""

    @abstractmethod
    def unsettled_since(self, newest_sent: float, now: float) -> float:
        """The start of the oldest interval that may be new or changed."""

    def seconds_to_next_poll(self, newest_sent: float, now: float) -> float:
        return self.poll_seconds

    async def run(self) -> None:
        bus, clock = self.context.bus, self.context.clock
        while True:
            now = clock.now()
            self._notice_clock_step(now)
            if self._wants_backfill:
                self._wants_backfill, self._sent, self._next_poll = False, {}, -inf
            due = max(self._next_poll, self._quiet_until, self._barred_until)
            is_due = bus.connected.is_set() and now.mono >= due
            try:
                # A poll that fails stays due.
                if is_due and await self._poll(now.utc):
                    wait = self.seconds_to_next_poll(self._newest_sent(), now.utc)
                    self._failures, self._next_poll = 0, now.mono + wait
            except LinkError as error:
                self._back_off(error, now.mono)
                raise
            await clock.sleep(1)

    def _notice_clock_step(self, now: Now) -> None:
        """With a wrong date the wrong days were asked for, or no certificate seemed valid."""
        before, self._clock_offset = self._clock_offset, now.utc - now.mono
        if before is not None and abs(self._clock_offset - before) > _CLOCK_STEP_SECONDS:
            self._wants_backfill, self._failures, self._quiet_until = True, 0, -inf

    def _back_off(self, error: LinkError, mono: float) -> None:
        """One failure may be chance. After more, the service is left alone for ever longer."""
        self._failures = min(self._failures + 1, 10)
        if self._failures > 1:
            self._quiet_until = mono + min(7.5 * 2**self._failures, 5 * self.poll_seconds, HOUR)
        if isinstance(error, Refused):
            self._barred_until = mono + min(error.retry_seconds, 6 * HOUR)

    def _newest_sent(self) -> float:
        return max(self._sent).timestamp() if self._sent else -inf

    async def _poll(self, now: float) -> bool:
        """False if the broker may not have had it all."""
        intervals = await self.fetch(self.unsettled_since(self._newest_sent(), now), now)
        news = [interval for interval in intervals if self._sent.get(interval.time) != interval]
        for first in range(0, len(news), _BURST):
            for interval in news[first : first + _BURST]:
                self.context.bus.publish(self._topic, interval)
            if not await self.context.bus.sync():
                return False
            await asyncio.sleep(0.01 if len(news) > _BURST else 0)
        if intervals:
            self._sent = {interval.time: interval for interval in intervals}
        return True

    def _hear_status(self, _: Topic, status: Status) -> None:
        """A gateway that has just connected may have missed any number of intervals."""
        started = status.started if status.online else None
        self._wants_backfill |= started not in (None, self._gateway_started)
        self._gateway_started = started


def unsettled_history(newest_sent: float, now: float) -> float:
    """Looking back an hour finds values that come late or are corrected."""
    return max(min(newest_sent, now) - HOUR, now - PRICE_BACKFILL)


class PriceFeed(Feed[Price]):
    def __init__(self, name: str, market: Market, context: Context) -> None:
        kind = topics.EXPORT_PRICE if isinstance(market, ExportMarket) else topics.PRICE
        super().__init__(Topic(kind, name), context)
        self._retry_at, self._retry_delay = inf, 5.0 * MINUTE

    def history_was_missing(self, now: float) -> None:
        """For `fetch` to call: the whole history is asked for again, less and less often."""
        if self._retry_at == inf:
            log.warning("prices: part of the history is missing; it will be asked for again")
            self._retry_at, self._retry_delay = now + self._retry_delay, 4 * self._retry_delay

    def unsettled_since(self, newest_sent: float, now: float) -> float:
        if now >= self._retry_at:
            self._retry_at, newest_sent = inf, -inf
        return unsettled_history(newest_sent, now)

    async def probe(self) -> ProbeSummary:
        now = self.context.clock.now().utc
        if not (prices := await self.fetch(now - DAY, now)):
            raise LinkError("it has no price for the last 24 hours")
        newest = prices[-1]
        when = f"{newest.time.astimezone(self.context.site.zone):%F %R}"
        words = f"{len(prices)} prices; the newest is {newest.per_kwh:.4f} per kWh for {when}"
        # Any one price may be a spike or near zero, and so look like a wrong unit.
        typical = sorted(prices, key=lambda price: abs(price.per_kwh))[len(prices) // 2]
        return ProbeSummary(words, typical, self.doubt())

    def doubt(self) -> str | None:
        return None


class HourlyWeather(Feed[Weather]):
    poll_seconds = float(HOUR)
    credit: str

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(Topic(topics.WEATHER, name), context)

    def unsettled_since(self, newest_sent: float, now: float) -> float:
        # Each run of a weather model may revise any hour, past ones too.
        return (now - WEATHER_BACKFILL) // HOUR * HOUR

    async def probe(self) -> str:
        now = self.context.clock.now().utc
        if not (hours := await self.fetch(now // HOUR * HOUR, now)):
            raise LinkError("it has no forecast")
        local = hours[-1].time.astimezone(self.context.site.zone)
        return f"{len(hours)} hours of forecast, the last for {local:%F %R}; {self.credit}"
