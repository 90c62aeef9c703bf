"""A whole site, a second at a time: setpoints in, readings out. It does no I/O."""

from collections import deque
from collections.abc import Collection
from math import inf
from random import Random

from msgspec.structs import replace

from edge import topics
from edge.messages import (
    BatteryReading,
    BatterySetpoint,
    ChargerReading,
    ChargerSetpoint,
    Message,
    MeterReading,
    SolarSetpoint,
)
from edge.simulation.battery import SimulatedBattery
from edge.simulation.car import SimulatedCar
from edge.simulation.flow_battery import has_limits
from edge.simulation.house import House, seed_of
from edge.site.devices import Device, Meter, Wired
from edge.site.model import Site
from edge.timeline import DAY, stamp
from edge.topics import Topic

# A real meter's last digit is never still.
_FLICKER_AMPS = 0.002


class SimulatedSite:
    """`real` names the chargers and batteries that are not simulated, and are known by `hear`."""

    def __init__(
        self, site: Site, utc: float, commutes: bool = True, real: Collection[str] = ()
    ) -> None:
        self.site, self.utc, self.house = site, utc, House(site)
        self.cars = {
            c.id: SimulatedCar(c, site.zone, self._volts(c), seed_of(c.id), utc, commutes)
            for c in site.chargers
            if c.id not in real
        }
        self.batteries = {
            b.id: SimulatedBattery(b, has_limits(site)) for b in site.batteries if b.id not in real
        }
        self.devices: dict[Topic, Device] = {
            **{Topic(topics.CHARGER, name): car.charger for name, car in self.cars.items()},
            **{Topic(topics.BATTERY, name): each.battery for name, each in self.batteries.items()},
            **{Topic(meter.kind, meter.id): meter for meter in site.meters},
        }
        # By meter: each one's output, and whether it is held down.
        self._solar: dict[str, tuple[float, bool]] = {}
        self._solar_limits: dict[str, tuple[float, float]] = {}
        self._real: dict[str, ChargerReading | BatteryReading] = {}
        self._late: dict[Topic, deque[Message]] = {
            topic: deque(maxlen=late + 1)
            for topic, device in self.devices.items()
            if (late := device.simulation.late_seconds)
        }
        self._phases = site.supply_phases
        self._mains_volts = self._volts(site.wired[0]) if site.wired else 230
        self._random = Random(0)
        self._settle_sun()

    def obey(self, topic: Topic, setpoint: Message, expires: float) -> None:
        match setpoint:
            case ChargerSetpoint() if topic.id in self.cars:
                self.cars[topic.id].obey(setpoint, expires)
            case BatterySetpoint() if topic.id in self.batteries:
                self.batteries[topic.id].obey(setpoint, expires)
            case SolarSetpoint():
                self._solar_limits[topic.id] = setpoint.limit_kw, expires

    def hear(self, topic: Topic, reading: ChargerReading | BatteryReading) -> None:
        if topic not in self.devices:
            self._real[topic.id] = reading

    def run_until(self, utc: float) -> None:
        # After a jump of the clock there is no sense in living through the gap.
        self.utc = min(max(self.utc, utc - DAY), utc)
        while self.utc + 1 <= utc:
            self.utc += 1
            self._tick()

    def reading(self, topic: Topic) -> Message:
        """As its device would send it now: late, perhaps, but stamped with the present."""
        if past := self._late.get(topic):
            return replace(past[0], time=stamp(self.utc))
        return self._true_reading(topic)

    def due(self) -> list[tuple[Topic, Message]]:
        """The readings that devices send in this second."""
        return [
            (topic, self.reading(topic))
            for topic, device in self.devices.items()
            if (int(self.utc) + seed_of(device.id)) % device.simulation.report_seconds == 0
        ]

    def flow(self, circuit: str | None = None) -> tuple[float, list[float]]:
        """The true kW, and amps on each phase, at the grid meter or on a circuit."""
        power_kw, amps = 0.0, [0.0] * 3
        if circuit is None:
            base_kw = self._load_kw() - sum(kw for kw, _ in self._solar.values())
            power_kw, pulse_kw = base_kw, self.house.pulse_kw(self.utc)
            for phase in range(self._phases):
                share_kw = (base_kw - pulse_kw) / self._phases + pulse_kw * (phase == 0)
                amps[phase] = share_kw * 1000 / self._mains_volts
        for device in self.site.wired:
            if circuit is None or any(
                c.id == circuit for c in self.site.circuits_from(device.circuit)
            ):
                device_kw, own_amps = self._drawn(device)
                power_kw += device_kw
                for phase, current in enumerate(own_amps[: device.phases]):
                    amps[device.supply_phase(phase) - 1] += current
        return power_kw, amps

    def _tick(self) -> None:
        for car in self.cars.values():
            car.tick(self.utc)
        if self.batteries or self._solar:
            self._settle_sun()
        for topic, past in self._late.items():
            past.append(self._true_reading(topic))

    def _settle_sun(self) -> None:
        """The batteries see the sun first, and then the inverters keep to their limits."""
        suns_kw, utc = self.house.sun_kw(self.utc), self.utc
        given_kw = {}
        for name, sun_kw in suns_kw.items():
            limit_kw, expires = self._solar_limits.get(name, (inf, inf))
            given_kw[name] = min(sun_kw, limit_kw if utc <= expires else inf)
        grid_kw = self._load_kw() - sum(given_kw.values())
        grid_kw += sum(each.power_kw for each in (*self.cars.values(), *self._real.values()))
        for battery in self.batteries.values():
            battery.tick(utc, grid_kw)
            grid_kw += battery.power_kw
        export_kw = self.site.general.export_limit_kw
        excess_kw = 0 if export_kw is None else max(-grid_kw - export_kw, 0)
        share = max(1 - excess_kw / (sum(given_kw.values()) or 1), 0)
        self._solar = {
            name: (share * kw, share * kw < suns_kw[name]) for name, kw in given_kw.items()
        }

    def _load_kw(self) -> float:
        return sum(self.house.load_kw(self.utc).values()) + self.house.pulse_kw(self.utc)

    def _drawn(self, device: Wired) -> tuple[float, tuple[float, ...]]:
        if car := self.cars.get(device.id):
            return car.power_kw, (car.amps,) * car.phases
        source = self.batteries.get(device.id) or self._real.get(device.id)
        if isinstance(source, ChargerReading):
            return source.power_kw, source.amps
        power_kw = source.power_kw if source else 0.0
        return power_kw, (power_kw * 1000 / self._volts(device) / device.phases,) * device.phases

    def _true_reading(self, topic: Topic) -> Message:
        if topic.kind == topics.CHARGER:
            return self.cars[topic.id].reading(self.utc)
        if topic.kind == topics.BATTERY:
            return self.batteries[topic.id].reading(self.utc)
        meter = self.devices[topic]
        assert isinstance(meter, Meter)
        time = stamp(self.utc)
        if meter.role == "solar":
            power_kw, is_curtailed = self._solar[meter.id]
            return MeterReading(time, round(power_kw, 3), curtailed=is_curtailed)
        if meter.role == "load":
            loads_kw = self.house.load_kw(self.utc)
            pulse_kw = self.house.pulse_kw(self.utc) * (meter.id == next(iter(loads_kw)))
            return MeterReading(time, round(loads_kw[meter.id] + pulse_kw, 3))
        circuit = next((c.id for c in self.site.circuits if c.meter == meter.id), "")
        power_kw, amps = self.flow(circuit if meter.role == "circuit" else None)
        amps = [
            current + self._random.uniform(0, _FLICKER_AMPS) for current in amps[: self._phases]
        ]
        return MeterReading(time, round(power_kw, 3), tuple(round(current, 4) for current in amps))

    def _volts(self, device: Wired) -> float:
        return self.site.simulation.volts or device.volts
