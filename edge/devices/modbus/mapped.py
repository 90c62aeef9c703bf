"""Meters, chargers and batteries that a register map describes."""

import logging
from typing import TypeVar

from edge.devices.adapter import Context
from edge.devices.metering import charger_amps, charger_kw, meter_reading
from edge.devices.modbus.driver import ModbusMeter, OverModbus, required
from edge.devices.modbus.level_writer import Controls, LevelWriter, LimitWriter
from edge.devices.modbus.mapped_controls import BatteryControls, ChargerControls, Timer
from edge.devices.modbus.register_map import (
    LEVEL,
    BatterySequences,
    DeviceWatchdog,
    RegisterMap,
    Sequences,
    has_level,
    load_map,
)
from edge.devices.modbus.registers import Register
from edge.devices.modbus.sequences import SequenceControls
from edge.devices.polled import BatteryDriver, ChargerDriver
from edge.errors import InputError, LinkError
from edge.messages import BatteryReading, ChargerReading, MeterReading
from edge.site.daylight import FADED_KW
from edge.site.devices import Battery, Charger, Device, Meter
from edge.timeline import stamp

log = logging.getLogger(__name__)

# A car that draws this much more than a charger was told shows that the charger has forgotten.
_DISOBEYED_AMPS = 2
# A level that reads back at this many times the greatest has the wrong scale or address.
_ABSURD_TIMES = 8

Layout = TypeVar("Layout")


class _Mapped(OverModbus):
    _controls: Controls

    def _attach(self, device: Device) -> RegisterMap:
        self.attach(device, "map", "map_file")
        found = load_map(device.id, self.link)
        self.unit.reads_singly = found.one_at_a_time
        # The registers that commands go to, each with the greatest level that it takes, if any.
        self._written: dict[Register, float | None] = {}
        return found

    async def try_commands(self) -> str | None:
        doubt = None
        for register, most in self._written.items():
            if register.write_only:
                continue
            try:
                value = register.decode(await self.unit.words(register.address, register.size))
            except LinkError as error:
                advice = "mend its address, or if it can only be written add write_only = true"
                raise LinkError(f"a command cannot be read back, so {advice}: {error}") from None
            if most and value and abs(value) > _ABSURD_TIMES * most:
                doubt = (
                    f"register {register.address} reads as {value:g} but takes at most {most:g}; "
                    "check its scale, or add write_only = true"
                )
        return doubt

    def _present(self, layout: Layout | None, what: str) -> Layout:
        if not layout:
            raise self._lacking(what)
        return layout

    def _lacking(self, what: str) -> InputError:
        name = self.link.map_file or self.link.map
        return InputError(f'{self.topic.id}: the map "{name}" has no {what}')

    def _will_write(self, register: Register | None, *levels: float) -> None:
        if register is None:
            return
        try:
            for level in levels:
                if level and not register.nearest(level):
                    raise LinkError(f"{level:g} would be written to {register.address} as 0")
        except LinkError as error:
            raise InputError(f"{self.topic.id}: {error}; check its type and scale") from None
        self._written.setdefault(register, None)

    def _will_set(self, register: Register, *levels: float) -> None:
        self._will_write(register, *levels)
        self._written[register] = max(map(abs, levels))

    def _sequenced(
        self, sequences: Sequences, timer: Timer, *levels: float, **ratings: float
    ) -> SequenceControls:
        for write in sequences.writes:
            self._will_write(write, ratings.get(str(write.value), 0))
        for level in levels:
            for write in sequences.for_level(level):
                if write.value == LEVEL:
                    self._will_set(write, abs(level))
        originals = None if isinstance(self, ChargerDriver) else self.originals
        return SequenceControls(self.unit, sequences, ratings, timer, originals)

    def _timer(self, dog: DeviceWatchdog | None, safe_amps: float = 0) -> Timer:
        timer = Timer(self.unit, dog, self.link.revert_seconds, safe_amps)
        if dog is None:
            log.warning("%s: with no watchdog, a command outlives a crash", self.topic.id)
        else:
            self._will_write(dog.seconds, timer.seconds)
            self._will_write(dog.safe_amps, safe_amps)
        if timer.seconds < 4 * self.poll_seconds:
            raise InputError(f"{self.topic.id}: its watchdog needs a shorter poll_seconds")
        return timer


class MappedMeter(_Mapped, ModbusMeter):
    def __init__(self, meter: Meter, context: Context) -> None:
        super().__init__(meter, context)
        found = self._attach(meter)
        solar = found.solar if meter.role == "solar" else None
        self._layout = self._present(solar or found.meter, "[meter] table")
        if self.is_commanded:
            if not (solar and solar.sequences and solar.max_kw):
                raise self._lacking("[solar.sequences], which curtail needs")
            self._max_kw = solar.max_kw
            timer = self._timer(solar.watchdog)
            self._controls = self._sequenced(solar.sequences, timer, solar.max_kw)
            self._writer = LimitWriter(self)

    async def measure(self) -> MeterReading:
        layout = self._layout
        values = await self.unit.read(layout.power_kw, *layout.amps, *layout.phase_kw)
        power_kw = values[layout.power_kw]
        if power_kw is None and self.meter.role == "solar" and (self.latest_kw or 0) < FADED_KW:
            power_kw = 0  # An idle inverter may mark its power as unknown.
        return meter_reading(
            self.context.clock.now().utc,
            self.without_standby(required(power_kw, "power_kw")),
            [values[register] for register in layout.amps],
            [values[register] for register in layout.phase_kw],
            reverse=self.sign < 0,
        )

    async def hold(self, level: float | None, seconds: float) -> None:
        await self._writer.hold(self._controls, level and min(level, self._max_kw))


class MappedCharger(_Mapped, ChargerDriver):
    def __init__(self, charger: Charger, context: Context) -> None:
        super().__init__(charger, context)
        self._layout = layout = self._present(self._attach(charger).charger, "[charger] table")
        timer = self._timer(layout.watchdog, charger.fallback_amps)
        levels = charger.min_amps, charger.max_amps
        if layout.sequences:
            self._controls = self._sequenced(layout.sequences, timer, *levels)
        elif layout.set_amps:
            self._will_set(layout.set_amps, *levels)
            self._will_write(layout.enable)
            self._controls = ChargerControls(
                self.unit, layout.set_amps, layout.enable, timer, charger.min_amps
            )
        self._writer = LevelWriter(self, bands=(0, self.link.dead_band_amps))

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
        drawn = max(self.latest.amps) if isinstance(self.latest, ChargerReading) else 0
        await self._writer.hold(
            self._controls,
            amps,
            is_rationed=level is not None,
            is_disobeyed=drawn > amps + _DISOBEYED_AMPS,
        )

    @property
    def can_end_a_pause(self) -> bool:
        layout, dog = self._layout, self._layout.watchdog
        return bool(dog and dog.safe_amps and not (layout.enable or layout.sequences))


class MappedBattery(_Mapped, BatteryDriver):
    def __init__(self, battery: Battery, context: Context) -> None:
        super().__init__(battery, context)
        self._layout = layout = self._present(self._attach(battery).battery, "[battery] table")
        self._writer = LevelWriter(self)
        if not self.is_commanded:
            return
        most_in, most_out = battery.max_charge_kw, battery.max_discharge_kw
        levels = (most_in, -most_out) if battery.control == "power" else (most_in,)
        if layout.sequences:
            self._check_sequences(layout.sequences)
            timer = self._timer(layout.watchdog)
            self._controls = self._sequenced(
                layout.sequences, timer, *levels, max_charge_kw=most_in, max_discharge_kw=most_out
            )
        elif layout.set_kw and layout.remote:
            self._will_set(layout.set_kw, *levels)
            self._will_write(layout.remote)
            timer = self._timer(layout.watchdog)
            self._controls = BatteryControls(
                self.unit, layout.set_kw, layout.remote, timer, self.originals
            )
        else:
            raise self._lacking('commands; add them, or give the battery control = "read_only"')

    async def measure(self) -> BatteryReading:
        values = await self.unit.read(self._layout.power_kw, self._layout.soc)
        return BatteryReading(
            stamp(self.context.clock.now().utc),
            self.sign * required(values[self._layout.power_kw], "power_kw"),
            required(values[self._layout.soc], "soc"),
        )

    async def hold(self, level: float | None, seconds: float) -> None:
        await self._writer.hold(self._controls, level)

    def _check_sequences(self, sequences: BatterySequences) -> None:
        takes_power = has_level(sequences.charge) and has_level(sequences.discharge)
        if self.battery.control == "power" and not takes_power:
            what = f'sequences charge and discharge with a "{LEVEL}"'
            raise self._lacking(f'{what}, so the battery needs control = "modes"')
        if self.battery.may_charge_from_grid and not sequences.charge:
            raise self._lacking(
                "sequence charge, so the battery needs may_charge_from_grid = false"
            )
