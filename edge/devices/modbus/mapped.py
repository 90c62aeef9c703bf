"""Meters, chargers and batteries that a register map describes."""

import logging
from typing import TypeVar

from edge.devices.adapter import Context
from edge.devices.metering import charger_amps, charger_kw, meter_reading
from edge.devices.modbus.driver import COMMAND_KEYS, OverModbus, required
from edge.devices.modbus.keeper import Keeper
from edge.devices.modbus.mapped_controls import BatteryControls, ChargerControls, Timer
from edge.devices.modbus.register_map import Watchdog, load_map
from edge.devices.modbus.registers import Register
from edge.devices.polled import BatteryDriver, ChargerDriver
from edge.errors import InputError, LinkError
from edge.messages import BatteryReading, ChargerReading, MeterReading
from edge.site.devices import Battery, Charger, Meter
from edge.timeline import stamp
from edge.topics import Topic

log = logging.getLogger(__name__)

_MAP_KEYS = ("map", "map_file")

Layout = TypeVar("Layout")


class _Mapped(OverModbus):
    def _present(self, layout: Layout | None, kind: str) -> Layout:
        if layout is None:
            name = self.link.map_file or self.link.map
            raise InputError(f'{self.topic.id}: the map "{name}" has no [{kind}] table')
        return layout

    def _check_range(self, register: Register, *levels: float) -> None:
        try:
            for level in levels:
                register.encode(level)
        except LinkError as error:
            raise InputError(f"{self.topic.id}: {error}; check its type and scale") from None

    def _timer(self, dog: Watchdog | None, safe_amps: float = 0) -> Timer:
        timer = Timer(self.unit, dog, self.link.revert_seconds, safe_amps)
        if dog is None:
            log.warning("%s: with no watchdog, a command outlives a crash", self.topic.id)
        elif dog.seconds:
            self._check_range(dog.seconds, timer.seconds)
        if timer.seconds < 4 * self.poll_seconds:
            raise InputError(f"{self.topic.id}: its watchdog needs a shorter poll_seconds")
        return timer


class MappedMeter(_Mapped):
    def __init__(self, meter: Meter, context: Context) -> None:
        super().__init__(Topic(meter.kind, meter.id), context)
        self.attach(meter, *_MAP_KEYS)
        self._layout = self._present(load_map(meter.id, self.link).meter, "meter")

    async def measure(self) -> MeterReading:
        layout = self._layout
        values = await self.unit.read(layout.power_kw, *layout.amps, *layout.phase_kw)
        return meter_reading(
            self.context.clock.now().utc,
            required(values[layout.power_kw], "power_kw"),
            [values[register] for register in layout.amps],
            [values[register] for register in layout.phase_kw],
            reverse=self.link.reverse,
        )


class MappedCharger(_Mapped, ChargerDriver):
    def __init__(self, charger: Charger, context: Context) -> None:
        super().__init__(charger, context)
        self.attach(charger, *_MAP_KEYS, *COMMAND_KEYS, "dead_band_amps")
        self._layout = layout = self._present(load_map(charger.id, self.link).charger, "charger")
        self._check_range(layout.set_amps, charger.max_amps)
        timer = self._timer(layout.watchdog, charger.fallback_amps)
        self._controls = ChargerControls(self.unit, layout, timer, charger.min_amps)
        bands = (0, self.link.dead_band_amps)
        self._keeper = Keeper(charger.id, self.unit, self.link, context.clock, bands)

    async def measure(self) -> ChargerReading:
        layout = self._layout
        values = await self.unit.read(
            layout.state, *layout.amps, layout.power_kw, layout.energy_kwh, layout.soc
        )
        for register in layout.amps[: self.charger.phases]:
            required(values[register], "amps")
        amps = charger_amps(self.charger, [abs(values[register] or 0) for register in layout.amps])
        metered_kw, by_amps_kw = values[layout.power_kw], charger_kw(self.charger, amps)
        return ChargerReading(
            stamp(self.context.clock.now().utc),
            required(values[layout.state], "state") in layout.plugged_states,
            amps,
            round(by_amps_kw if metered_kw is None else self.sign * metered_kw, 4),
            values[layout.energy_kwh],
            values[layout.soc],
        )

    async def hold(self, level: float | None, seconds: float) -> None:
        amps = self.charger.fallback_amps if level is None else level
        await self._keeper.keep(self._controls, amps, is_rationed=level is not None)

    @property
    def can_end_a_pause(self) -> bool:
        dog = self._layout.watchdog
        return bool(dog and dog.safe_amps and not self._layout.enable)


class MappedBattery(_Mapped, BatteryDriver):
    def __init__(self, battery: Battery, context: Context) -> None:
        super().__init__(battery, context)
        self.attach(battery, *_MAP_KEYS, *COMMAND_KEYS, "dead_band_kw")
        self._layout = layout = self._present(load_map(battery.id, self.link).battery, "battery")
        self._check_range(layout.set_kw, battery.max_charge_kw, -battery.max_discharge_kw)
        self._controls = BatteryControls(self.unit, layout, self._timer(layout.watchdog))
        bands = (self.link.dead_band_kw,) * 2
        self._keeper = Keeper(battery.id, self.unit, self.link, context.clock, bands)

    async def measure(self) -> BatteryReading:
        values = await self.unit.read(self._layout.power_kw, self._layout.soc)
        return BatteryReading(
            stamp(self.context.clock.now().utc),
            self.sign * required(values[self._layout.power_kw], "power_kw"),
            required(values[self._layout.soc], "soc"),
        )

    async def hold(self, level: float | None, seconds: float) -> None:
        await self._keeper.keep(self._controls, level)
