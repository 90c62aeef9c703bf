"""Simulated solar and load, and meters that add up what the other devices report."""

import asyncio

from edge import generated, topics
from edge.devices.adapter import Context
from edge.devices.simulated.base import Simulated, position_of
from edge.messages import BatteryReading, ChargerReading, MeterReading, SolarSetpoint
from edge.site.devices import Meter
from edge.timeline import stamp
from edge.topics import Topic

SOLAR_PEAK_KW = 6.0
LOAD_MEAN_KW = 1.0


def simulated_meter(
    meter: Meter, context: Context
) -> "SimulatedSolar | SimulatedLoad | SummingMeter":
    if meter.role in ("grid", "circuit"):
        return SummingMeter(meter, context)
    kind = SimulatedSolar if meter.role == "solar" else SimulatedLoad
    return kind(Topic(meter.kind, meter.id), context)


class SimulatedSolar(Simulated):
    def __init__(self, topic: Topic, context: Context) -> None:
        super().__init__(topic, context)
        self._limit: SolarSetpoint | None = None
        context.bus.subscribe(Topic(topics.SOLAR_SETPOINT, topic.id), self._obey)

    def _obey(self, _: Topic, setpoint: SolarSetpoint) -> None:
        self._limit = setpoint

    def reading(self, utc: float) -> MeterReading:
        latitude, longitude = position_of(self.context.site, utc)
        power_kw = generated.solar_kw(utc, latitude, longitude, SOLAR_PEAK_KW, self.seed)
        if (limit := self._limit) and utc < limit.expires.timestamp() and limit.limit_kw < power_kw:
            return MeterReading(stamp(utc), limit.limit_kw, curtailed=True)
        return MeterReading(stamp(utc), round(power_kw, 3))


class SimulatedLoad(Simulated):
    def reading(self, utc: float) -> MeterReading:
        power_kw = generated.load_kw(utc, self.context.site.zone, LOAD_MEAN_KW, self.seed)
        return MeterReading(stamp(utc), round(power_kw, 3))


class SummingMeter(Simulated):
    """The grid meter, or a circuit's."""

    def __init__(self, meter: Meter, context: Context) -> None:
        super().__init__(Topic(meter.kind, meter.id), context)
        site = context.site
        self._power_kw: dict[Topic, float] = {}
        for kind, devices in ((topics.CHARGER, site.chargers), (topics.BATTERY, site.batteries)):
            for device in devices:
                meters = [circuit.meter for circuit in site.circuits_from(device.circuit)]
                if meter.role == "grid" or meter.id in meters:
                    self._power_kw[Topic(kind, device.id)] = 0
        for other in site.meters:
            if meter.role == "grid" and other.role in ("solar", "load"):
                self._power_kw[Topic(other.kind, other.id)] = 0
        for kind in {topic.kind for topic in self._power_kw}:
            context.bus.subscribe(Topic(kind, "+"), self._hear)

    async def report(self) -> None:
        # Let the devices that woke at the same moment be heard first.
        await asyncio.sleep(0)
        await self.context.bus.sync()
        await super().report()

    def reading(self, utc: float) -> MeterReading:
        return MeterReading(stamp(utc), round(sum(self._power_kw.values()), 3))

    def _hear(self, topic: Topic, reading: MeterReading | ChargerReading | BatteryReading) -> None:
        if topic in self._power_kw:
            self._power_kw[topic] = reading.power_kw * (-1 if topic.kind == topics.SOLAR else 1)
