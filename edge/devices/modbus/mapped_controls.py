"""Commands a charger or a battery through the registers that its map names."""

from math import inf, isnan, nan

from edge.devices.modbus.originals import Originals
from edge.devices.modbus.register_map import DeviceWatchdog, Switch
from edge.devices.modbus.registers import Register
from edge.devices.modbus.unit import Unit


def by_address(*registers: Register | None) -> dict[str, Register]:
    """As the settings of a device whose registers have no names."""
    return {f"register {register.address}": register for register in registers if register}


class Timer:
    """The device's watchdog, if it has one."""

    def __init__(
        self, unit: Unit, dog: DeviceWatchdog | None, seconds: float, safe_amps: float
    ) -> None:
        self._unit, self._dog, self._safe_amps = unit, dog, safe_amps
        self.seconds = (dog.fixed_seconds or seconds) if dog else inf
        self.settings = by_address(dog.seconds if dog else None)
        self._pulses = 0

    async def arm(self) -> None:
        if dog := self._dog:
            if dog.safe_amps:
                await self._unit.ensure(dog.safe_amps, self._safe_amps)
            if dog.seconds:
                await self._unit.ensure(dog.seconds, self.seconds)
            if dog.pulse:
                self._pulses = self._pulses % 255 + 1
                await self._unit.write(dog.pulse, self._pulses)

    @property
    def is_fed_by_the_level(self) -> bool:
        return self._dog is not None and not (self._dog.pulse or self._dog.fed_by_reads)


class _Controls:
    def __init__(self, unit: Unit, level: Register, timer: Timer) -> None:
        self._unit, self._level, self._timer = unit, level, timer
        self.renew_seconds = timer.seconds / 2

    def nearest(self, level: float) -> float:
        return self._level.nearest(level)

    async def _set(self, level: float) -> None:
        if self._timer.is_fed_by_the_level:
            await self._unit.write(self._level, level)
        else:
            await self._unit.ensure(self._level, level)


class ChargerControls(_Controls):
    def __init__(
        self, unit: Unit, set_amps: Register, enable: Switch | None, timer: Timer, min_amps: float
    ) -> None:
        super().__init__(unit, set_amps, timer)
        self._enable, self._min_amps = enable, min_amps
        self._amps = nan

    async def held(self) -> float:
        values = await self._unit.settings(self._level, self._enable)
        amps = values[self._level]
        self._amps = nan if amps is None else amps
        if self._enable and values[self._enable] != self._enable.on:
            return 0 if values[self._enable] == self._enable.off else nan
        return nan if amps is None or (self._enable and not amps) else amps

    async def write(self, level: float | None) -> None:
        if self._enable and not level:
            await self._unit.ensure(self._enable, self._enable.off)
        await self.renew(level or 0)
        if self._enable and level:
            await self._unit.ensure(self._enable, self._enable.on)

    async def renew(self, level: float) -> None:
        # A charger with a switch may refuse a current of zero.
        amps = level or (self._min_amps if self._enable else 0)
        # A rise needs the timer first, but a timer that is slow or refuses must not stop a cut.
        if isnan(self._amps) or amps < self._amps:
            await self._set(amps)
            await self._timer.arm()
        else:
            await self._timer.arm()
            await self._set(amps)


class BatteryControls(_Controls):
    def __init__(
        self, unit: Unit, set_kw: Register, remote: Switch, timer: Timer, originals: Originals
    ) -> None:
        super().__init__(unit, set_kw, timer)
        self._remote, self._originals = remote, originals
        self._settings = timer.settings | by_address(set_kw, remote)
        self._is_remote = False

    async def held(self) -> float | None:
        values = await self._unit.settings(self._level, self._remote)
        switch, power_kw = values[self._remote], values[self._level]
        self._is_remote = switch == self._remote.on
        if switch is None and self._unit.is_write_only(self._remote):
            return nan
        if not self._is_remote:
            return None
        return nan if power_kw is None else power_kw

    async def write(self, level: float | None) -> None:
        if level is None:
            await self._unit.ensure(self._remote, self._remote.off)
            await self._originals.restore(self._settings)
            return
        if not self._is_remote:
            await self._originals.note(self._settings)
        await self.renew(level)  # First, or an old level would apply for a moment.
        await self._unit.ensure(self._remote, self._remote.on)

    async def renew(self, level: float) -> None:
        await self._timer.arm()
        await self._set(level)
