"""The state file's format, and the opening of a file of any released one."""

import sqlite3
from pathlib import Path

from edge.errors import InputError
from edge.storage import damage

_SESSION_TABLES = """
    CREATE TABLE sessions (
        charger TEXT, arrival REAL, departure REAL, vehicle TEXT, energy_kwh REAL,
        solar_kwh REAL, energy_cost REAL, saving REAL, PRIMARY KEY (departure, charger, arrival)
    ) WITHOUT ROWID;
    CREATE TABLE months (
        name TEXT PRIMARY KEY, start REAL, end REAL, bill REAL, demand_cost REAL, saving REAL,
        peak_kw REAL, import_kwh REAL, export_kwh REAL, building_kwh REAL
    ) WITHOUT ROWID;
"""
# Format 1 kept each stay, but not its cost.
SESSIONS_FROM_STAYS = """
    INSERT OR IGNORE INTO sessions (charger, arrival, departure, vehicle, energy_kwh)
    SELECT charger, arrival, json_extract(json, '$.last_seen'), json_extract(json, '$.vehicle'),
        ifnull(json_extract(json, '$.delivered_kwh'), 0)
    FROM stays WHERE typeof(json) = 'text' AND json_valid(json)
        AND (charger, arrival) NOT IN (SELECT charger, arrival FROM sessions);
"""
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
    _SESSION_TABLES + SESSIONS_FROM_STAYS,
)


def sessions_of_format_1() -> str:
    """A script that shows a reader format 2's tables, and leaves the file as it is."""
    return _SESSION_TABLES.replace("CREATE TABLE", "CREATE TEMP TABLE") + SESSIONS_FROM_STAYS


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
