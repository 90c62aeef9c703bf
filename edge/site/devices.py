"""The site file's chargers, vehicles, batteries, meters and circuits."""

from datetime import datetime, timedelta, tzinfo
from typing import Annotated, Literal

from msgspec import Meta

from edge.messages import BatteryMode, Energy, Fraction, Mode, VehicleName
from edge.site.links.home_assistant import EntityLink
from edge.site.links.http import HttpLink
from edge.site.links.modbus import ModbusLink
from edge.site.links.mqtt import MqttLink
from edge.site.links.ocpp import OcppLink
from edge.site.links.serial import SerialLink
from edge.site.simulation import DeviceSimulation
from edge.site.values import (
    Days,
    Efficiency,
    Name,
    NonNegative,
    Phase,
    Positive,
    Table,
    includes,
    time_of_day,
)
from edge.timeline import MINUTE, stamp

Minutes = Annotated[float, Meta(ge=0, le=240)]
Seconds = Annotated[float, Meta(ge=0, le=120)]
CarCapacity = Annotated[float, Meta(ge=1, le=2000)]

# How long a charger's or battery's reading is believed, and a car's. A meter has a key for it.
DEVICE_STALE_SECONDS = 90
CAR_STALE_SECONDS = 900
# Under a five-minute step, so that a plan which comes seconds late can still switch.
_LEAST_MINUTES = 4
_CURTAILING_DRIVERS = (None, "simulated", "sunspec", "modbus", "mqtt", "home-assistant")
_PHASE_SWITCHING_DRIVERS = (None, "simulated", "ocpp", "mqtt")


class Device(Table, frozen=True, kw_only=True):
    id: Name
    driver: str | None = None
    serial: SerialLink | None = None
    modbus: ModbusLink | None = None
    mqtt: MqttLink | None = None
    http: HttpLink | None = None
    home_assistant: EntityLink | None = None
    # The most by which a reading may be older than its `time` says.
    delay_seconds: Seconds = 5
    simulation: DeviceSimulation = DeviceSimulation()


class Wired(Device, frozen=True, kw_only=True):
    """A device that the gateway commands, and so must know the wiring of."""

    phases: Phase = 1
    first_phase: Phase = 1
    # In place of `first_phase`, for wiring that is not a rotation.
    phase_order: tuple[Phase, ...] | None = None
    volts: Annotated[float, Meta(ge=90, le=1000)] = 230
    circuit: Name | None = None
    # The longest that it may take to follow a setpoint.
    response_seconds: Seconds = 15

    def __post_init__(self) -> None:
        order = self.phase_order
        if order is not None and not len(set(order)) == len(order) == self.phases:
            raise ValueError(f"phase_order must name {self.phases} different phases")
        if order and self.first_phase != 1:
            raise ValueError("give first_phase or phase_order, not both")

    def supply_phase(self, own_phase: int) -> int:
        """Which of the site's phases, 1 to 3, feeds the device's own phase 0 to 2."""
        if self.phase_order:
            return self.phase_order[own_phase]
        return (self.first_phase - 1 + own_phase) % 3 + 1


class Trip(Table, frozen=True, kw_only=True):
    """One line of a weekly routine."""

    days: Days = "daily"
    departure: str
    energy_kwh: Energy | None = None
    target_soc: Fraction | None = None

    def __post_init__(self) -> None:
        time_of_day(self.departure)
        if (self.energy_kwh is None) == (self.target_soc is None):
            raise ValueError("give either energy_kwh or target_soc")
        if not self.days:
            raise ValueError("days names no day")

    def next_departure(self, after: float, zone: tzinfo) -> float:
        days = (stamp(after, zone).date() + timedelta(ahead) for ahead in range(9))
        departures = (
            datetime.combine(day, time_of_day(self.departure), zone).timestamp()
            for day in days
            if includes(self.days, day)
        )
        return next(departure for departure in departures if departure > after)


Routine = tuple[Trip, ...] | Literal["learned"]


def next_trip(routine: Routine, after: float, zone: tzinfo) -> tuple[float, Trip] | None:
    weekly = () if routine == "learned" else routine
    trips = [(trip.next_departure(after, zone), trip) for trip in weekly]
    return min(trips, key=lambda timed: timed[0], default=None)


class Vehicle(Table, frozen=True, kw_only=True):
    name: VehicleName
    capacity_kwh: CarCapacity | None = None
    # Its cards, and other names that it goes by in telemetry.
    tags: tuple[VehicleName, ...] = ()
    routine: Routine = ()
    # Its least charge, which it gets at once. The kWh are for when it tells no state of charge.
    min_soc: Fraction = 0
    min_kwh: Energy = 0

    def __post_init__(self) -> None:
        if not self.name.isprintable() or self.name != self.name.strip():
            raise ValueError("name must be on one line, with no space at either end")

    @property
    def keys(self) -> set[str]:
        """What it is recognised by. Readers differ in the case that they give a card."""
        return {key.casefold() for key in (self.name, *self.tags)}


class Charger(Wired, frozen=True, kw_only=True):
    count: Annotated[int, Meta(ge=1, le=5000)] | None = None
    ocpp: OcppLink | None = None
    # Another source for the car's state of charge, whatever the charger's driver.
    car_mqtt: MqttLink | None = None
    car_home_assistant: EntityLink | None = None
    min_amps: Annotated[float, Meta(ge=1, le=1000)] = 6
    max_amps: Annotated[float, Meta(ge=1, le=1000)]
    safe_amps: NonNegative | None = None
    min_on_minutes: Minutes | None = None
    min_off_minutes: Minutes | None = None
    never_pause: bool = False
    # The one that is here unless another is recognised or chosen.
    vehicle: VehicleName | None = None
    car_capacity_kwh: CarCapacity = 60
    car_phases: Phase | None = None
    car_efficiency: Efficiency = 0.9
    routine: Routine = ()
    mode: Mode = "smart"
    max_starts_per_hour: Annotated[int, Meta(ge=1, le=60)] = 12
    try_new_cars: bool = True
    unplug_seconds: Seconds = 15
    preheat_minutes: Minutes = 0
    solar_start_seconds: Annotated[float, Meta(ge=0, le=3600)] = 20
    solar_stop_seconds: Annotated[float, Meta(ge=0, le=3600)] = 60
    switch_phases: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.switch_phases and self.phases != 3:
            raise ValueError("switch_phases needs phases = 3")
        if self.switch_phases and self.driver not in _PHASE_SWITCHING_DRIVERS:
            raise ValueError(f'the driver "{self.driver}" cannot switch phases')
        if self.car_mqtt and self.car_home_assistant:
            raise ValueError("give car_mqtt or car_home_assistant, not both")
        if self.min_amps > self.max_amps:
            raise ValueError("min_amps is above max_amps")
        if self.safe_amps and not self.min_amps <= self.safe_amps <= self.max_amps:
            raise ValueError("safe_amps must be 0, or between min_amps and max_amps")

    @property
    def name(self) -> str:
        return self.id

    @property
    def min_on_seconds(self) -> float:
        return MINUTE * (_LEAST_MINUTES if self.min_on_minutes is None else self.min_on_minutes)

    @property
    def min_off_seconds(self) -> float:
        return MINUTE * (_LEAST_MINUTES if self.min_off_minutes is None else self.min_off_minutes)

    @property
    def fallback_amps(self) -> float:
        return self.min_amps if self.safe_amps is None else self.safe_amps

    @property
    def kw_per_amp(self) -> float:
        return self.volts * self.phases / 1000

    @property
    def max_kw(self) -> float:
        return self.max_amps * self.kw_per_amp

    def next_trip(self, after: float, zone: tzinfo) -> tuple[float, Trip] | None:
        return next_trip(self.routine, after, zone)


class Battery(Wired, frozen=True, kw_only=True):
    capacity_kwh: Positive
    max_charge_kw: Positive
    max_discharge_kw: Positive
    # What it can be told: any power; only to control itself, hold or charge; or nothing.
    control: Literal["power", "modes", "read_only"] = "power"
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    min_soc: Fraction = 0.1
    max_soc: Fraction = 1.0
    initial_soc: Fraction = 0.5
    reserve_soc: Fraction = 0.0
    wear_per_kwh: NonNegative | None = None
    may_charge_from_grid: bool = True
    may_charge_cars: bool = True
    may_export: bool = False
    # Whether, left to itself, it holds the grid meter at zero.
    holds_meter: bool = True
    chemistry: Literal["lithium", "flow"] = "lithium"
    # Below this, it has surplus sun before any car in mode `solar`.
    priority_soc: Fraction = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_soc >= self.max_soc:
            raise ValueError("min_soc must be below max_soc")
        if self.chemistry == "flow" and self.reserve_soc > self.min_soc:
            raise ValueError("a flow battery must empty before it charges, so it keeps no reserve")
        if self.reserve_soc > self.max_soc:
            raise ValueError("reserve_soc is above max_soc")
        if self.control != "power" and (self.may_export or self.chemistry == "flow"):
            raise ValueError('may_export, and a flow battery, need control = "power"')
        if self.control == "modes" and not self.holds_meter:
            raise ValueError('control = "modes" needs a battery that holds the meter by itself')
        if self.control == "read_only" and not self.may_charge_cars:
            raise ValueError("a battery that is only read cannot be kept from charging cars")

    @property
    def floor_soc(self) -> float:
        """What it keeps in everyday use."""
        return max(self.min_soc, self.reserve_soc)

    def as_taken(self, mode: BatteryMode | None, power_kw: float) -> tuple[BatteryMode, float]:
        """The nearest to a setpoint that it can be told."""
        mode = mode or "power"
        if self.control == "power":
            return mode, power_kw
        is_discharge = mode == "power" and power_kw < 0
        if self.control == "read_only" or mode == "self_consume" or is_discharge:
            return "self_consume", 0
        if mode == "power" and power_kw > self.max_charge_kw / 2 and self.may_charge_from_grid:
            return "power", self.max_charge_kw
        return "hold", 0

    def own_power_kw(self, wanted_kw: float, soc: float, hours: float) -> float:
        """The nearest that its own control would come, which keeps the reserve."""
        least_kw, _ = self.power_range(soc - self.floor_soc + self.min_soc, hours)
        return min(max(wanted_kw, least_kw), self.power_range(soc, hours)[1])

    def power_range(self, soc: float, hours: float) -> tuple[float, float]:
        """The least and greatest power that it can keep up for `hours`."""
        stored_kwh = max(soc - self.min_soc, 0) * self.capacity_kwh
        room_kwh = max(self.max_soc - soc, 0) * self.capacity_kwh
        return (
            -min(self.max_discharge_kw, stored_kwh * self.discharge_efficiency / hours),
            min(self.max_charge_kw, room_kwh / self.charge_efficiency / hours),
        )

    def soc_after(self, soc: float, power_kw: float, hours: float) -> float:
        gain = self.charge_efficiency if power_kw > 0 else 1 / self.discharge_efficiency
        return min(max(soc + power_kw * gain * hours / self.capacity_kwh, 0), 1)


class Meter(Device, frozen=True, kw_only=True):
    role: Literal["grid", "solar", "load", "circuit"]
    stale_seconds: Annotated[float, Meta(ge=1, le=7200)] = 30
    includes_chargers: bool = False
    curtail: bool = False
    check_readings: bool = True

    def __post_init__(self) -> None:
        if self.curtail and self.role != "solar":
            raise ValueError('curtail is for a meter with the role "solar"')
        if self.curtail and self.driver not in _CURTAILING_DRIVERS:
            raise ValueError(f'the driver "{self.driver}" cannot curtail an inverter')

    @property
    def kind(self) -> str:
        return f"telemetry/{self.role}"


class Circuit(Table, frozen=True, kw_only=True):
    id: Name
    max_amps: Positive
    parent: Name | None = None
    meter: Name | None = None
