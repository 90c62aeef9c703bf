"""Feeds the core from the broker, runs its strategy, and publishes what it decides."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import Future
from math import inf

from edge import topics
from edge.bus import Bus
from edge.controllers import reports
from edge.controllers.core import Core
from edge.controllers.plan import Plan, Snapshot, Strategy
from edge.gateway.announcer import Announcer
from edge.gateway.persistence import Saver
from edge.gateway.setpoints import Setpoints
from edge.gateway.status import StatusBoard
from edge.messages import Message, MeterReading, Price
from edge.runtime.clock import Clock
from edge.runtime.logs import Throttle
from edge.runtime.threads import start_thread
from edge.storage.recorder import Recorder
from edge.topics import Topic

log = logging.getLogger(__name__)

# A tick makes a pass of its own if none was made for this long.
_PASS_SECONDS = 0.9
# Messages that come within this time are served by one pass.
_GATHER_SECONDS = 0.02


class PlanRunner:
    """Runs the strategy off the event loop and under a time limit."""

    def __init__(self, strategy: Strategy, time_limit_seconds: float = 20) -> None:
        self.alerts: dict[str, str] = {}
        self._strategy = strategy
        self._time_limit = time_limit_seconds
        self._running: Future[Plan] | None = None
        self._throttle = Throttle(log)

    async def plan(self, snapshot: Snapshot) -> Plan | None:
        """None, with an alert, if the strategy fails or runs out of time."""
        if self._running and not self._running.done():
            return None  # A thread cannot be stopped, and a strategy is not for two at once.
        self._running = start_thread(lambda: self._strategy.plan(snapshot))
        try:
            async with asyncio.timeout(self._time_limit):
                plan = await asyncio.wrap_future(self._running)
        except TimeoutError:
            cause = "ran out of time"
        except Exception:
            cause = "failed"
            self._throttle.warn("failed", "the strategy failed", traceback=True)
        else:
            self.alerts.clear()
            return plan
        self.alerts["plan"] = f"planning {cause}; cars follow the last plan, or else charge now"
        return None


class Control:
    def __init__(
        self,
        core: Core,
        runner: PlanRunner,
        saver: Saver,
        bus: Bus,
        recorder: Recorder,
        clock: Clock,
    ) -> None:
        self.core = core
        self.bus = bus
        self._runner = runner
        self._recorder = recorder
        self._clock = clock
        self._setpoints = Setpoints(core.site, self._send)
        self._board = StatusBoard(bus, clock, self._send)
        self._announcer = Announcer(core, bus, self._send)
        self._saver = saver
        self._plan_wanted, self._idle = asyncio.Event(), asyncio.Event()
        self._idle.set()
        self._act_is_scheduled = self._has_stopped = False
        self._acted = -inf
        self._switching = [core.loadpoints[c.id] for c in core.site.chargers if c.switch_phases]
        for kind in (*topics.TELEMETRY, topics.REQUEST, topics.EVENT, topics.RESET):
            bus.subscribe(Topic(kind, "+"), self._hear)
        bus.on_connect.append(self._connected)
        recorder.on_commit = self._saver.fill
        recorder.on_save.append(self._saver.include_learners)

    async def tick_regularly(self, on_tick: Callable[[], None]) -> None:
        """A pass that hangs or raises does not reach `on_tick`."""
        while True:
            # A meter that reports every second has done this already.
            if self._clock.now().mono - self._acted >= _PASS_SECONDS:
                self._act()
            self._report()
            if self.bus.connected.is_set():
                self._announcer.forecasts(self._clock.now())
                self._announcer.verdict_in_force(self._clock.now().utc)
            on_tick()
            await self._clock.sleep(1)

    async def plan_on_demand(self) -> None:
        while True:
            await self._plan_wanted.wait()
            self._plan_wanted.clear()
            plan_request = self.core.ask(self._clock.now())
            plan = await self._runner.plan(plan_request.snapshot)
            self.core.adopt(plan_request, plan)
            self._act()
            if plan:
                self._announce_sales()
                await self._announcer.plan(plan, plan_request.snapshot.now)
            if not self._plan_wanted.is_set():
                self._idle.set()

    async def settle(self) -> None:
        """Return once all that the broker has taken so far is acted on, and the results sent."""
        await self.bus.sync()
        self._act()
        await self._idle.wait()
        await self.bus.sync()

    async def hand_over(self) -> None:
        self._has_stopped = True
        self._saver.include_learners()
        self._setpoints.hand_over(self._clock.now())
        self._board.sign_off()
        await self.bus.sync()

    def _hear(self, topic: Topic, message: Message) -> None:
        now = self._clock.now()
        loadpoint = self.core.loadpoints.get(topic.id)
        revision = loadpoint.revision if loadpoint else 0
        is_pressing = self.core.observe(topic, message, now)
        if is_pressing and isinstance(message, MeterReading):
            self._act()
        elif (is_pressing or self.core.wants_plan(now)) and not self._act_is_scheduled:
            self._act_is_scheduled = True
            asyncio.get_running_loop().call_later(_GATHER_SECONDS, self._act)
        self._recorder.record(topic, message)
        if topic.kind == topics.CHARGER:
            self._announcer.car(topic.id, now)
        elif isinstance(message, Price):
            self._announcer.verdict(message, now.utc)
        elif topic.kind == topics.REQUEST:
            self._announcer.forget_quote(topic.id)  # It is answered, new quote or not.
        elif topic.kind == topics.RESET:
            log.info("the learner of %s starts afresh", topic.id)
            self._announcer.forget_forecasts()
            self._saver.include_learners()
        if topic.kind in (topics.EVENT, topics.RESET) or (
            loadpoint and loadpoint.revision != revision
        ):
            self._hurry()

    def _act(self) -> None:
        self._act_is_scheduled = False
        if self._has_stopped:
            return
        now = self._clock.now()
        before = [loadpoint.is_on_one_phase for loadpoint in self._switching]
        commands, self._acted = self.core.command(now), now.mono
        if before != [loadpoint.is_on_one_phase for loadpoint in self._switching]:
            # Forgotten in a crash, the switch would be undone with the car drawing.
            self._recorder.commit_soon()
        if self.bus.connected.is_set():
            self._setpoints.update(commands, now)
        if self.core.wants_plan(now) and not self.core.is_worth_waiting(now):
            self._plan_wanted.set()
            self._idle.clear()

    def _connected(self) -> None:
        if not self._has_stopped:
            self._setpoints.forget()
            self._announcer.forget()
            self._board.connected()
            self._act()
            self._announce_sales()
            self._report()

    def _report(self) -> None:
        now = self._clock.now()
        alerts = reports.alerts(self.core, now) | self._runner.alerts | self._recorder.alerts
        self._board.update(lambda: reports.stays(self.core, now), alerts)

    def _announce_sales(self) -> None:
        if self._announcer.sales():
            self._hurry()

    def _hurry(self) -> None:
        """Something that a person did, or was promised, is stored and shown at once."""
        self._recorder.commit_soon()
        self._board.hurry()

    def _send(self, topic: Topic, message: Message) -> None:
        self.bus.publish(topic, message)
        self._recorder.record(topic, message)
