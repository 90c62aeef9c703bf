"""Keeps the count of savings going, and stores each billing month."""

import asyncio
import logging
from collections.abc import Callable
from math import inf
from typing import TypeVar

import msgspec

from edge import topics
from edge.common.records import MonthRecord
from edge.controllers.accounting.savings import Savings
from edge.controllers.core import Core
from edge.runtime.clock import Clock
from edge.storage.recorder import Recorder
from edge.storage.sessions import History
from edge.timeline import HOUR, MINUTE

log = logging.getLogger(__name__)
T = TypeVar("T")

DOCUMENT = "savings"
_COUNT_SECONDS = 5
# The count is large, so it is stored seldom. A stored stay must soon be in the stored bill, though.
_STORE_SECONDS, _STORE_SECONDS_AFTER_STAY = HOUR, 10 * MINUTE


class Accounts:
    def __init__(
        self, core: Core, recorder: Recorder, documents: dict[str, bytes], clock: Clock
    ) -> None:
        self.savings = Savings(core)
        self._core, self._recorder, self._clock = core, recorder, clock
        self._month: MonthRecord | None = None
        self._month_age = self._stored = -inf
        self._stays_stored = 0
        self._working = asyncio.Lock()
        try:
            if DOCUMENT in documents:
                self.savings.restore(msgspec.json.decode(documents[DOCUMENT]))
        except (ValueError, KeyError, TypeError, AttributeError, msgspec.DecodeError):
            log.error("the saved count of savings is unreadable, and starts afresh")

    async def run(self) -> None:
        self._stored = self._clock.now().mono
        self._recorder.on_save.append(self._store)
        try:
            while True:
                now = self._clock.now()
                if last_moment := self.savings.ended_month(now):
                    await self._record(last_moment)
                self.savings.count(now)
                has_news = self.savings.settled_stays != self._stays_stored
                wait = _STORE_SECONDS_AFTER_STAY if has_news else _STORE_SECONDS
                if now.mono - self._stored >= wait:
                    self._stays_stored = self.savings.settled_stays
                    self._store()
                    await self._record(now.utc)
                await self._clock.sleep(_COUNT_SECONDS)
        finally:
            self._recorder.on_save.remove(self._store)
            self._store()

    async def close(self) -> None:
        await self.this_month(max_age=0)

    async def this_month(self, max_age: float = MINUTE) -> MonthRecord | None:
        """None while nothing of it has been seen."""
        async with self._working:
            now = self._clock.now()
            is_over = self._month is None or not self._month.start <= now.utc < self._month.end
            if (is_over or now.mono - self._month_age >= max_age) and self._core.knows_date(now):
                self._month, self._month_age = await self._worked_out(now.utc), now.mono
            return self._month

    async def history(self, query: Callable[[History], T]) -> T:
        """With all that has happened so far."""
        is_stale = self._core.finished or self._recorder.batch.sessions
        await self.this_month(max_age=0 if is_stale else MINUTE)
        if is_stale or self._recorder.batch.months:
            await self._recorder.commit_now()
        return await self._recorder.read(lambda sql: query(History(sql, self._core.site)))

    async def _record(self, utc: float) -> None:
        if self._core.knows_date(self._clock.now()):
            async with self._working:
                await self._worked_out(utc)

    async def _worked_out(self, utc: float) -> MonthRecord | None:
        if (month := self.savings.month_seen(utc)) is None:
            return None
        # For a large garage this takes longer than the limiter may be kept waiting.
        record = await asyncio.to_thread(month.record)
        self._recorder.batch.months[record.name] = record
        return record

    def _store(self) -> None:
        self._recorder.store(DOCUMENT, topics.encode(self.savings.state()))
        self._stored = self._clock.now().mono
