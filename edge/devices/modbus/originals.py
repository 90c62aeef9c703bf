"""What a device's settings were before the gateway changed them, kept through a crash."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from edge.devices.modbus.registers import Register
from edge.devices.modbus.unit import ExceptionResponse, Unit
from edge.files.atomic import replace_file
from edge.runtime.logs import Throttle
from edge.runtime.threads import in_thread

log = logging.getLogger(__name__)

# By name, since a firmware update may move a SunSpec point.
Settings = Mapping[str, Register]
_SAVE_SECONDS = 2


class _Stored(Struct):
    version: Literal[1]
    words: dict[str, list[Annotated[int, Meta(ge=0, le=0xFFFF)]]]


class Originals:
    """Each is stored before its setting is changed, and forgotten once it has been put back."""

    def __init__(self, device: str, unit: Unit, path: Path) -> None:
        self._device, self._unit, self._path = device, unit, path
        self._throttle = Throttle(log)
        self._words: dict[str, list[int]] = {}
        try:
            self._words = msgspec.json.decode(path.read_bytes(), type=_Stored).words
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, RecursionError):
            log.warning("%s is unreadable, so %s may not get its old settings back", path, device)

    @property
    def are_owed(self) -> bool:
        return bool(self._words)

    def value(self, name: str, register: Register) -> float | None:
        words = self._words.get(name, [])
        return register.decode(words) if len(words) == register.size else None

    async def note(self, settings: Settings, instead: Mapping[str, float] = {}) -> None:
        """`instead` has the values to go back to, for settings that cannot show their own."""
        found = {}
        for name, register in settings.items():
            if name in self._words:
                continue
            if name in instead:
                found[name] = register.encode(instead[name])
            elif words := await self._shown(register):
                found[name] = words
        if found:
            self._words |= found
            await self._save()

    async def restore(self, settings: Settings) -> None:
        """All of them, in the order given. One that a changed map no longer names is dropped."""
        if self._words:
            await self.put_back(settings)
            self._words = {}
            await self._save()

    async def put_back(self, settings: Settings) -> None:
        """Some of them, which stay noted."""
        for name, register in settings.items():
            if len(words := self._words.get(name, [])) != register.size:
                continue
            try:
                if await self._unit.stored(register) != words:
                    await self._unit.write_words(register.address, words, register.write_function)
            except ExceptionResponse as error:
                if not error.is_lasting:
                    raise
                self._throttle.warn(name, f"{self._device}: {name} was {words}, but {error}")

    async def _shown(self, register: Register) -> list[int] | None:
        words = await self._unit.stored(register)
        if not words or self._unit.is_write_only(register) or register.decode(words) is None:
            return None
        return words

    async def _save(self) -> None:
        data = msgspec.json.encode(_Stored(1, self._words))
        try:
            await in_thread(lambda: replace_file(self._path, data), _SAVE_SECONDS)
        except OSError as error:
            # A full disk is no reason to leave a battery uncommanded.
            cause = error.strerror or "too slow"
            self._throttle.warn("disk", f"{self._path}: cannot be written: {cause}")
