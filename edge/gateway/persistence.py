"""Puts the core into the state file, and brings it back."""

import logging
from datetime import UTC, datetime
from math import inf

from edge import topics
from edge.controllers.accounting.savings import Savings
from edge.controllers.core import Core, persistence
from edge.controllers.state.intake import PRICE_HORIZON
from edge.files.templates import read_templates
from edge.messages import Price
from edge.runtime.clock import Clock
from edge.runtime.logs import printable
from edge.site.model import Site
from edge.storage.database import Batch, Database, StayRow
from edge.timeline import DAY, HOUR, Now, stamp

log = logging.getLogger(__name__)

EARLIEST_DATE = datetime(2026, 1, 1, tzinfo=UTC).timestamp()
_SLOW_SAVES = {persistence.save_learners: HOUR, persistence.save_forecasters: 4 * HOUR}
_MOST_CLOCK_LAG = 30 * DAY


class Saver:
    """Adds the core's state to each commit; its learners, which are large, less often."""

    def __init__(self, core: Core, savings: Savings, clock: Clock) -> None:
        self._core = core
        self._savings = savings
        self._clock = clock
        self._saved = dict.fromkeys(_SLOW_SAVES, clock.now().mono)

    def include_learners(self) -> None:
        self._saved = dict.fromkeys(_SLOW_SAVES, -inf)

    def fill(self, batch: Batch) -> None:
        core, mono = self._core, self._clock.now().mono
        for stay in core.finished:
            log.info("%s: the car left with %.1f kWh", stay.charger, stay.delivered_kwh)
            batch.stays.append(StayRow(stay.charger, stay.arrival, topics.encode(stay).decode()))
            if not stay.awaits_routine:
                batch.sessions.append(self._savings.settle(stay))
        core.finished.clear()
        batch.documents |= persistence.save(core)
        for save, seconds in _SLOW_SAVES.items():
            if mono - self._saved[save] >= seconds:
                self._saved[save] = mono
                batch.documents |= save(core)


def restored_core(site: Site, database: Database, now: Now) -> Core:
    core = Core(site, now, _not_before(database.last_written() - HOUR, now.utc))
    for start, minutes, per_kwh in database.prices(max(now.utc, core.not_before) + PRICE_HORIZON):
        core.market.learn_price(Price(stamp(start), per_kwh, minutes), now.utc)
    for name in persistence.restore(core, database.documents()):
        log.error(
            "%s: the saved %s is unreadable, and starts afresh", database.path, printable(name)
        )
    core.uptakes.load(read_templates(site.strategy.tail_templates))
    for name, loadpoint in core.loadpoints.items():
        if loadpoint.stay:
            log.info(
                "%s: going on with a stay that has had %.1f kWh", name, loadpoint.stay.delivered_kwh
            )
    return core


def _not_before(written: float, utc: float) -> float:
    """A Pi has no clock of its own, and boots in the past until the network sets it right. A last
    write that is far ahead of a believable date was the mistake, and must not stop us for ever."""
    is_believable = utc < EARLIEST_DATE or written - utc < _MOST_CLOCK_LAG
    return max(EARLIEST_DATE, written if is_believable else 0)
