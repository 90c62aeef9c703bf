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
# Our statements are fixed, so in a sound file none is wrong, and none breaks a constraint.
_SIGNS = (
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_CONSTRAINT,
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


def set_aside(path: Path) -> Path:
    names = (path.with_name(f"damaged-{number}.sqlite") for number in count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in ("-wal", "-shm", ""):
        if (file := Path(f"{path}{suffix}")).exists():
            file.rename(f"{aside}{suffix}")
    return aside


def rescue(aside: Path, fresh: sqlite3.Connection) -> None:
    """Points keep their ids, so those that InfluxDB has had are not sent again."""
    with closing(connect(f"{aside.resolve().as_uri()}?mode=ro")) as old, fresh:

        def copy(table: str, where: str = "") -> None:
            for row in _rows(old, f"SELECT * FROM {table} {where}"):
                with suppress(sqlite3.IntegrityError, sqlite3.OperationalError):
                    fresh.execute(f"INSERT INTO {table} VALUES ({','.join('?' * len(row))})", row)

        for table in ("documents", "prices", "stays"):
            copy(table)
        shipped = _number(old, "SELECT shipped FROM progress")
        last = _number(old, "SELECT max(id) FROM history") or shipped + RESCUED_POINTS
        # Each short run is looked up anew, which steps over the pages that are spoilt.
        for first in range(max(last - RESCUED_POINTS, 0), last + 1, _POINTS_AT_A_TIME):
            copy("history", f"WHERE id >= {first} AND id < {first + _POINTS_AT_A_TIME}")
        newest = _number(fresh, "SELECT max(id) FROM history")
        fresh.execute("UPDATE progress SET shipped = ?", [min(shipped, newest)])


def _rows(sql: sqlite3.Connection, query: str) -> Iterator[tuple[Any, ...]]:
    with suppress(sqlite3.Error, UnicodeError):
        yield from sql.execute(query)


def _number(sql: sqlite3.Connection, query: str) -> int:
    value = next(_rows(sql, query), [0])[0]
    return value if isinstance(value, int) and 0 < value < 2**48 else 0
