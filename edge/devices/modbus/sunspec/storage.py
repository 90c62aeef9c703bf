"""Commands a SunSpec battery through model 124."""

import logging
from math import nan

from edge.devices.modbus.originals import Originals
from edge.devices.modbus.registers import Register, scaled
from edge.devices.modbus.sunspec.controls import SunSpecControls
from edge.devices.modbus.sunspec.discovery import SunSpecModel
from edge.devices.modbus.unit import ExceptionResponse
from edge.errors import LinkError
from edge.site.devices import Battery

log = logging.getLogger(__name__)

_OWN_CONTROL, _DISCHARGE_LIMIT, _BOTH_LIMITS = 0, 0b10, 0b11
_FROM_SUN, _FROM_GRID = 0, 1
_MOST_STEPS = 0x7FFF
_RATES = "OutWRte and InWRte"


class StorageControls(SunSpecControls):
    """The two rates are the edges of a window of power, which is closed on the level.

    A battery that takes only modes gets the lower edge alone, so a hold still stores the sun.
    """

    timer = "InOutWRte_RvrtTms"

    def __init__(
        self, model: SunSpecModel, battery: Battery, originals: Originals, revert_seconds: int
    ) -> None:
        super().__init__(battery.id, model, originals, revert_seconds)
        self._battery = battery
        self._mode = _BOTH_LIMITS if battery.control == "power" else _DISCHARGE_LIMIT

    async def held(self) -> float | None:
        self._values = values = await self.model.read()
        if self._is_commanded():
            return round(-(values["OutWRte"] or 0) * (values["WChaMax"] or nan) / 100_000, 6)
        # Limits that we did not set are the owner's, and part of its own control.
        return nan if values["StorCtl_Mod"] and self._originals.are_owed else None

    def nearest(self, level: float) -> float:
        return round(self._steps(level) * self._step_kw(), 6)

    async def write(self, level: float | None) -> None:
        await self._note_originals()
        if level is None:
            await self._set("StorCtl_Mod", _OWN_CONTROL)
            await self._originals.restore(self._settings() | self._registers("ChaGriSet"))
        else:
            await self.renew(level)  # First, or old rates would apply for a moment.
            await self._set("StorCtl_Mod", self._mode)

    async def renew(self, level: float) -> None:
        await self._note_originals()
        await self._arm()
        may_open = self._battery.may_charge_from_grid and self._values["ChaGriSet"] == _FROM_SUN
        if level > 0 and may_open:
            await self._originals.note(self._registers("ChaGriSet"))
            try:
                await self._set("ChaGriSet", _FROM_GRID)
            except ExceptionResponse:
                log.debug("battery %s: it may charge only from the sun", self._battery.id)
        if self._has_timer or level != await self.held():
            steps, most_out = self._steps(level), self.model.register("OutWRte")
            words = most_out.encode(-steps)
            if self._mode == _BOTH_LIMITS:
                words += most_out.encode(steps)  # Both at once, so that the edges never cross.
            await self._unit.write_words(most_out.address, words)

    def check(self) -> tuple[float, float]:
        """Its rating in kW, and the percentage that one step of a rate stands for."""
        watts, percent = self._values["WChaMax"], scaled(1, self._values["InOutWRte_SF"])
        if not watts or not percent:
            raise LinkError("it gives no WChaMax or no rates to command; is a battery connected?")
        return watts / 1000, percent

    def _is_commanded(self) -> bool:
        mode, most_in, most_out = (self._values[n] for n in ("StorCtl_Mod", "InWRte", "OutWRte"))
        if mode != self._mode or most_out is None:
            return False
        return most_in == -most_out if mode == _BOTH_LIMITS else most_out <= 0

    def _settings(self) -> dict[str, Register]:
        rates = Register(address=self.model.register("OutWRte").address, type="uint32")
        return {_RATES: rates} | self._registers(self.timer, "StorCtl_Mod")

    async def _note_originals(self) -> None:
        instead: dict[str, float] = {}
        if self._is_commanded():
            # Unless they are noted already, the notes were lost: go back to no limits.
            instead["StorCtl_Mod"] = _OWN_CONTROL
            if percent := scaled(1, self._values["InOutWRte_SF"]):
                whole = min(round(100 / percent), _MOST_STEPS)
                instead[_RATES] = whole << 16 | whole
        await self._originals.note(self._settings(), instead)

    def _step_kw(self) -> float:
        rating_kw, percent = self.check()
        return rating_kw * percent / 100

    def _steps(self, level: float) -> int:
        rating_kw, _ = self.check()
        steps = int(round(min(abs(level), rating_kw) / self._step_kw(), 3))
        return min(steps, _MOST_STEPS) * (1 if level > 0 else -1)
