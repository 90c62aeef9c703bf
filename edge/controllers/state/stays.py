"""Who is plugged in, what they requested, and how much they have had."""

from typing import NamedTuple

from msgspec import Struct, field

from edge.controllers.state.settings import Settings
from edge.learners.habits import Spread
from edge.messages import Clearable, Mode, Product, Quote, Request
from edge.site.devices import Charger, Routine, Trip, Vehicle
from edge.site.model import Site

# A request that lacks less than this is met.
MET_KWH = 1e-3
# Cars report whole percent, and may stop one short.
_SOC_STEP = 0.01


class StayRequest(Struct):
    """A driver's requests, merged."""

    mode: Mode = "smart"
    departure: float | None = None
    energy_kwh: float | None = None
    target_soc: float | None = None
    product: Product | None = None
    vehicle: str | None = None
    # Those of the departure and the amount that a routine gave, and that the driver took back.
    from_routine: frozenset[Clearable] = frozenset()
    cleared: frozenset[Clearable] = frozenset()

    def merge(self, request: Request) -> None:
        self.mode = "smart" if request.product else request.mode or self.mode
        self.product = (request.product or self.product) if self.mode == "smart" else None
        self.vehicle = request.vehicle or (None if "vehicle" in request.clear else self.vehicle)
        self.cleared |= frozenset(request.clear)
        if request.departure or "departure" in request.clear:
            self.departure = request.departure.timestamp() if request.departure else None
            self.from_routine -= {"departure"}
        amount = request.energy_kwh, request.target_soc
        if amount != (None, None) or "amount" in request.clear:
            self.energy_kwh, self.target_soc = amount
            self.from_routine -= {"amount"}

    def follow(self, departure: float | None, trip: Trip | None) -> None:
        """A routine fills in what the driver has not said, and replaces what another gave."""
        if self._is_open("departure", self.departure is None):
            self.departure, self.from_routine = departure, self.from_routine | {"departure"}
        if self._is_open("amount", self.energy_kwh is None and self.target_soc is None):
            self.energy_kwh = trip.energy_kwh if trip else None
            self.target_soc = trip.target_soc if trip else None
            self.from_routine |= {"amount"}

    def _is_open(self, part: Clearable, is_empty: bool) -> bool:
        return part in self.from_routine or (is_empty and part not in self.cleared)


class Stay(Struct):
    charger: str
    arrival: float
    last_seen: float
    request: StayRequest = field(name="wishes")
    # The charger's own phases, 0 to 2, that this car draws on.
    phases: tuple[int, ...]
    vehicle: str | None = None
    has_drawn: bool = False
    awaits_routine: bool = True
    delivered_kwh: float = 0.0
    counter_kwh: float | None = None
    uncounted_kwh: float = 0.0
    power_kw: float = 0.0
    soc: float | None = None
    delivered_at_soc_kwh: float = 0.0
    quote: Quote | None = None
    # How much of what was delivered is in the ledger.
    booked_kwh: float = 0.0
    # When the plug came out, until it is clear that the car has left.
    unplugged: float | None = None
    # Whether the car has yet to show what it takes.
    is_on_trial: bool = False
    # The first release kept the name from telemetry in `vehicle`.
    is_from_before_vehicles: bool = True
    tag: str | None = None
    # What it calls itself in telemetry. `vehicle` is the site's name for it.
    reported_vehicle: str | None = None

    def __post_init__(self) -> None:
        if self.reported_vehicle is None and self.is_from_before_vehicles:
            self.reported_vehicle = self.vehicle
        self.is_from_before_vehicles = False

    @property
    def has_reached_target(self) -> bool:
        target = self.request.target_soc
        return target is not None and self.soc is not None and self.soc >= target - _SOC_STEP

    def amend(self, message: Request) -> None:
        """A quote stands unless the product or amount changes, or the driver must go sooner."""
        request = self.request
        before = request.product, request.energy_kwh, request.target_soc
        request.merge(message)
        if before != (request.product, request.energy_kwh, request.target_soc) or (
            self.quote and message.departure and message.departure < self.quote.finish
        ):
            self.quote = None


class Vehicles:
    """Tells which vehicle is at a charger, and whose routine applies."""

    def __init__(self, site: Site, settings: Settings) -> None:
        self._settings = settings
        self.by_name = {vehicle.name: vehicle for vehicle in site.vehicles}
        self._by_key = {key: vehicle.name for vehicle in site.vehicles for key in vehicle.keys}

    def name_at(self, charger: Charger, stay: Stay) -> str | None:
        """The one that was chosen; else by its tag; else what it calls itself; else the usual."""
        if stay.request.vehicle:
            return stay.request.vehicle
        if stay.tag and (name := self._by_key.get(stay.tag.casefold())):
            return name
        if reported := stay.reported_vehicle:
            return self._by_key.get(reported.casefold(), reported)
        # A card that is not one of the usual vehicle's is someone else's.
        usual = self.by_name.get(charger.vehicle or "")
        return None if usual is None or (stay.tag and usual.tags) else usual.name

    def routine(self, charger: Charger, vehicle: Vehicle | None) -> Routine:
        """A vehicle's own follows it to any charger."""
        return (vehicle and self._settings.routine(vehicle)) or self._settings.routine(charger)


class Uptake(NamedTuple):
    """What is known of how the car takes current."""

    # To plan with, and to lend the rest above.
    most_amps: float | None = None
    ceiling_amps: float | None = None
    tail_delay_seconds: float = 0.0
    is_done: bool = False


class StayForecast(NamedTuple):
    """How a stay with a learned routine is expected to go on from now."""

    spread: Spread
    # To plan with.
    kwh: float
    deadline: float
    # Whether the deadline comes from a departure that the driver stated.
    is_promised: bool


class LoadpointRecord(Struct):
    """What a loadpoint keeps across a restart."""

    stay: Stay | None = None
    waiting: StayRequest | None = None
    last_request: Request | None = None
    last_request_taken: float = 0
    phases_of_last_cars: list[int] = []
    is_switched_to_one_phase: bool = False
