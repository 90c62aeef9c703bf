"""Keeps simulated prices and cars out of a site's real state: they get a copy of it to spoil."""

import asyncio
import logging
import re
import shutil
import sqlite3
from contextlib import closing
from math import inf
from pathlib import Path

from msgspec.structs import replace

from edge import topics
from edge.devices.drivers import entries
from edge.errors import InputError
from edge.messages import Price
from edge.runtime.clock import Clock
from edge.site.model import Site
from edge.storage.database import Database
from edge.timeline import MINUTE
from edge.topics import Topic

log = logging.getLogger(__name__)

SIMULATED_FOLDER = "simulated"
# A simulator that has been silent for this long has made way for the real device.
GONE_SECONDS = 30
# A real state that has gone on for this much longer than its copy is copied again.
_OUTDATED_SECONDS = 10 * MINUTE
_MARK = re.compile(rb'"simulated"\s*:\s*true')
_COPIED_TABLES = """SELECT name FROM real.sqlite_master WHERE type = 'table'
    AND name NOT IN ('history', 'progress') AND name NOT LIKE 'sqlite%'"""


def has_simulated_driver(site: Site) -> bool:
    return any(entry.driver == "simulated" for entry in entries(site))


def state_folder(site: Site) -> Path:
    """For a command that opens the state: that which the gateway would start with."""
    copy = site.state_dir / SIMULATED_FOLDER
    return copy if has_simulated_driver(site) and copy.is_dir() else site.state_dir


class SimulationWatch:
    """Tells when the gateway is on the wrong one of the two states."""

    def __init__(self, site: Site, clock: Clock, is_simulated: bool = False) -> None:
        self._is_fixed = has_simulated_driver(site)
        self.is_simulated = is_simulated or self._is_fixed
        self.must_switch = asyncio.Event()
        self._clock = clock
        self._simulated_sources: set[Topic] = set()
        self._last_simulated = -inf

    def admits(self, topic: Topic, payload: bytes) -> bool:
        if self._is_fixed or topic.kind not in topics.TELEMETRY:
            return True
        is_marked = _MARK.search(payload) is not None
        if not self.is_simulated:
            if is_marked:
                self.must_switch.set()
            return not is_marked
        # The real feed has another name than the simulated one.
        is_feed = topic.kind == topics.WEATHER or topics.PAYLOADS[topic.kind] is Price
        source, mono = Topic(topic.kind) if is_feed else topic, self._clock.now().mono
        if is_marked:
            self._simulated_sources.add(source)
            self._last_simulated = mono
        elif source in self._simulated_sources and mono - self._last_simulated > GONE_SECONDS:
            self.must_switch.set()
        return True


def on_simulated_state(site: Site) -> Site:
    """The site with the copy as its `state_dir`. The copy is made if need be."""
    folder = site.state_dir
    copy = folder / SIMULATED_FOLDER
    with closing(Database(folder)) as real:
        if not copy.is_dir() or real.last_written() > _last_written(copy) + _OUTDATED_SECONDS:
            try:
                _copy_without_history(real.path, copy)
            except (OSError, sqlite3.Error) as error:
                shutil.rmtree(copy, ignore_errors=True)
                raise InputError(f"{copy}: cannot keep state here: {error}") from None
    log.warning("this is a simulation, so its state is kept apart, in %s", copy)
    return replace(site, general=replace(site.general, state_dir=copy))


def _last_written(folder: Path) -> float:
    with closing(Database(folder)) as database:
        return database.last_written()


def _copy_without_history(real: Path, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with closing(Database(folder)) as fresh, closing(sqlite3.connect(fresh.path)) as sql:
        sql.execute("ATTACH ? AS real", [str(real)])
        with sql:
            for (table,) in sql.execute(_COPIED_TABLES).fetchall():
                sql.execute(f'REPLACE INTO main."{table}" SELECT * FROM real."{table}"')
