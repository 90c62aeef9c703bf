"""`ocpp.json`: transaction ids that are never given twice, and what is known of each connector."""

import asyncio
import logging
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from edge.devices.ocpp.terms import Shape, Token, TransactionId
from edge.files.atomic import replace_file
from edge.messages import SwitchedPhases
from edge.runtime.clock import Clock
from edge.runtime.threads import in_thread

log = logging.getLogger(__name__)

# Ids are at least the seconds since 2026, so they stay unique even if the file is lost.
_EPOCH = 1_767_225_600
_LARGEST_ID = 2**31 - 1
_PATIENCE_SECONDS = 0.5


class StoredConnector(Struct, omit_defaults=True):
    """What a connector keeps across a restart of the gateway."""

    transaction: TransactionId | None = None
    token: Token | None = None
    is_paused: bool = False
    # What ended this car's last transaction, if that decides whether it gets another.
    ended_by: Literal["pause", "driver", "command"] | None = None
    phases: SwitchedPhases | None = None
    # One that had to be searched for, and when to search again for a better.
    shape: Shape | None = None
    shape_expires: float | None = None


class _File(Struct):
    version: Literal[1]
    last_id: Annotated[int, Meta(ge=0, le=_LARGEST_ID)] = 0
    # By station and connector: what tells an OCPP 1.6 start from any other, and the id that it got.
    running: dict[str, tuple[str, int]] = {}
    connectors: dict[str, StoredConnector] = {}


class ConnectorStore:
    def __init__(self, path: Path, clock: Clock) -> None:
        self.is_read_only = False
        self._path = path
        self._clock = clock
        self._writing: asyncio.Task[None] | None = None
        self._file = _File(1)
        try:
            self._file = msgspec.json.decode(path.read_bytes(), type=_File)
        except FileNotFoundError:
            pass
        except (OSError, ValueError, RecursionError):
            log.warning("%s is unreadable; transaction ids go on from the clock", path)
        self._saved = msgspec.json.encode(self._file)

    def record(self, station: str, connector: int) -> StoredConnector:
        place = f"{station}/{connector}"
        _, running = self._file.running.get(place, (None, None))
        return self._file.connectors.setdefault(place, StoredConnector(running))

    def give_id(self, station: str, connector: int, start: str) -> int:
        """A charger that missed the answer sends the same start again, and gets the same id."""
        file, place = self._file, f"{station}/{connector}"
        known_start, given = file.running.get(place, (None, 0))
        if known_start != start:
            by_clock = min(int(self._clock.now().utc - _EPOCH), _LARGEST_ID)
            given = file.last_id = max(file.last_id % _LARGEST_ID + 1, by_clock)
            file.running[place] = start, given
        return given

    def retire_id(self, station: str, transaction: int | None) -> None:
        for place, (_, given) in list(self._file.running.items()):
            if given == transaction and place.startswith(f"{station}/"):
                del self._file.running[place]

    def save_soon(self) -> None:
        """Writes only if something has changed."""
        is_writing = self._writing and not self._writing.done()
        if not (self.is_read_only or is_writing) and msgspec.json.encode(self._file) != self._saved:
            self._writing = asyncio.create_task(self._write())

    async def save(self, seconds: float = _PATIENCE_SECONDS) -> None:
        """After `seconds` the writing goes on alone, since a slow card must not hold up a limit."""
        self.save_soon()
        if self._writing and not self._writing.done():
            await asyncio.wait([self._writing], timeout=seconds)

    async def _write(self) -> None:
        while (data := msgspec.json.encode(self._file)) != self._saved:
            try:
                await in_thread(partial(replace_file, self._path, data), seconds=5)
            except OSError as error:
                # A full disk is no reason to leave a car uncharged.
                log.warning("%s: cannot be written: %s", self._path, error.strerror or "too slow")
            self._saved = data
