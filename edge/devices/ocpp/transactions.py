"""OCPP 1.6 transaction ids that are never given twice, whichever side restarts."""

import asyncio
import logging
import os
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from edge.clock import Clock
from edge.threads import in_thread

log = logging.getLogger(__name__)

# Ids are at least the seconds since 2026, so they stay unique even if the file is lost.
_EPOCH = 1_767_225_600
_LARGEST_ID = 2**31 - 1


class _Ledger(Struct):
    version: Literal[1]
    last_id: Annotated[int, Meta(ge=0, le=_LARGEST_ID)] = 0
    # By station and connector: what tells its start from any other, and the id that it got.
    running: dict[str, tuple[str, int]] = {}


class Transactions:
    def __init__(self, path: Path, clock: Clock) -> None:
        self.is_read_only = False
        self._path = path
        self._clock = clock
        self._writing = asyncio.Lock()
        self._ledger = _Ledger(1)
        try:
            self._ledger = msgspec.json.decode(path.read_bytes(), type=_Ledger)
        except FileNotFoundError:
            pass
        except (OSError, ValueError):
            log.warning("%s is unreadable; transaction ids go on from the clock", path)

    def running(self, station: str, connector: int) -> int | None:
        known = self._ledger.running.get(f"{station}/{connector}")
        return known[1] if known else None

    async def begin(self, station: str, connector: int, start: str) -> int:
        """A charger that missed the answer sends the same start again, and gets the same id."""
        ledger, place = self._ledger, f"{station}/{connector}"
        known_start, given = ledger.running.get(place, (None, 0))
        if known_start != start:
            by_clock = min(int(self._clock.now().utc - _EPOCH), _LARGEST_ID)
            given = ledger.last_id = max(ledger.last_id % _LARGEST_ID + 1, by_clock)
            ledger.running[place] = start, given
            await self._save()
        return given

    async def end(self, station: str, transaction: int | None) -> None:
        for place, (_, given) in list(self._ledger.running.items()):
            if given == transaction and place.startswith(f"{station}/"):
                self._ledger.running.pop(place, None)
                await self._save()

    async def _save(self) -> None:
        if self.is_read_only:
            return
        async with self._writing:
            data = msgspec.json.encode(self._ledger)
            try:
                await in_thread(lambda: _replace(self._path, data), seconds=5)
            except OSError as error:
                # A full disk is no reason to leave a car uncharged.
                log.warning("%s: cannot be written: %s", self._path, error.strerror or "too slow")


def _replace(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
