"""The state file's format, and the opening of a file of any released one."""

import sqlite3
from pathlib import Path

from edge.errors import InputError
from edge.storage import damage

# Script n takes a file from format n to n + 1. Released scripts are never edited.
MIGRATIONS = (
    """
    CREATE TABLE documents (name TEXT PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE prices (start REAL PRIMARY KEY, minutes REAL, per_kwh REAL) WITHOUT ROWID;
    CREATE TABLE stays (
        charger TEXT, arrival REAL, json TEXT NOT NULL, PRIMARY KEY (charger, arrival)
    ) WITHOUT ROWID;
    CREATE TABLE history (
        id INTEGER PRIMARY KEY, received REAL NOT NULL, topic TEXT NOT NULL, json TEXT NOT NULL
    );
    CREATE TABLE progress (shipped INTEGER NOT NULL);
    INSERT INTO progress VALUES (0);
    """,
)


def open_file(path: Path) -> sqlite3.Connection:
    try:
        return _open(path, "NORMAL")
    except sqlite3.OperationalError as error:
        if damage.is_damage(error):
            raise
    # Sharing the file with readers takes room, which a full disk does not have.
    return _open(path, "EXCLUSIVE")


def _open(path: Path, locking: str) -> sqlite3.Connection:
    sql = damage.connect(path)
    try:
        sql.execute(f"PRAGMA locking_mode = {locking}")
        (version,) = sql.execute("PRAGMA user_version").fetchone()
        if version > len(MIGRATIONS):
            raise InputError(f"{path}: was written by a newer Tidewatt (format {version})")
        # Each commit rewrites several whole pages; small ones spare an SD card.
        sql.execute("PRAGMA page_size = 1024")
        sql.execute("PRAGMA journal_mode = WAL")
        sql.execute("PRAGMA cache_size = -256")
        sql.execute("PRAGMA synchronous = FULL")
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            sql.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
        sql.execute("SELECT count(*) FROM progress")
    except BaseException:
        sql.close()
        raise
    return sql
