"""Limits a SunSpec inverter's output through model 123 or 704."""

import logging
import math

from msgspec.structs import replace

from edge.devices.modbus.originals import Originals
from edge.devices.modbus.registers import Register
from edge.devices.modbus.sunspec import models as spec
from edge.devices.modbus.sunspec.controls import SunSpecControls
from edge.devices.modbus.sunspec.discovery import SunSpecModel
from edge.devices.modbus.sunspec.makers import quirks_of
from edge.errors import LinkError

log = logging.getLogger(__name__)

_SHARE, _SWITCH, _SWITCH_ON_LAPSE = "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPctEnaRvrt"
_OFF, _ON = 0, 1


class LimitControls(SunSpecControls):
    """A standing limit, such as the grid operator's, is never passed and is put back after ours."""

    timer = "WMaxLimPct_RvrtTms"

    def __init__(
        self,
        name: str,
        model: SunSpecModel,
        nameplates: list[SunSpecModel],
        originals: Originals,
        revert_seconds: int,
    ) -> None:
        super().__init__(name, model, originals, revert_seconds)
        self._nameplates, self._quirks = nameplates, quirks_of(model.maker)
        self._rating_kw = 0.0

    async def held(self) -> float | None:
        self._values = await self.model.read()
        self._rating_kw = self._rating_kw or await self._read_rating_kw()
        if not self._originals.are_owed:
            return None
        share, switch = self._point(_SHARE), self._point(_SWITCH)
        values = await self._unit.settings(share, switch)
        if values[switch] == _OFF:
            return None
        steps = values[share]
        return math.nan if steps is None or values[switch] is None else self._kw(steps)

    def nearest(self, level: float) -> float:
        return self._kw(self._steps(level))

    async def write(self, level: float | None) -> None:
        if level is not None:
            await self.renew(level)
            return
        if self._originals.value(_SWITCH, self._point(_SWITCH)) != _ON:
            await self._unit.ensure(self._point(_SWITCH), _OFF)
        await self._originals.restore(self._settings())

    async def renew(self, level: float) -> None:
        await self._note_originals()
        if self._standing_steps() is None:
            if self._values.get(_SWITCH_ON_LAPSE) is not None:
                await self._set(_SWITCH_ON_LAPSE, _OFF)
            await self._arm()
        elif self._has_timer:
            self._has_timer = False
            log.warning(
                "%s: a revert timer would end its standing limit too, so ours outlives a crash",
                self._name,
            )
        write_share = self._unit.write if self._has_timer else self._unit.ensure
        await write_share(self._point(_SHARE), self._steps(level))
        # Otherwise only if need be: some keep the switch in flash.
        write_switch = self._unit.write if self._quirks.needs_limit_restarted else self._unit.ensure
        await write_switch(self._point(_SWITCH), _ON)

    def doubt(self) -> str | None:
        whole, standing = self._whole_steps(), self._standing_steps()
        if standing is None:
            return None
        return (
            f"it has a standing limit of {100 * standing / whole:g} %, which a revert timer would "
            "end, so a limit of ours will not lapse if the gateway dies"
        )

    def _whole_steps(self) -> int:
        """Those of a limit of 100 %."""
        exponent = self._values["WMaxLimPct_SF"]
        if not self._rating_kw:
            raise LinkError("it gives no rated power, WMax or WRtg, for a limit to be a share of")
        if exponent is None or not -2 <= exponent <= 1:
            raise LinkError(f"its model {self.model.id} does not implement {_SHARE}")
        return round(100 / math.pow(10, exponent))

    async def _read_rating_kw(self) -> float:
        for model in self._nameplates:
            if watts := next(filter(None, (await model.read()).values()), None):
                return watts / 1000
        return 0

    def _point(self, name: str) -> Register:
        is_hidden = name == _SHARE and self._quirks.has_write_only_limit
        is_write_only = is_hidden or self._values[name] is None
        return replace(self.model.register(name), write_only=is_write_only)

    def _settings(self) -> dict[str, Register]:
        """The timer comes first, or it would end a standing limit that has been put back."""
        lapse = [
            name for name in (self.timer, _SWITCH_ON_LAPSE) if name in spec.POINTS[self.model.id]
        ]
        return self._registers(*lapse) | {name: self._point(name) for name in (_SHARE, _SWITCH)}

    async def _note_originals(self) -> None:
        instead: dict[str, float] = {}
        if self._point(_SHARE).write_only:
            instead[_SHARE] = self._whole_steps()
        if self._point(_SWITCH).write_only or self._is_passing():
            instead |= {_SWITCH: _OFF, _SHARE: self._whole_steps()}
        await self._originals.note(self._settings(), instead)

    def _is_passing(self) -> bool:
        """A limit under a timer was not meant to stay. It may be ours, with the notes lost."""
        return bool(self._values[self.timer]) and self._values[_SWITCH] == _ON

    def _standing_steps(self) -> float | None:
        if self._originals.are_owed:
            steps, switch = (self._originals.value(n, self._point(n)) for n in (_SHARE, _SWITCH))
        elif self._is_passing() or self._point(_SHARE).write_only:
            return None
        else:
            steps, switch = self._values[_SHARE], self._values[_SWITCH]
        return (
            steps if switch == _ON and steps is not None and steps < self._whole_steps() else None
        )

    def _steps(self, level: float) -> int:
        whole, standing = self._whole_steps(), self._standing_steps()
        steps = round(level / self._rating_kw * whole, 3)
        return int(min(steps, whole if standing is None else standing))

    def _kw(self, steps: float) -> float:
        return round(steps / self._whole_steps() * self._rating_kw, 6)
