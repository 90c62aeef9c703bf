"""Runs the strategy off the event loop and under a time limit."""

import asyncio
import logging
from concurrent.futures import Future

from edge.controllers.plan import Plan, Snapshot, Strategy
from edge.runtime.logs import Throttle
from edge.runtime.threads import start_thread

log = logging.getLogger(__name__)


class PlanRunner:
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
