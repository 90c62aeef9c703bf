"""A damaged state file is set aside, never deleted, and what can be read of it is rescued."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import Any

# More would hold up the start, and might fill the disk.
RESCUED_POINTS = 200_000
_POINTS_AT_A_TIME = 100
_KEYS = {"prices": "start", "stays": "charger", "sessions": "departure", "months": "name"}
# Our statements are fixed, so in a sound file none is wrong, and none breaks a constraint.
_SIGNS = (
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_CONSTRAINT,
    sqlite3.SQLITE_MISMATCH,
    sqlite3.SQLITE_TOOBIG,
)


def connect(address: Path | str) -> sqlite3.Connection:
    """Text that is no longer UTF-8 spoils its own row only."""
    sql = sqlite3.connect(address, check_same_thread=False, uri=isinstance(address, str))
    sql.text_factory = lambda data: data.decode(errors="replace")
    return sql


def is_damage(error: Exception) -> bool:
    """As opposed to a disk that is full, failing or read-only."""
    return isinstance(error, UnicodeError) or getattr(error, "sqlite_errorcode", 0) & 0xFF in _SIGNS


def files_of(path: Path) -> Iterator[tuple[Path, str]]:
    """Those that exist of a database and its log, each with its suffix."""
    for suffix in ("-journal", "-wal", "-shm", ""):
        if (file := Path(f"{path}{suffix}")).exists():
            yield file, suffix


def set_aside(path: Path) -> Path:
    names = (path.with_name(f"damaged-{number}.sqlite") for number in count(1))
    aside = next(name for name in names if not name.exists())
    for file, suffix in files_of(path):
        file.rename(f"{aside}{suffix}")
    return aside


def rescue(damaged: Path, fresh: sqlite3.Connection) -> None:
    """Raises if there is no room for the state. Of the history, it takes what fits."""
    with closing(connect(f"{damaged.resolve().as_uri()}?mode=ro")) as old:
        # Without this, SQLite reads nothing of a file that has been cut short.
        old.execute("PRAGMA writable_schema = ON")
        with fresh:
            # A spoilt page ends a query, so each table is read in two ways.
            _copy(old, fresh, "documents", "")
            for (row,) in list(_rows(old, "SELECT rowid FROM documents ORDER BY name")):
                _copy(old, fresh, "documents", "WHERE rowid = ?", row)
            for table, key in _KEYS.items():
                _copy(old, fresh, table, f"ORDER BY {key}")
                _copy(old, fresh, table, f"ORDER BY {key} DESC")
        with suppress(sqlite3.OperationalError):
            _rescue_history(old, fresh)


def _rescue_history(old: sqlite3.Connection, fresh: sqlite3.Connection) -> None:
    """Points keep their ids, so those that InfluxDB has had are not sent again."""
    shipped = _number(old, "SELECT shipped FROM progress")
    last = _number(old, "SELECT max(id) FROM history") or _last_readable_id(old)
    for first in range(max(last - RESCUED_POINTS, 0), last + 1, _POINTS_AT_A_TIME):
        _copy(old, fresh, "history", "WHERE id >= ? AND id < ?", first, first + _POINTS_AT_A_TIME)
    newest = _number(fresh, "SELECT max(id) FROM history")
    fresh.execute("UPDATE progress SET shipped = ?", [min(shipped, newest)])
    fresh.commit()


def _last_readable_id(sql: sqlite3.Connection) -> int:
    """By halving: a look-up beyond it runs into the spoilt end of the table."""
    low, high = 0, 2**48
    while high - low > 1:
        middle = (low + high) // 2
        found = _number(sql, f"SELECT id FROM history WHERE id >= {middle} LIMIT 1")
        low, high = (middle, high) if found else (low, middle)
    return low


def _copy(
    old: sqlite3.Connection, fresh: sqlite3.Connection, table: str, which: str, *values: object
) -> None:
    for row in _rows(old, f"SELECT * FROM {table} {which}", *values):
        try:
            fresh.execute(f"INSERT INTO {table} VALUES ({','.join('?' * len(row))})", row)
        except sqlite3.Error as error:
            if not is_damage(error):
                raise


def _rows(sql: sqlite3.Connection, query: str, *values: object) -> Iterator[tuple[Any, ...]]:
    try:
        yield from sql.execute(query, values)
    except (sqlite3.Error, UnicodeError) as error:
        if not is_damage(error):
            raise


def _number(sql: sqlite3.Connection, query: str) -> int:
    value = next(_rows(sql, query), [0])[0]
    return value if isinstance(value, int) and 0 < value < 2**48 else 0
