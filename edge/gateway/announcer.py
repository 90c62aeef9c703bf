"""Publishes what the core has to tell: the plan, forecasts, quotes and what each car is doing."""

import asyncio
from collections.abc import Callable
from datetime import datetime

from edge import topics
from edge.bus import Bus
from edge.controllers import reports
from edge.controllers.core import Core
from edge.controllers.plan import Plan
from edge.controllers.state.intake import SIGNALS
from edge.messages import Adjustment, Message, Price
from edge.timeline import DAY, MINUTE, Now, stamp
from edge.topics import Topic

FORECAST_SECONDS = 15 * MINUTE
_CAR_SECONDS = 30


class Announcer:
    """Each method sends only what has not been sent as it now stands. `send` also records."""

    def __init__(self, core: Core, bus: Bus, send: Callable[[Topic, Message], None]) -> None:
        self._core = core
        self._bus = bus
        self._send = send
        self._forecast_period = (0.0, 0.0)
        self._in_force: float | None = None
        self._judged: float | None = None
        self._described: dict[str, object] = {}
        self._sold: dict[Topic, Message] = {}

    def forget_forecasts(self) -> None:
        self._forecast_period = (0, 0)

    def forget_quote(self, charger: str) -> None:
        self._sold.pop(Topic(topics.QUOTE, charger), None)

    def forget(self) -> None:
        """After a new connection, nothing can be taken to have arrived."""
        self.forget_forecasts()
        self._sold.clear()

    async def plan(self, plan: Plan, utc: float) -> None:
        # For a large garage this takes longer than the limiter may be kept waiting.
        strategy = self._core.site.strategy.name
        schedule = await asyncio.to_thread(reports.schedule, plan, strategy, utc)
        self._bus.publish(Topic(topics.PLAN), schedule)

    def car(self, name: str, now: Now) -> None:
        detector = self._core.uptakes.detectors.get(name)
        mark = detector and (detector.phase, now.mono // _CAR_SECONDS)
        if mark != self._described.get(name):
            self._described[name] = mark
            if state := reports.car_state(self._core, name, now.utc):
                self._send(Topic(topics.CAR_STATE, name), state)

    def sales(self) -> bool:
        """Each quote, and the costs by product. True if any was sent."""
        if not self._core.ledger.step_costs:
            return False
        sold: dict[Topic, Message] = {
            Topic(topics.QUOTE, name): loadpoint.stay.quote
            for name, loadpoint in self._core.loadpoints.items()
            if loadpoint.stay and loadpoint.stay.quote
        }
        if costs := reports.costs(self._core):
            sold[Topic(topics.COSTS)] = costs
        news = [topic for topic, message in sold.items() if message != self._sold.get(topic)]
        for topic in news:
            self._send(topic, sold[topic])
        self._sold = sold
        return bool(news)

    def verdict(self, price: Price, utc: float) -> None:
        """On a new price. A back-fill of older ones would only bury the news."""
        if price.time.timestamp() > utc - DAY:
            self._judge(price.time, price.per_kwh)

    def verdict_in_force(self, utc: float) -> None:
        """A price that was known ahead is judged again when its time comes."""
        market = self._core.market
        per_kwh = market.in_force(utc)
        if per_kwh is not None and per_kwh != self._in_force and per_kwh != self._judged:
            self._judge(stamp(utc - utc % market.prices.slot_seconds), per_kwh)
        self._in_force = per_kwh

    def _judge(self, start: datetime, per_kwh: float) -> None:
        verdict, self._judged = self._core.market.adjuster.predict_one(per_kwh), per_kwh
        self._send(Topic(topics.ADJUSTER), Adjustment(start, per_kwh, verdict))

    def forecasts(self, now: Now) -> None:
        period = now.utc // FORECAST_SECONDS, self._core.market.prices.end
        if period == self._forecast_period or not self._core.knows_date(now):
            return
        has_new_period, self._forecast_period = period[0] != self._forecast_period[0], period
        for signal in SIGNALS if has_new_period else ["price"]:
            if forecast := reports.forecast(self._core, signal, now.utc):
                self._send(Topic(topics.FORECAST, signal), forecast)
