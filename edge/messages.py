"""What travels on the topics. The bounds refuse values that no real device could mean."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

Time = Annotated[datetime, Meta(tz=True)]
Power = Annotated[float, Meta(ge=-1e6, le=1e6)]
Money = Annotated[float, Meta(ge=-1e6, le=1e6)]
Energy = Annotated[float, Meta(ge=0, le=1e4)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
PhaseAmps = Annotated[tuple[Annotated[float, Meta(ge=-1e5, le=1e5)], ...], Meta(max_length=3)]
Mode = Literal["smart", "now", "solar", "off"]
BatteryMode = Literal["self_consume", "hold", "power"]
SwitchedPhases = Literal[1, 3]
Product = Literal["green", "blue", "red"]
Action = Literal["stop", "unlock", "reset"]
Result = Literal["accepted", "refused", "unanswered"]
Verdict = Literal["low", "usual", "high"]
VehicleName = Annotated[str, Meta(min_length=1, max_length=64)]
Clearable = Literal["departure", "amount", "vehicle"]
ChargePhase = Literal["constant", "pilot", "tail", "done"]
FARTHEST_DEPARTURE_SECONDS = 366 * 86400
# The reason of a setpoint that follows the car, and so is not what holds it down.
LENDING = "lending what the car does not use"


class Message(Struct, frozen=True, omit_defaults=True):
    time: Time


class Price(Message, frozen=True):
    """The market price of the interval that starts at `time`."""

    per_kwh: Money
    minutes: Annotated[float, Meta(ge=1, le=1440)]


class ChargerReading(Message, frozen=True):
    plugged: bool
    amps: PhaseAmps
    power_kw: Power
    energy_kwh: Annotated[float, Meta(ge=0, le=1e10)] | None = None
    soc: Fraction | None = None
    vehicle: Annotated[str, Meta(max_length=64)] | None = None
    # The card or token that started the charge.
    tag: Annotated[str, Meta(max_length=64)] | None = None
    # The charger's own code for what is wrong with it.
    fault: Annotated[str, Meta(max_length=200)] | None = None
    # With the plug out: the car has gone, so a plug-in is another stay however soon it comes.
    departed: bool = False


class CarReading(Message, frozen=True):
    """From the car itself, for a charger that cannot tell. It counts only while plugged in."""

    soc: Fraction
    vehicle: Annotated[str, Meta(max_length=64)] | None = None


class MeterReading(Message, frozen=True):
    power_kw: Power
    amps: PhaseAmps | None = None
    curtailed: bool = False


class BatteryReading(Message, frozen=True):
    power_kw: Power
    soc: Fraction


class Emissions(Message, frozen=True):
    """The grid's marginal CO₂ in the interval that starts at `time`."""

    kg_per_kwh: Annotated[float, Meta(ge=-10, le=10)]
    minutes: Annotated[float, Meta(ge=1, le=1440)]


class Event(Message, frozen=True):
    """Until `end`, each kWh imported costs `per_kwh` more, or import is limited, or both.

    A limit is hard. A ceiling may be passed, at `penalty_per_kwh`.
    """

    end: Time
    start: Time | None = None
    per_kwh: Money = 0.0
    import_limit_kw: Annotated[float, Meta(ge=0, le=1e6)] | None = None
    ceiling_kw: Annotated[float, Meta(ge=0, le=1e6)] | None = None
    penalty_per_kwh: Annotated[float, Meta(ge=0, le=1e6)] | None = None

    @property
    def begins(self) -> float:
        return (self.start or self.time).timestamp()

    def __post_init__(self) -> None:
        if self.start and self.start > self.end:
            raise ValueError("start is after end")
        if self.penalty_per_kwh is not None and self.ceiling_kw is None:
            raise ValueError("penalty_per_kwh needs a ceiling_kw")


class Weather(Message, frozen=True):
    """Means over the interval that starts at `time`, observed or forecast."""

    minutes: Annotated[float, Meta(ge=1, le=1440)]
    temp_c: Annotated[float, Meta(ge=-100, le=100)] | None = None
    ghi_w_m2: Annotated[float, Meta(ge=0, le=2000)] | None = None


class Request(Message, frozen=True):
    """A driver's wish. What it leaves out stays as it was."""

    mode: Mode | None = None
    departure: Time | None = None
    energy_kwh: Energy | None = None
    target_soc: Fraction | None = None
    product: Product | None = None
    vehicle: VehicleName | None = None
    # What is to be taken back.
    clear: Annotated[tuple[Clearable, ...], Meta(max_length=3)] = ()

    def __post_init__(self) -> None:
        if self.energy_kwh is not None and self.target_soc is not None:
            raise ValueError("give energy_kwh or target_soc, not both")
        if self.product and self.mode not in (None, "smart"):
            raise ValueError('a product goes only with the mode "smart"')
        asked = self.mode, self.departure, self.energy_kwh, self.target_soc, self.product
        if all(value is None for value in asked) and not (self.vehicle or self.clear):
            raise ValueError("give a mode, departure, energy_kwh, target_soc, product or vehicle")


class ChargerCommand(Message, frozen=True):
    """Something for a charger to do once."""

    action: Action


class CommandOutcome(Message, frozen=True):
    action: Action
    # The `time` of the command.
    commanded: Time
    result: Result
    reason: str


class Quote(Message, frozen=True):
    """From `time`, the car is to have `energy_kwh` by `finish`, for `price`."""

    product: Product
    finish: Time
    energy_kwh: float
    per_kwh: float
    price: float
    currency: str
    # What was asked for and cannot be promised.
    shortfall_kwh: float = 0.0


class ProductCosts(Struct, frozen=True):
    kwh: float
    cost: float
    over_ceiling_kwh: float
    penalty: float
    revenue: float
    # With the penalty.
    cost_per_kwh: float


class CostReport(Message, frozen=True):
    """Running totals by product."""

    since: Time
    currency: str
    products: dict[str, ProductCosts]


class ChargerSetpoint(Message, frozen=True):
    amps: Annotated[float, Meta(ge=0, le=1e4)]
    expires: Time
    reason: str
    # Only for a charger that can switch them.
    phases: SwitchedPhases | None = None


class BatterySetpoint(Message, frozen=True):
    """`power_kw` is right in every mode, for a device that knows no modes."""

    power_kw: Power
    expires: Time
    reason: str
    # The gateway always gives one. None stands for `power`.
    mode: BatteryMode | None = None


class SolarSetpoint(Message, frozen=True):
    limit_kw: Annotated[float, Meta(ge=0, le=1e6)]
    expires: Time
    reason: str


class ForecastReport(Message, frozen=True):
    """One value for each interval of `minutes` from `start`."""

    start: Time
    minutes: float
    values: list[float]
    low: list[float]
    high: list[float]
    mae: float | None = None
    naive_mae: float | None = None
    model: str | None = None


class Adjustment(Message, frozen=True):
    """What the RTP adjuster makes of the price of the interval that starts at `time`."""

    per_kwh: Money
    verdict: Verdict


class Reset(Message, frozen=True):
    """A learner is to forget what it has learned."""


class CarState(Message, frozen=True):
    """What the tail detector makes of a car."""

    phase: ChargePhase
    most_amps: float | None = None
    left_kwh: float | None = None
    left_minutes: float | None = None


class Span(Struct, frozen=True):
    start: Time
    end: Time
    power_kw: float


class PlanReport(Message, frozen=True):
    """The plan: for each device, the spans in which it is not idle."""

    strategy: str
    chargers: dict[str, list[Span]]
    batteries: dict[str, list[Span]]


class StayStatus(Struct, frozen=True, omit_defaults=True):
    mode: Mode
    delivered_kwh: float
    remaining_kwh: float | None = None
    departure: Time | None = None
    shortfall_kwh: float = 0.0
    energy_kwh: float | None = None
    target_soc: float | None = None
    quote: Quote | None = None
    vehicle: str | None = None


class Status(Message, frozen=True):
    online: bool
    started: Time
    stays: dict[str, StayStatus] = {}
    alerts: dict[str, str] = {}
    refused: dict[str, int] = {}


class Alert(Message, frozen=True):
    """Something that needs a person began, or ended."""

    key: str
    active: bool
    text: str


class Echo(Message, frozen=True):
    """A client's note to itself: once back, all that it sent before has passed the broker."""

    serial: int
