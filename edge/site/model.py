"""A whole site."""

from collections import Counter
from collections.abc import Container
from datetime import date
from math import inf
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from msgspec import Meta, field
from msgspec.structs import replace

from edge.errors import suggest
from edge.messages import Fraction
from edge.site.aggregator import AggregatorSettings
from edge.site.calendar import public_holidays
from edge.site.devices import Battery, Charger, Circuit, Meter, Vehicle, Wired
from edge.site.fleet import FleetSettings
from edge.site.learners import Learners
from edge.site.links.api import EmissionsFeed
from edge.site.links.home_assistant import HomeAssistant
from edge.site.links.ocpp import OcppServer
from edge.site.notify import Notify
from edge.site.services import InfluxDb, Mqtt
from edge.site.simulation import Simulation
from edge.site.tariff import Tariff
from edge.site.values import Name, NonNegative, Positive, Table
from edge.site.web import Web
from edge.timeline import MINUTE

MAX_CHARGERS = 5000
# With no more than this, a site is taken to be a home.
FEW_CHARGERS = 2
CcmsModelName = Literal["ols-sma", "ols-es", "wls-sma", "wls-es", "seasonal-naive"]


class General(Table, frozen=True, kw_only=True):
    """The `[site]` table."""

    name: Name
    timezone: str
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    holidays: str | None = None
    step_minutes: Literal[1, 5, 10, 15, 30, 60] = 5
    import_limit_kw: Positive | None = None
    export_limit_kw: NonNegative | None = None
    fuse_amps: Positive | None = None
    fuse_margin_amps: NonNegative = 0
    max_imbalance_amps: Positive | None = None
    state_dir: Path | None = None
    history_days: Annotated[float, Meta(gt=0, le=3660)] = 14
    history_mb: Annotated[float, Meta(ge=1, le=1e6)] = 1000
    broker_port: Annotated[int, Meta(ge=0, le=65535)] = 1883

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            zones = available_timezones()
            hint = suggest(self.timezone, zones)
            hint = hint if hint.endswith("?") else 'use a name such as "America/Chicago"'
            raise ValueError(f'timezone "{self.timezone}" is unknown; {hint}') from None
        if self.holidays:
            public_holidays(self.holidays, self.timezone)
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")


class StrategySettings(Table, frozen=True, kw_only=True):
    name: str = "planner"
    ccms_model: CcmsModelName = "wls-sma"
    tail_aware: bool = True
    tail_templates: Path | None = None
    emission_weight: Fraction = 0.0
    demand_weight: Fraction = 1.0
    co2_per_kg: NonNegative = 0.2


class WeatherFeed(Table, frozen=True, kw_only=True):
    driver: str | None = None
    url: str | None = None


class Site(Table, frozen=True, kw_only=True):
    general: General = field(name="site")
    tariff: Tariff = Tariff()
    strategy: StrategySettings = StrategySettings()
    learners: Learners = Learners()
    chargers: tuple[Charger, ...] = ()
    vehicles: tuple[Vehicle, ...] = ()
    batteries: tuple[Battery, ...] = ()
    meters: tuple[Meter, ...] = ()
    circuits: tuple[Circuit, ...] = ()
    weather: WeatherFeed | None = None
    emissions: EmissionsFeed | None = None
    ocpp: OcppServer | None = None
    home_assistant: HomeAssistant | None = None
    aggregator: AggregatorSettings = AggregatorSettings()
    fleet: FleetSettings = FleetSettings()
    simulation: Simulation = Simulation()
    web: Web = Web()
    mqtt: Mqtt | None = None
    influxdb: InfluxDb | None = None
    notify: Annotated[tuple[Notify, ...], Meta(max_length=20)] = ()

    def __post_init__(self) -> None:
        if sum(charger.count or 1 for charger in self.chargers) > MAX_CHARGERS:
            raise ValueError(f"a site may have at most {MAX_CHARGERS} chargers")
        for group in (self.wired, self.meters, self.circuits):
            for name, uses in Counter(member.id for member in group).items():
                if uses > 1:
                    raise ValueError(f'the id "{name}" is used {uses} times')
        if sum(meter.role == "grid" for meter in self.meters) > 1:
            raise ValueError('only one of [[meters]] may have the role "grid"')
        if self.curtailable and not self.grid_meter:
            raise ValueError('curtail needs a meter with the role "grid", to see what is exported')
        ratings = [self.general.fuse_amps or inf, *(circuit.max_amps for circuit in self.circuits)]
        if self.general.fuse_margin_amps >= min(ratings):
            raise ValueError("fuse_margin_amps leaves nothing of a fuse or circuit")
        circuit_meters = [meter.id for meter in self.meters if meter.role == "circuit"]
        for circuit in self.circuits:
            self.circuits_from(circuit.id)
            if circuit.meter and circuit.meter not in circuit_meters:
                raise ValueError(
                    f'circuit "{circuit.id}": no meter "{circuit.meter}" has the role "circuit"'
                )
        for device in self.wired:
            self.circuits_from(device.circuit)
        self._check_vehicles()

    def _check_vehicles(self) -> None:
        owners: dict[str, Vehicle] = {}
        for vehicle in self.vehicles:
            for key in vehicle.keys:
                if (other := owners.setdefault(key, vehicle)) is not vehicle:
                    names = f'"{other.name}" and "{vehicle.name}"'
                    raise ValueError(f"the vehicles {names} share a name or a tag")
        known = [vehicle.name for vehicle in self.vehicles]
        for charger in self.chargers:
            if (name := charger.vehicle) and name not in known:
                hint = suggest(name, known)
                raise ValueError(f'charger "{charger.id}": there is no vehicle "{name}"; {hint}')

    @property
    def name(self) -> str:
        return self.general.name

    @property
    def state_dir(self) -> Path:
        assert self.general.state_dir  # The reader of the site file supplies the default.
        return self.general.state_dir

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.general.timezone)

    @property
    def holidays(self) -> Container[date]:
        return public_holidays(self.general.holidays, self.general.timezone)

    @property
    def step_seconds(self) -> int:
        return self.general.step_minutes * MINUTE

    @property
    def slot_seconds(self) -> int:
        """The finest interval at which rates may change."""
        return min(self.step_seconds, 5 * MINUTE)

    @property
    def wired(self) -> tuple[Wired, ...]:
        return (*self.chargers, *self.batteries)

    @property
    def grid_meter(self) -> Meter | None:
        return next((meter for meter in self.meters if meter.role == "grid"), None)

    @property
    def supply_phases(self) -> int:
        """One, unless a charger or battery is wired to another."""
        phases = {device.supply_phase(own) for device in self.wired for own in range(device.phases)}
        return 3 if phases - {1} else 1

    @property
    def curtailable(self) -> list[Meter]:
        return [meter for meter in self.meters if meter.curtail]

    @property
    def learns_routines(self) -> bool:
        owners: tuple[Charger | Vehicle, ...] = (*self.chargers, *self.vehicles)
        return any(owner.routine == "learned" for owner in owners)

    @property
    def cars_share_a_peak(self) -> bool:
        return bool(self.tariff.demand) and len(self.chargers) > FEW_CHARGERS

    def is_rest_day(self, day: date) -> bool:
        return day.weekday() >= 5 or day in self.holidays

    def with_strategy(self, name: str | None) -> "Site":
        return replace(self, strategy=replace(self.strategy, name=name or self.strategy.name))

    def circuits_from(self, name: str | None) -> list[Circuit]:
        """The named circuit and each one that feeds it."""
        known = {circuit.id: circuit for circuit in self.circuits}
        chain: list[Circuit] = []
        while name is not None:
            if name not in known:
                raise ValueError(f'there is no circuit "{name}"; {suggest(name, known)}')
            if known[name] in chain:
                raise ValueError(f'circuit "{name}" is fed from itself')
            chain.append(known[name])
            name = known[name].parent
        return chain
