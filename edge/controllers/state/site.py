"""All that is known of a site, kept up to date by its messages."""

from math import inf, isnan

from edge import topics
from edge.controllers.limiting.batteries import Batteries
from edge.controllers.limiting.curtailment import Curtailment
from edge.controllers.limiting.device import DRAWING_AMPS
from edge.controllers.limiting.limiter import Limiter
from edge.controllers.limiting.meter_check import Generation
from edge.controllers.plan import PastStay
from edge.controllers.state.consumption import Consumption
from edge.controllers.state.demand import DemandMeter
from edge.controllers.state.events import Events
from edge.controllers.state.intake import Intake
from edge.controllers.state.learning import Learning
from edge.controllers.state.loadpoint import Loadpoint
from edge.controllers.state.market import MarketPrices
from edge.controllers.state.routines import LearnedRoutines, arrival_of, due
from edge.controllers.state.settings import Settings
from edge.controllers.state.stays import Stay
from edge.controllers.state.uptake import UptakeLearner
from edge.controllers.state.vehicles import Vehicles
from edge.controllers.strategies.aggregator.ledger import Ledger
from edge.errors import Refusal
from edge.learners.habits import Arrival
from edge.messages import (
    BatteryReading,
    CarReading,
    ChargerReading,
    Emissions,
    Event,
    Message,
    MeterReading,
    Price,
    Request,
    Reset,
)
from edge.site.devices import Charger, Trip, Vehicle
from edge.site.model import Site
from edge.timeline import HOUR, Now
from edge.topics import Topic


class SiteState:
    def __init__(self, site: Site, now: Now, not_before: float = -inf) -> None:
        """Until the clock passes `not_before` it is taken to be unset."""
        self.site = site
        self.started = now
        self.not_before = not_before
        self.settings = Settings()
        self.vehicles = Vehicles(site, self.settings)
        self.loadpoints = {
            charger.id: Loadpoint(charger, site.zone, self.vehicles) for charger in site.chargers
        }
        self.uptakes = UptakeLearner(site)
        self.routines = LearnedRoutines(site)
        self.intake = Intake(site)
        self.market = MarketPrices(site)
        self.learning = Learning(site)
        self.limiter = Limiter(site)
        self.batteries = Batteries(site, self.limiter)
        self.curtailment = Curtailment(site)
        self.learning.solar_limits_kw = self.curtailment.limits_kw
        self.demand = DemandMeter(site)
        self.consumption = Consumption(site)
        self.events = Events()
        self.ledger = Ledger()
        self.past_stays: list[PastStay] = []
        # Stays that have ended, for whoever stores them to take.
        self.finished: list[Stay] = []
        self.has_news = self.has_command = False
        # Loadpoints whose driver has just acted, and so need not wait out a dwell time.
        self.prompted: set[str] = set()

    def knows_date(self, now: Now) -> bool:
        return now.utc >= self.not_before

    def observe(self, topic: Topic, message: Message, now: Now) -> bool:
        """Raises Refusal, or says whether setpoints may change because of the message."""
        taken = self.intake.admit(topic, message, now)
        if self.knows_date(now):
            self.learning.observe(topic, message, now)
        elif isinstance(message, Price | Emissions | Event):
            raise Refusal("out of date", "the gateway's clock is not set")
        match message:
            case ChargerReading():
                return self._observe_charger(self.loadpoints[topic.id], message, now, taken)
            case MeterReading() if topic.kind in (topics.GRID, topics.CIRCUIT):
                self.limiter.headroom.measure(topic.id, message, self._generation(now), taken)
                if topic.kind == topics.GRID:
                    for check in self.batteries.checks.values():
                        check.observe_grid(message.power_kw, taken)
                if topic.kind == topics.GRID and self.knows_date(now):
                    self._meter_the_month(message.power_kw, now)
                return True
            case CarReading():
                self.has_news |= self.loadpoints[topic.id].observe_car(message, now)
            case BatteryReading():
                self.has_news |= self.limiter.devices[topic.id].is_silent(now.mono)
                self.batteries.observe(topic.id, message, taken)
            case Price() if topic.kind == topics.EXPORT_PRICE:
                if not self.market.observe_export(message):
                    raise Refusal("repeated", "the price is known")
                self.has_news |= message.time.timestamp() > now.utc - HOUR
            case Price():
                if not self.market.observe(message, now.utc):
                    raise Refusal("repeated", "the price is known")
                # A back-fill is thousands of prices, and its last ones will bring a plan.
                self.has_news |= message.time.timestamp() > now.utc - self.market.delay - HOUR
            case Emissions():
                self.market.observe_emissions(message)
            case Request():
                if stay := self.loadpoints[topic.id].stay:
                    self.ledger.count(stay)  # At the quote that the request may end.
                mode = stay and stay.request.mode
                self.loadpoints[topic.id].request(message, now)
                self._collect_ended(self.loadpoints[topic.id])
                self.routines.update(self.loadpoints[topic.id], now.utc)
                self.prompted.add(topic.id)
                if stay and stay.request.mode != mode:
                    self.limiter.starts[topic.id].forgive()
                self.has_news = self.has_command = True
                return True
            case Event():
                self.events.observe(topic.id, message, now.utc)
                self.has_news = self.has_command = True
                return True
            case Reset():
                self.market.forget(topic.id)
                if topic.id == "charging":
                    self.past_stays.clear()
                elif topic.id == "habits":
                    self.routines.forget()
        return False

    def set_routine(
        self, owner: Charger | Vehicle, trips: tuple[Trip, ...] | None, now: Now
    ) -> None:
        """None goes back to the site file's. It applies at once to a car that is plugged in."""
        before = {
            name: loadpoint.routine_of(loadpoint.stay)
            for name, loadpoint in self.loadpoints.items()
        }
        routines = self.settings.routines_of(owner)
        routines.pop(owner.name, None)
        if trips is not None:
            routines[owner.name] = trips
        for name, loadpoint in self.loadpoints.items():
            if loadpoint.routine_of(loadpoint.stay) != before[name]:
                loadpoint.follow_routine(now)
                self.routines.update(loadpoint, now.utc)
                self.prompted.add(name)
        self.has_news = self.has_command = True

    def set_reserve(self, battery: str, soc: float | None) -> None:
        """None goes back to the site file's. Raises ValueError for one that it cannot keep."""
        self.batteries.set_reserve(battery, soc)
        reserves = self.settings.reserve_socs
        reserves.pop(battery, None)
        if soc is not None:
            reserves[battery] = soc
        self.has_news = self.has_command = True

    def as_past(self, stay: Stay) -> PastStay:
        """So far, and with the most that the car was seen to take of a full offer."""
        charger, detector = (
            self.loadpoints[stay.charger].charger,
            self.uptakes.detectors.get(stay.charger),
        )
        amps = charger.max_amps
        if detector:
            amps = min(detector.own_limit_amps or amps * (detector.pilot_share or 1), amps)
        max_kw = amps * self.loadpoints[stay.charger].volts * len(stay.phases) / 1000
        past = PastStay(stay.arrival, stay.last_seen, stay.delivered_kwh, max_kw, charger.id)
        is_learned = self.loadpoints[stay.charger].routine_of(stay) == "learned"
        return past._replace(due=due(arrival_of(stay), past)) if is_learned else past

    def recall(self, arrival: Arrival, departure: float, kwh: float) -> None:
        """Learn from a stay in a record, as if it had just ended."""
        loadpoint = self.loadpoints[arrival.charger]
        past = PastStay(arrival.time, departure, kwh, loadpoint.charger.max_kw, arrival.charger)
        vehicle = self.vehicles.by_name.get(arrival.vehicle or "")
        is_learned = self.vehicles.routine(loadpoint.charger, vehicle) == "learned"
        self.past_stays.append(past._replace(due=due(arrival, past)) if is_learned else past)
        if self.routines.is_used:
            self.routines.habits.learn_one(arrival, departure, kwh)

    def forget_stays_before(self, utc: float) -> list[PastStay]:
        self.past_stays = [stay for stay in self.past_stays if stay.departure >= utc]
        return self.past_stays

    def end_stays(self, now: Now) -> None:
        """Those whose plug has stayed out, though their chargers may not report for a while."""
        for name, loadpoint in self.loadpoints.items():
            if loadpoint.stay and loadpoint.stay.unplugged is not None:
                loadpoint.end_if_gone(now)
                if loadpoint.finished:
                    self._collect_ended(loadpoint)
                    self.market.follow(name, False, now.utc)

    def _meter_the_month(self, grid_kw: float, now: Now) -> None:
        if self.site.tariff.demand:
            self.demand.measure(grid_kw, now)
        if self.site.tariff.is_tiered:
            self.consumption.measure(grid_kw, now)

    def _generation(self, now: Now) -> Generation:
        solar_kw = self.learning.total_kw(topics.SOLAR, now)
        is_working = solar_kw > 0 or any(
            self.limiter.devices[b.id].drawn for b in self.site.batteries
        )
        # With no meter on it, there is no telling what a roof may give.
        is_known = "solar" in self.learning.signals and not isnan(solar_kw)
        return Generation(solar_kw if is_known else inf, is_working)

    def _observe_charger(
        self, loadpoint: Loadpoint, reading: ChargerReading, now: Now, taken: float
    ) -> bool:
        name, revision, before = loadpoint.charger.id, loadpoint.revision, loadpoint.stay
        max_kw = loadpoint.max_kw
        was_silent = self.limiter.devices[name].is_silent(now.mono)
        loadpoint.observe(reading, now, self.knows_date(now))
        stay = loadpoint.stay
        phases = stay.phases if stay else range(loadpoint.charger.phases)
        if loadpoint.is_on_one_phase and max(reading.amps[1:], default=0) < DRAWING_AMPS:
            phases = (0,)
        self.limiter.hear_charger(loadpoint.charger, reading, phases, loadpoint.volts, taken)
        if loadpoint.finished:
            self._collect_ended(loadpoint)
        has_changed = self.uptakes.observe(
            loadpoint, reading, self.limiter.devices[name].level, now
        )
        loadpoint.revision += self.routines.update(loadpoint, now.utc)
        if loadpoint.revision == revision:
            # A car has shown that it is quicker or slower than the plan took it to be.
            self.has_news |= not 0.8 < loadpoint.max_kw / max_kw < 1.25
            return was_silent or has_changed
        if stay is not before:
            self.market.follow(name, stay is not None, now.utc)
            self.limiter.starts[name].forgive()
        self.prompted.add(name)
        self.has_news = True
        return True

    def _collect_ended(self, loadpoint: Loadpoint) -> None:
        for stay in loadpoint.finished:
            if stay.delivered_kwh > 0 and not stay.awaits_routine:
                self.past_stays.append(self.as_past(stay))
            is_full = self.uptakes.is_satisfied(stay) or stay.has_reached_target
            self.routines.finish(stay, is_full)
            self.uptakes.finish(loadpoint, stay)
            self.ledger.count(stay)
        self.finished = [*self.finished[-1000:], *loadpoint.finished]
        loadpoint.finished.clear()
