"""What SunSpec's models for commands share: points that are set, under a revert timer."""

import logging

from edge.devices.modbus.originals import Originals
from edge.devices.modbus.registers import Register
from edge.devices.modbus.sunspec.discovery import SunSpecModel
from edge.devices.modbus.unit import ExceptionResponse

log = logging.getLogger(__name__)


class SunSpecControls:
    # The name of the point that takes the seconds after which a command lapses.
    timer: str

    def __init__(
        self, name: str, model: SunSpecModel, originals: Originals, revert_seconds: int
    ) -> None:
        self.model, self._unit, self._name = model, model.unit, name
        self._originals = originals
        self._revert_seconds = revert_seconds
        self.renew_seconds = revert_seconds / 2
        # As last read or set.
        self._values: dict[str, float | None] = {}
        self._has_timer = True

    async def _arm(self) -> None:
        try:
            if has_timer := self._has_timer and self._values[self.timer] is not None:
                await self._set(self.timer, self._revert_seconds)
        except ExceptionResponse:
            has_timer = False
        if self._has_timer and not has_timer:
            log.warning("%s: with no revert timer, a command outlives a crash", self._name)
        self._has_timer = has_timer

    async def _set(self, name: str, value: int) -> None:
        if self._values[name] != value:
            await self._unit.write(self.model.register(name), value)
            self._values[name] = value

    def _registers(self, *names: str) -> dict[str, Register]:
        return {name: self.model.register(name) for name in names}
