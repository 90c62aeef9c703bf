"""The stays in a gateway's history, read without disturbing the gateway that writes it."""

import math
import sqlite3
from array import array
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import numpy as np

from edge.common.tails import Recording
from edge.errors import InputError
from edge.messages import LENDING, ChargerReading, ChargerSetpoint
from edge.storage.database import HISTORY_IDS
from edge.timeline import DAY, HOUR

MAX_ROWS = 20_000_000
_PAGE = 50_000
# After a longer silence it may be another car.
_SILENCE = HOUR
_LONGEST_STAY = 31 * DAY
_READING, _SETPOINT = msgspec.json.Decoder(ChargerReading), msgspec.json.Decoder(ChargerSetpoint)


@dataclass
class _Charger:
    name: str
    offered_amps: float = math.inf
    expires: float = math.inf
    first_received: float = 0.0
    last_received: float = 0.0
    # Time, current and pilot by turns, which takes far less memory than tuples would.
    samples: "array[float]" = field(default_factory=lambda: array("d"))

    def read(self, received: float, reading: ChargerReading) -> Iterator[Recording]:
        if self.samples and not (
            reading.plugged
            and 0 <= received - self.last_received < _SILENCE
            and received - self.first_received < _LONGEST_STAY
        ):
            yield self.finish()
        if reading.plugged and reading.amps:
            # A lapsed setpoint leaves the safe current, so what the car takes then proves nothing.
            pilot = self.offered_amps if received <= self.expires else 0
            if not self.samples:
                self.first_received = received
            self.last_received = received
            self.samples.extend((received, max(reading.amps), pilot))

    def finish(self) -> Recording:
        times, amps, pilot = np.array(self.samples).reshape(-1, 3).T
        del self.samples[:]
        name = f"{self.name}/{datetime.fromtimestamp(times[0], UTC):%Y-%m-%dT%H:%M:%SZ}"
        return Recording(name, times, amps, pilot)


def is_database(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


def read_history(path: Path) -> list[Recording]:
    """Times are those of receipt, which readings and setpoints share."""
    chargers: dict[str, _Charger] = {}
    stays: list[Recording] = []
    for row, received, topic, json in _rows(path):
        name = topic.rpartition("/")[2]
        charger = chargers.get(name) or chargers.setdefault(name, _Charger(name))
        try:
            if topic.startswith("telemetry"):
                stays.extend(charger.read(received, _READING.decode(json)))
            else:
                setpoint = _SETPOINT.decode(json)
                charger.offered_amps = math.inf if setpoint.reason == LENDING else setpoint.amps
                charger.expires = setpoint.expires.timestamp()
        except (msgspec.DecodeError, TypeError) as error:
            raise InputError(f"{path}, history row {row}: {error}") from None
    stays.extend(charger.finish() for charger in chargers.values() if charger.samples)
    if not stays:
        raise InputError(f"{path}: its history has no reading of a car that is plugged in")
    return sorted(stays, key=lambda stay: stay.times[0])


def _rows(path: Path) -> Iterator[tuple[int, float, str, str]]:
    query = """
        SELECT id, received, topic, json FROM history WHERE id >= ? AND id < ?
        AND (topic GLOB 'telemetry/charger/*' OR topic GLOB 'setpoint/charger/*') ORDER BY id
    """
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as sql:
            first, last = (end or 0 for end in sql.execute(HISTORY_IDS).fetchone())
            if last - first > MAX_ROWS:
                raise InputError(f"{path}: its history is over the limit of {MAX_ROWS:,} rows")
            # Short reads, since one long one would stop the gateway from emptying its log.
            for page in range(first, last + 1, _PAGE):
                yield from sql.execute(query, [page, page + _PAGE]).fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be read as a gateway's history: {error}") from None
