"""The SQLite file. Its history table is also InfluxDB's backlog: the rows after `shipped`."""

import fcntl
import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import NamedTuple, TypeVar

from edge.common.records import MonthRecord, SessionRecord
from edge.errors import InputError
from edge.storage import damage
from edge.storage.schema import SESSIONS_FROM_STAYS, open_file

T = TypeVar("T")

FILE_NAME = "tidewatt.sqlite"
HISTORY_IDS = "SELECT (SELECT min(id) FROM history), (SELECT max(id) FROM history)"
# A damaged row can hold a value of any type or size, and SQLite would not notice.
_DOCUMENTS = "SELECT printf('%s', name), CAST(ifnull(json, '') AS BLOB) FROM documents"
_PRICES = """SELECT start, minutes, per_kwh FROM prices WHERE +start BETWEEN 0 AND ?
    AND minutes BETWEEN 1 AND 1440 AND per_kwh BETWEEN -1e6 AND 1e6 ORDER BY start"""
_PUT_DOCUMENT = "INSERT INTO documents VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET json = ?2"
_PUT_MONTH = "REPLACE INTO months VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_SHIPPED = "SELECT max(min(CAST(total(shipped) AS INTEGER), ?), 0) FROM progress"
_LAST_WRITTEN = "SELECT ifnull(received + 0, 0) FROM history ORDER BY id DESC LIMIT 1"


class HistoryRow(NamedTuple):
    received: float
    topic: str
    json: str


class PriceRow(NamedTuple):
    start: float
    minutes: float
    per_kwh: float


class StayRow(NamedTuple):
    charger: str
    arrival: float
    json: str


@dataclass
class Batch:
    """What one transaction writes."""

    documents: dict[str, bytes] = field(default_factory=dict)
    prices: list[PriceRow] = field(default_factory=list)
    stays: list[StayRow] = field(default_factory=list)
    points: list[HistoryRow] = field(default_factory=list)
    forgets_prices: bool = False
    sessions: list[SessionRecord] = field(default_factory=list)
    months: dict[str, MonthRecord] = field(default_factory=dict)

    def followed_by(self, later: "Batch") -> "Batch":
        return Batch(
            self.documents | later.documents,
            later.prices if later.forgets_prices else self.prices + later.prices,
            self.stays + later.stays,
            self.points + later.points,
            self.forgets_prices or later.forgets_prices,
            self.sessions + later.sessions,
            self.months | later.months,
        )


class Database:
    """Blocking, and for one thread at a time."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.shipped: int = 0
        # Where the last damaged file went.
        self.set_aside: Path | None = None
        self._draft = folder / "rescued.sqlite"
        self._ids = 0, 0
        self._written: dict[str, bytes] = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("w")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            try:
                self._open()
            except (sqlite3.Error, UnicodeError) as error:
                if not damage.is_damage(error):
                    raise
                self._write_draft()
                self._switch_to_draft()
        except BlockingIOError:
            self._lock.close()
            raise InputError(f"{folder}: another gateway is using this state_dir") from None
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{folder}: cannot keep state here: {cause}") from None

    @property
    def unshipped(self) -> int:
        """As of the last write. It reads nothing, so any thread may ask."""
        first, last = self._ids
        return max(last - max(self.shipped, first - 1), 0)

    def close(self) -> None:
        self._sql.close()
        self._lock.close()

    def mending(self, work: Callable[[], T]) -> T:
        """Damage that the work comes upon is dealt with, and the work is then done again."""
        try:
            return work()
        except sqlite3.Error as error:
            if not damage.is_damage(error):
                raise
        self._write_draft()
        self._sql.close()
        self._switch_to_draft()
        return work()

    def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        return query(self._sql)

    def documents(self) -> dict[str, bytes]:
        return dict(self._sql.execute(_DOCUMENTS))

    def prices(self, until: float) -> list[PriceRow]:
        return [PriceRow(*row) for row in self._sql.execute(_PRICES, [until])]

    def last_written(self) -> float:
        row = self._sql.execute(_LAST_WRITTEN).fetchone()
        return float(row[0]) if row else 0.0

    def write(self, batch: Batch) -> None:
        documents = [
            (name, json.decode())
            for name, json in batch.documents.items()
            if json != self._written.get(name)
        ]
        with self._sql as sql:
            sql.executemany(_PUT_DOCUMENT, documents)
            if batch.forgets_prices:
                sql.execute("DELETE FROM prices")
            sql.executemany("REPLACE INTO prices VALUES (?, ?, ?)", batch.prices)
            sql.executemany("REPLACE INTO stays VALUES (?, ?, ?)", batch.stays)
            sql.executemany("REPLACE INTO sessions VALUES (?, ?, ?, ?, ?, ?, ?, ?)", batch.sessions)
            sql.executemany(_PUT_MONTH, batch.months.values())
            sql.executemany("INSERT INTO history VALUES (NULL, ?, ?, ?)", batch.points)
            sql.execute("UPDATE progress SET shipped = ?1 WHERE shipped != ?1", [self.shipped])
            ids = self._history_ids()
        self._ids = ids
        self._written |= batch.documents

    def backlog(self, limit: int) -> list[tuple[int, HistoryRow]]:
        query = "SELECT * FROM history WHERE id > ? ORDER BY id LIMIT ?"
        return [
            (row[0], HistoryRow(*row[1:]))
            for row in self._sql.execute(query, [self.shipped, limit])
        ]

    def note_shipped(self, row: int) -> None:
        """Stored with the next write. A file that was replaced meanwhile may end before `row`."""
        self.shipped = min(row, self._ids[1])

    def prune(self, before: float, prices_before: float, max_bytes: float, ships: bool) -> int:
        """Drop old history, and the oldest of the rest if over size. Returns unshipped rows lost.

        The newest row always stays, so that its id is not given out again.
        """
        with self._sql as sql:
            sql.execute("DELETE FROM prices WHERE start < ?", [prices_before])
            first, last = self._history_ids()
            if not last:
                return 0
            recent = sql.execute(
                "SELECT id FROM history WHERE received >= ? OR id > ? ORDER BY id LIMIT 1",
                [before, self.shipped if ships else last],
            ).fetchone()
            keep_from = recent[0] if recent else last
            if (used := self._used_bytes()) > max_bytes:
                keep_from = max(keep_from, last - int((last - first) * 0.95 * max_bytes / used))
            sql.execute("DELETE FROM history WHERE id < ?", [keep_from])
        return max(keep_from - max(self.shipped + 1, first), 0) if ships else 0

    def _history_ids(self) -> tuple[int, int]:
        """The first and the last; zeros while there is no history."""
        first, last = self._sql.execute(HISTORY_IDS).fetchone()
        return first or 0, last or 0

    def _used_bytes(self) -> int:
        pages, free, size = (
            int(self._sql.execute(f"PRAGMA {name}").fetchone()[0])
            for name in ("page_count", "freelist_count", "page_size")
        )
        return (pages - free) * size

    def _open(self) -> None:
        if self._draft.exists() and not self.path.exists():
            self._draft.rename(self.path)
        self._sql = sql = open_file(self.path)
        try:
            # History is too large to read through at each start.
            for query in (_DOCUMENTS, _LAST_WRITTEN):
                sql.execute(query).fetchall()
            sql.execute(_PRICES, [inf]).fetchall()
            self._ids = self._history_ids()
            self.shipped = sql.execute(_SHIPPED, self._ids[1:]).fetchone()[0]
        except BaseException:
            sql.close()
            raise
        self._written = {}

    def _write_draft(self) -> None:
        """The damaged file stays until its successor is whole, so a failure loses nothing."""
        for file, _ in damage.files_of(self._draft):
            file.unlink()
        with closing(open_file(self._draft)) as fresh:
            damage.rescue(self.path, fresh)
            fresh.executescript(SESSIONS_FROM_STAYS)
            fresh.execute("PRAGMA journal_mode = DELETE")  # All in the one file that is renamed.

    def _switch_to_draft(self) -> None:
        self.set_aside = damage.set_aside(self.path)
        self._open()
