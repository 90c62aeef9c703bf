"""Brings the core back from the state file."""

import logging
from datetime import UTC, datetime

from edge.controllers import memory
from edge.controllers.core import Core
from edge.controllers.intake import PRICE_HORIZON
from edge.files.templates import read_templates
from edge.logs import printable
from edge.messages import Price
from edge.site.model import Site
from edge.storage.database import Database
from edge.timeline import DAY, HOUR, Now, stamp

log = logging.getLogger(__name__)

EARLIEST_DATE = datetime(2026, 1, 1, tzinfo=UTC).timestamp()


def restored_core(site: Site, database: Database, now: Now) -> Core:
    core = Core(site, now, _not_before(database.last_written() - HOUR, now.utc))
    for start, minutes, per_kwh in database.prices(max(now.utc, core.not_before) + PRICE_HORIZON):
        core.market.observe(Price(stamp(start), per_kwh, minutes), now.utc)
    for name in memory.restore(core, database.documents()):
        log.error(
            "%s: the saved %s is unreadable, and starts afresh", database.path, printable(name)
        )
    core.cars.load(read_templates(site.strategy.tail_templates))
    for name, bay in core.bays.items():
        if bay.stay:
            log.info("%s: going on with a stay that has had %.1f kWh", name, bay.stay.delivered_kwh)
    return core


def _not_before(written: float, utc: float) -> float:
    """A Pi has no clock of its own, and boots in the past until the network sets it right. A last
    write that is far ahead of a believable date was the mistake, and must not stop us for ever."""
    is_believable = utc < EARLIEST_DATE or written - utc < 30 * DAY
    return max(EARLIEST_DATE, written if is_believable else 0)
