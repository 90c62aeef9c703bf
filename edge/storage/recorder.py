"""Commits state and history in batches, off the event loop, and ships the history to InfluxDB."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import TypeVar

from edge import topics
from edge.errors import LinkError
from edge.messages import Alert, Message, Price
from edge.runtime.clock import Clock
from edge.runtime.logs import Throttle
from edge.site.model import Site
from edge.storage.database import Batch, Database, HistoryRow, PriceRow
from edge.storage.influx import Influx
from edge.storage.lines import lines
from edge.timeline import DAY, HOUR, MINUTE
from edge.topics import Topic

log = logging.getLogger(__name__)
T = TypeVar("T")

COMMIT_SECONDS = 60
PARTING_SECONDS = 2
PRICE_DAYS = 36
_MAX_UNCOMMITTED_POINTS = 100_000
_SHIPMENT_POINTS = 1000
_DEVICE_KINDS = {*topics.TELEMETRY, topics.CHARGER_SETPOINT, topics.BATTERY_SETPOINT} - {
    topics.PRICE,
    topics.EXPORT_PRICE,
    topics.WEATHER,
    topics.EMISSIONS,
}
_PRUNE_SECONDS = 10 * MINUTE


class Recorder:
    def __init__(
        self, site: Site, database: Database, clock: Clock, *, is_simulated: bool = False
    ) -> None:
        self.alerts: dict[str, str] = {}
        # Those of every part, as they were announced.
        self.active_alerts: dict[str, str] = {}
        self.batch = Batch()
        self.latest: dict[Topic, Message] = {}
        # Called before each commit, to add the state that is to be part of it.
        self.on_commit: Callable[[Batch], None] = lambda _: None
        # Called when all is to be stored, to add the state that is otherwise stored only hourly.
        self.on_save: list[Callable[[], object]] = []
        self._site = site
        self._site_tag = f"{site.name}-simulated" if is_simulated else site.name
        self._database = database
        self._clock = clock
        self._influx = Influx(site.influxdb) if site.influxdb else None
        self._pruned = self._last_refusal = -inf
        self._thread = ThreadPoolExecutor(1, "sqlite")
        self._urgent, self._committed = asyncio.Event(), asyncio.Event()
        self._committing = asyncio.Lock()
        self._throttle = Throttle(log)
        if database.set_aside:
            self.commit_soon()

    @property
    def backlog(self) -> int:
        """Points on disk that InfluxDB has yet to take."""
        return self._database.unshipped if self._influx else 0

    def record(self, topic: Topic, message: Message) -> None:
        if len(self.batch.points) < _MAX_UNCOMMITTED_POINTS:
            json = topics.encode(message).decode()
            self.batch.points.append(HistoryRow(self._clock.now().utc, str(topic), json))
        if topic.kind in _DEVICE_KINDS:
            self.latest[topic] = message
        elif isinstance(message, Price) and topic.kind == topics.PRICE:
            self.batch.prices.append(
                PriceRow(message.time.timestamp(), message.minutes, message.per_kwh)
            )
        elif topic == Topic(topics.RESET, "price"):
            self.batch.prices, self.batch.forgets_prices = [], True
        elif isinstance(message, Alert) and message.active:
            self.active_alerts[message.key] = message.text
        elif isinstance(message, Alert):
            self.active_alerts.pop(message.key, None)

    def commit_soon(self) -> None:
        self._urgent.set()

    def store(self, name: str, document: bytes) -> None:
        """With the next commit."""
        self.batch.documents[name] = document

    async def commit_now(self) -> bool:
        """False if it has to wait in memory for the disk."""
        await asyncio.shield(self.commit())
        return "disk" not in self.alerts

    async def commit_regularly(self) -> None:
        while True:
            await self._clock.sleep(COMMIT_SECONDS)
            self.commit_soon()

    async def commit_on_demand(self) -> None:
        while True:
            await self._urgent.wait()
            self._urgent.clear()
            await asyncio.shield(self.commit())
            await asyncio.sleep(0.1)  # A flood of requests must not become a flood of writes.

    async def save_on_request(self, request: Path) -> None:
        """`tidewatt backup` makes this file, and waits until it is gone."""
        while True:
            await asyncio.sleep(1)
            with suppress(OSError):
                request.stat()  # noqa: ASYNC240
                for add_state in self.on_save:
                    add_state()
                await asyncio.shield(self.commit())
                request.unlink()  # noqa: ASYNC240

    async def commit(self) -> None:
        async with self._committing:
            self.on_commit(self.batch)
            batch, self.batch = self.batch, Batch()
            try:
                await self._sql(lambda: self._database.write(batch))
            except (sqlite3.Error, OSError) as error:
                self.alerts["disk"] = f"cannot write to {self._database.path}: {error}"
                self.batch = batch.followed_by(self.batch)
                return
            self.alerts.pop("disk", None)
            if aside := self._database.set_aside:
                self.alerts["damage"] = f"the state file was damaged, and is kept as {aside}"
            self._committed.set()
            # On a full disk even a deletion fails; the next commit raises the alert.
            with suppress(sqlite3.OperationalError):
                await self._prune()

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        return await self._sql(lambda: self._database.read(query))

    async def ship_regularly(self) -> None:
        while self._influx:
            self._committed.clear()
            await self.ship()
            await self._committed.wait()

    async def ship(self) -> None:
        """Send the backlog until it is empty or InfluxDB fails."""
        influx = self._influx
        while influx and (
            rows := await self._sql(lambda: self._database.backlog(_SHIPMENT_POINTS))
        ):
            try:
                shipment = await asyncio.to_thread(self._lines, rows)
                complaint = await influx.write(shipment) if shipment else None
            except LinkError as error:
                self.alerts["influxdb"] = f"history waits on disk for InfluxDB: {error}"
                return
            self._note_refusal(complaint)
            self._database.note_shipped(rows[-1][0])
            self.alerts.pop("influxdb", None)
            self.alerts.pop("backlog", None)

    async def close(self, shipping_seconds: float = PARTING_SECONDS) -> None:
        await self.commit()
        try:
            async with asyncio.timeout(shipping_seconds):
                await self.ship()
        except (TimeoutError, sqlite3.Error):
            log.info("some history waits on disk for the next start")
        await self.commit()
        self._thread.shutdown()

    def _note_refusal(self, complaint: str | None) -> None:
        """A kind of point that is refused now and then makes one alert, not one each time."""
        mono = self._clock.now().mono
        if complaint:
            self._last_refusal = mono
            self.alerts["influxdb points"] = f"InfluxDB refused some points: {complaint}"
        elif mono - self._last_refusal >= HOUR:
            self.alerts.pop("influxdb points", None)

    def _lines(self, rows: list[tuple[int, HistoryRow]]) -> list[str]:
        readable: list[str] = []
        for row, point in rows:
            try:
                readable += list(lines(self._site_tag, point))
            except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
                self._throttle.warn("row", f"history row {row} is damaged, and is not shipped")
        return readable

    async def _prune(self) -> None:
        now, general = self._clock.now(), self._site.general
        if now.mono - self._pruned < _PRUNE_SECONDS:
            return
        self._pruned = now.mono
        lost = await self._sql(
            lambda: self._database.prune(
                before=now.utc - general.history_days * DAY,
                prices_before=now.utc - PRICE_DAYS * DAY,
                max_bytes=general.history_mb * 1e6,
                ships=self._influx is not None,
            )
        )
        if lost:
            self.alerts["backlog"] = "the backlog outgrew history_mb; its oldest points are lost"

    async def _sql(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(
            self._thread, self._database.mending, work
        )
