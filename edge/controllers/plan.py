"""What a strategy is given, and what it gives back."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from math import inf
from typing import Literal, NamedTuple, Protocol

import numpy as np

from edge.common.series import Series
from edge.controllers.limits import Draw, Limit
from edge.learners.forecaster import Forecast
from edge.learners.habits import Spread
from edge.messages import BatteryMode, Event, Mode, Product, Quote, SwitchedPhases, Verdict
from edge.site.devices import Battery, Charger
from edge.site.model import Site
from edge.tariffs.peaks import PeaksSoFar
from edge.timeline import HOUR, Floats, Steps, midnight, stamp

# Less is a solver's rounding error.
NOTHING_KW = 1e-3
_GRACE_SECONDS = 60
REMEMBERED_DAYS = 28

# Where a flow battery is in its cycle.
FlowPhase = Literal["filling", "emptying", "refreshing"]


class ProductOrder(NamedTuple):
    """The product that a driver has named."""

    product: Product
    # The quoted finish less the time that the tail will need; None until there is a quote.
    finish: float | None = None
    tail_seconds: float = 0.0
    unpromised_kwh: float = 0.0
    # The quoted finish has passed, and `finish` is the soonest that is possible.
    is_overdue: bool = False


class StepCosts(NamedTuple):
    """What charging costs in a step."""

    per_kwh: float
    # What the operator's ceiling leaves for the cars, if there is one.
    room_kw: float | None
    penalty_per_kwh: float


@dataclass(frozen=True, slots=True)
class Car:
    """A car that needs a known energy by a known time."""

    charger: Charger
    mode: Mode
    arrival: float
    departure: float
    remaining_kwh: float
    min_kw: float
    max_kw: float
    per_kw: Draw
    is_charging: bool = False
    # By how much `departure` is earlier than it need be.
    spare_seconds: float = 0.0
    # Until when the limiter will not start it.
    paused_until: float = -inf
    newest_price: Verdict = "usual"
    order: ProductOrder | None = None
    # Under a learned routine: when it may really leave, and what it may still take.
    spread: Spread | None = None

    def use_of(self, limit: Limit) -> float:
        """What a kW of its charging takes of a limit."""
        return max(limit.of(self.per_kw), 0) * (self.id in limit.members)

    @property
    def id(self) -> str:
        return self.charger.id

    @property
    def last_start(self) -> float:
        """The last moment at which it can start and still be ready."""
        return self.departure - self.remaining_kwh / self.max_kw * HOUR


class PastStay(NamedTuple):
    arrival: float
    departure: float
    kwh: float
    max_kw: float
    charger: str = ""
    # By when it had to be served, if that was before it left.
    due: float | None = None

    def as_needed(self) -> "PastStay":
        return self if self.due is None else self._replace(departure=self.due)


@dataclass(frozen=True, eq=False)
class Past:
    """The last five weeks, up to local midnight. The same object comes all day."""

    steps: Steps
    # Load less solar; NaN where it is not known.
    base_kw: Floats
    solar_kw: Floats
    stays: tuple[PastStay, ...]


@dataclass(frozen=True, slots=True)
class Snapshot:
    """A private copy of what is known, so that a strategy can run on another thread."""

    now: float
    steps: Steps
    cars: list[Car]
    # Each with its state of charge.
    batteries: list[tuple[Battery, float]]
    flow_phases: dict[str, FlowPhase]
    prices: Series
    # The market's price in each step as it will be billed.
    market: Forecast
    export_market: Forecast
    # What tiers are expected to add to one more kWh in each step.
    tier_per_kwh: Floats
    emissions_kg_per_kwh: Floats
    # In kW. The first step is what the meters show now; what the site lacks is zero.
    load: Forecast
    solar: Forecast
    # What other loads can be relied on to leave of each limit.
    rooms: dict[Limit, float]
    events: tuple[Event, ...]
    # How far the load less solar swings within a quarter-hour, under a demand charge.
    swing_kw: float
    peaks: PeaksSoFar
    past: Past

    @property
    def base_kw(self) -> Floats:
        """Load less solar."""
        return self.load.mean - self.solar.mean

    @property
    def risk_kw(self) -> Floats:
        """How far the top of its band lies above `base_kw`."""
        return np.hypot(self.load.high - self.load.mean, self.solar.mean - self.solar.low)

    @property
    def due_cars(self) -> frozenset[str]:
        """Those that would leave short if they waited for the next step."""
        next_step = self.steps.start + self.steps.seconds
        return frozenset(car.id for car in self.cars if car.last_start < next_step)

    @property
    def room_kw(self) -> float:
        return min((room for limit, room in self.rooms.items() if limit.is_power), default=inf)


class PowerRange(NamedTuple):
    """A battery holds the meter at zero as far as it can with a power between these two.

    From full discharge to full charge is self-consumption. A low edge above zero buys, and a
    high edge below zero sells.
    """

    low_kw: float
    high_kw: float
    feeds_cars: bool = True


@dataclass(frozen=True, slots=True)
class Schedule:
    """A device's power in each step, and why it has that in the first."""

    power_kw: Floats
    reason: str
    shortfall_kwh: float = 0.0
    # A battery that has one follows the meter within it, and `power_kw` is only what is expected.
    power_range: PowerRange | None = None


class PlannedPower(NamedTuple):
    kw: float
    reason: str


@dataclass(frozen=True, slots=True)
class Plan:
    steps: Steps
    cars: dict[str, Schedule] = field(default_factory=dict)
    batteries: dict[str, Schedule] = field(default_factory=dict)
    # The metered demand interval is to be kept under this.
    peak_target_kw: float = inf
    # Whether the cars' schedules allow for every limit and for the peak, which they then defend.
    keeps_limits: bool = False
    # Whether it is the peak that holds the cars back in the first step.
    fills_peak: bool = False
    # The cars that must charge in the first step, whatever its demand interval has had already.
    due_cars: frozenset[str] = frozenset()
    # Whether exporting costs money in the first step.
    curtails: bool = False
    # What could not be kept to, by a key for its alert.
    warnings: dict[str, str] = field(default_factory=dict)
    # From a strategy that sells products: its new quotes by charger, and the first step's costs.
    quotes: dict[str, Quote] = field(default_factory=dict)
    step_costs: StepCosts | None = None
    # Who made it, if not the strategy that the site file names.
    made_by: str | None = None

    def is_current(self, moment: float) -> bool:
        """In its first step. The next plan may be a moment late."""
        return 0 <= moment - self.steps.start < self.steps.seconds + _GRACE_SECONDS

    def power_at(self, schedule: Schedule | None, moment: float) -> PlannedPower | None:
        step = self.steps.index(moment)
        if schedule is None or not 0 <= step < len(schedule.power_kw):
            return None
        reason = "following the last plan" if step else schedule.reason
        return PlannedPower(float(schedule.power_kw[step]), reason)


class Command(NamedTuple):
    """Amps for a charger; kW for a battery, and for the limit on an inverter."""

    level: float
    reason: str
    mode: BatteryMode = "power"
    # For a charger that can switch them.
    phases: SwitchedPhases | None = None


class Strategy(Protocol):
    def plan(self, snapshot: Snapshot) -> Plan: ...


def past_days(site: Site, past: Past) -> Iterator[tuple[date, int, int]]:
    """Each day with its first and last moment, newest first."""
    today = stamp(past.steps.end, site.zone).date()
    for back in range(1, REMEMBERED_DAYS + 1):
        day = today - timedelta(back)
        yield day, midnight(day, site.zone), midnight(day + timedelta(1), site.zone)
