"""The drivers for devices whose topics the site file or a template describes."""

from contextlib import AbstractAsyncContextManager, nullcontext
from functools import partial

from edge import topics
from edge.devices.adapter import Context
from edge.devices.mapped import readings
from edge.devices.mapped.setting import PowerSteps
from edge.devices.mqtt.commander import Commander
from edge.devices.mqtt.mapping import PHASES, Mapping
from edge.devices.mqtt.mirror import Mirror
from edge.devices.mqtt.reporter import Reporter
from edge.devices.mqtt.selector import Selector
from edge.devices.polled import (
    LONGEST_LIFE_SECONDS,
    BatteryDriver,
    ChargerDriver,
    Commanded,
    MeterDriver,
    Polled,
    mode_of,
)
from edge.errors import LinkError
from edge.messages import ChargerSetpoint, Message
from edge.site.devices import CAR_STALE_SECONDS, DEVICE_STALE_SECONDS, Battery, Charger, Meter
from edge.topics import Topic

STEP_KW = 0.05
# Less is a car at rest.
_DRAWING_AMPS = 1.0


class _Reported(Polled):
    """The bus keeps the connection, and the reporter publishes without waiting for a poll."""

    reporter: Reporter

    def connected(self) -> AbstractAsyncContextManager[object]:
        return nullcontext()

    async def read(self) -> None:
        self.reporter.poll()

    async def probe(self) -> Message:
        return await self.reporter.probe()


class _Published(_Reported, Commanded):
    async def deliver(self) -> None:
        if not await self.context.bus.sync():
            raise LinkError("the broker cannot be reached")


class _PowerCommander(Commander):
    def __init__(self, mapping: Mapping, mirror: Mirror, context: Context) -> None:
        super().__init__(mapping, mirror, mapping.link.step_kw or STEP_KW, context)
        self._steps = PowerSteps(self._step)

    def hold(self, level: float | None, seconds: float) -> None:
        super().hold(self._steps.of(level), seconds)


class MqttMeter(_Published, MeterDriver):
    def __init__(self, meter: Meter, context: Context) -> None:
        MeterDriver.__init__(self, meter, context)
        mapping = Mapping(meter, "meter")
        reader = partial(readings.meter_reading, -1 if mapping.link.reverse else 1)
        self.reporter = Reporter(self.topic, mapping, reader, meter.stale_seconds, context)
        self.poll_seconds = min(self.poll_seconds, mapping.link.poll_seconds or self.poll_seconds)
        if meter.curtail:
            self._commander = _PowerCommander(mapping, self.reporter.mirror, context)

    async def hold(self, level: float | None, seconds: float) -> None:
        self._commander.hold(level, seconds)


class MqttCar(_Reported):
    def __init__(self, charger: Charger, context: Context) -> None:
        super().__init__(Topic(topics.CAR, charger.id), context)
        mapping = Mapping(charger, "car")
        reader = readings.plugged_car_reading
        self.reporter = Reporter(self.topic, mapping, reader, CAR_STALE_SECONDS, context)
        self.poll_seconds = min(mapping.link.poll_seconds or 30, 30)

    async def probe(self) -> Message:
        return await self.reporter.probe(readings.car_reading)


class MqttCharger(_Published, ChargerDriver):
    def __init__(self, charger: Charger, context: Context) -> None:
        ChargerDriver.__init__(self, charger, context)
        mapping = Mapping(charger, "charger")
        reader = partial(readings.charger_reading, charger)
        self.reporter = Reporter(self.topic, mapping, reader, DEVICE_STALE_SECONDS, context)
        step_amps = mapping.link.step_amps or 1
        self._commander = Commander(mapping, self.reporter.mirror, step_amps, context)
        self._has_stop = mapping.link.stop is not None
        self._phases = Selector(mapping, "phases", self.reporter.mirror, context)

    async def hold(self, level: float | None, seconds: float) -> None:
        if level is None:
            level, seconds = self.charger.fallback_amps, LONGEST_LIFE_SECONDS
        elif not self._switch_phases(seconds):
            level = 0
        self._commander.hold(None if level == 0 and self._has_stop else level, seconds)

    def _switch_phases(self, seconds: float) -> bool:
        """Never under load. False if the car must stop first."""
        setpoint = self.setpoint
        assert isinstance(setpoint, ChargerSetpoint)
        if not (self.charger.switch_phases and setpoint.phases):
            return True
        choice, currents = PHASES[setpoint.phases], self.reporter.mirror.optional("amps")
        if currents and all(float(amps.value) < _DRAWING_AMPS for amps in currents):
            self._phases.hold(choice, seconds)
        return not self._phases.is_new(choice)


class MqttBattery(_Published, BatteryDriver):
    def __init__(self, battery: Battery, context: Context) -> None:
        BatteryDriver.__init__(self, battery, context)
        mapping = Mapping(battery, "battery")
        reader = readings.battery_reading
        self.reporter = Reporter(self.topic, mapping, reader, DEVICE_STALE_SECONDS, context)
        self._modes = Selector(mapping, "mode", self.reporter.mirror, context)
        if battery.control == "power":
            self._commander = _PowerCommander(mapping, self.reporter.mirror, context)

    async def hold(self, level: float | None, seconds: float) -> None:
        if self.battery.control == "modes":
            self._modes.hold(mode_of(level), seconds)
        else:
            self._commander.hold(level, seconds)
