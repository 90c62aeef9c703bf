"""The drivers for devices whose topics the site file or a template describes."""

from contextlib import AbstractAsyncContextManager, nullcontext
from functools import partial

from edge import topics
from edge.devices.adapter import Context
from edge.devices.dead_band import is_negligible
from edge.devices.mqtt import readings
from edge.devices.mqtt.commander import Commander
from edge.devices.mqtt.mapping import Mapping
from edge.devices.mqtt.reporter import Reporter
from edge.devices.polled import (
    LONGEST_LIFE_SECONDS,
    BatteryDriver,
    ChargerDriver,
    Commanded,
    Polled,
)
from edge.errors import LinkError
from edge.messages import Message
from edge.site.devices import CAR_STALE_SECONDS, DEVICE_STALE_SECONDS, Battery, Charger, Meter
from edge.topics import Topic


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


class MqttMeter(_Reported):
    def __init__(self, meter: Meter, context: Context) -> None:
        super().__init__(Topic(meter.kind, meter.id), context)
        mapping = Mapping(meter.mqtt, "meter", meter.id)
        reader = partial(readings.meter_reading, -1 if mapping.link.reverse else 1)
        self.reporter = Reporter(self.topic, mapping, reader, meter.stale_seconds, context)
        self.poll_seconds = min(self.poll_seconds, mapping.link.poll_seconds or self.poll_seconds)


class MqttCar(_Reported):
    def __init__(self, charger: Charger, context: Context) -> None:
        super().__init__(Topic(topics.CAR, charger.id), context)
        mapping = Mapping(charger.car_mqtt, "car", charger.id)
        reader = readings.plugged_car_reading
        self.reporter = Reporter(self.topic, mapping, reader, CAR_STALE_SECONDS, context)
        self.poll_seconds = min(mapping.link.poll_seconds or 30, 30)

    async def probe(self) -> Message:
        return await self.reporter.probe(readings.car_reading)


class MqttCharger(_Published, ChargerDriver):
    def __init__(self, charger: Charger, context: Context) -> None:
        ChargerDriver.__init__(self, charger, context)
        mapping = Mapping(charger.mqtt, "charger", charger.id)
        reader = partial(readings.charger_reading, charger)
        self.reporter = Reporter(self.topic, mapping, reader, DEVICE_STALE_SECONDS, context)
        step_amps = mapping.link.step_amps or 1
        self._commander = Commander(mapping, self.reporter.mirror, step_amps, context)
        self._has_stop = mapping.link.stop is not None

    async def hold(self, level: float | None, seconds: float) -> None:
        if level is None:
            level, seconds = self.charger.fallback_amps, LONGEST_LIFE_SECONDS
        self._commander.hold(None if level == 0 and self._has_stop else level, seconds)


class MqttBattery(_Published, BatteryDriver):
    def __init__(self, battery: Battery, context: Context) -> None:
        BatteryDriver.__init__(self, battery, context)
        mapping = Mapping(battery.mqtt, "battery", battery.id)
        reader = readings.battery_reading
        self.reporter = Reporter(self.topic, mapping, reader, DEVICE_STALE_SECONDS, context)
        self._step_kw = mapping.link.step_kw or 0.05
        self._commander = Commander(mapping, self.reporter.mirror, self._step_kw, context)
        self._held_kw: float | None = None

    async def hold(self, level: float | None, seconds: float) -> None:
        # Or a level that wavers around a step would be written each time.
        if level and self._held_kw and is_negligible(level, self._held_kw, self._step_kw / 2):
            level = self._held_kw
        self._held_kw = level
        self._commander.hold(level, seconds)
