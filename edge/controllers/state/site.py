"""All that is known of a site, kept up to date by its messages. Nothing here decides."""

from collections.abc import Callable
from math import inf

from edge.controllers.plan import PastStay
from edge.controllers.state.batteries import Batteries
from edge.controllers.state.consumption import Consumption
from edge.controllers.state.demand import DemandMeter
from edge.controllers.state.events import Events
from edge.controllers.state.intake import Intake
from edge.controllers.state.learning import Learning
from edge.controllers.state.loadpoint import Loadpoint
from edge.controllers.state.market import MarketPrices
from edge.controllers.state.routines import LearnedRoutines, arrival_of, due
from edge.controllers.state.settings import Settings
from edge.controllers.state.stays import Stay, Vehicles
from edge.controllers.state.uptake import UptakeLearner
from edge.errors import Refusal
from edge.learners.habits import Arrival
from edge.messages import (
    BatteryReading,
    ChargerReading,
    Emissions,
    Event,
    Message,
    Price,
    Request,
)
from edge.site.devices import Charger, Trip, Vehicle
from edge.site.model import Site
from edge.timeline import Now
from edge.topics import Topic

# Of ended stays that nobody has taken, as in a backtest.
_MOST_FINISHED = 1000
# A car whose power changes by a factor outside these needs a new plan.
_SLOWER, _QUICKER = 0.8, 1.25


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
        self.batteries = Batteries(site)
        self.devices = self.batteries.devices | {
            name: loadpoint.device for name, loadpoint in self.loadpoints.items()
        }
        self.demand = DemandMeter(site)
        self.consumption = Consumption(site)
        self.events = Events()
        self.past_stays: list[PastStay] = []
        # Stays that have ended, for whoever stores them to take.
        self.finished: list[Stay] = []
        self.on_stay_end: list[Callable[[Stay], None]] = []
        # Since the last plan: whether anything that it hangs on has changed, and a person did it.
        self.has_news = self.has_command = False
        # Loadpoints whose driver has just acted, and so need not wait out a dwell time.
        self.prompted: set[str] = set()

    def knows_date(self, now: Now) -> bool:
        return now.utc >= self.not_before

    def admit(self, topic: Topic, message: Message, now: Now) -> float:
        """The first step for every message, which also teaches the power forecasters.
        Raises Refusal, or says when the message was made, on the monotonic clock."""
        taken = self.intake.admit(topic, message, now)
        if self.knows_date(now):
            self.learning.observe(topic, message, now)
        elif isinstance(message, Price | Emissions | Event):
            raise Refusal("out of date", "the gateway's clock is not set")
        return taken

    def record_charger(self, name: str, reading: ChargerReading, now: Now, taken: float) -> bool:
        """True if setpoints may change because of it."""
        loadpoint = self.loadpoints[name]
        revision, before, max_kw = loadpoint.revision, loadpoint.stay, loadpoint.max_kw
        was_silent = loadpoint.device.is_silent(now.mono)
        loadpoint.observe(reading, now, taken, self.knows_date(now))
        if loadpoint.finished:
            self._collect_ended(loadpoint)
        has_changed = self.uptakes.observe(loadpoint, reading, now)
        loadpoint.revision += self.routines.update(loadpoint, now.utc)
        if loadpoint.revision == revision:
            self.has_news |= not _SLOWER < loadpoint.max_kw / max_kw < _QUICKER
            return was_silent or has_changed
        if loadpoint.stay is not before:
            self.market.follow(name, loadpoint.stay is not None, now.utc)
        self.prompted.add(name)
        self.has_news = True
        return True

    def record_battery(self, name: str, reading: BatteryReading, now: Now, taken: float) -> None:
        self.has_news |= self.devices[name].is_silent(now.mono)
        self.batteries.observe(name, reading, taken)

    def record_grid(self, power_kw: float, now: Now) -> None:
        """Towards the billing month's peaks and tiers."""
        if self.site.tariff.demand and self.knows_date(now):
            self.demand.measure(power_kw, now)
        if self.site.tariff.is_tiered and self.knows_date(now):
            self.consumption.measure(power_kw, now)

    def record_request(self, name: str, request: Request, now: Now) -> None:
        loadpoint = self.loadpoints[name]
        loadpoint.observe_request(request, now)
        self._collect_ended(loadpoint)
        self.routines.update(loadpoint, now.utc)
        self.prompted.add(name)
        self.has_news = self.has_command = True

    def record_event(self, name: str, event: Event, now: Now) -> None:
        self.events.observe(name, event, now.utc)
        self.has_news = self.has_command = True

    def forget(self, learner: str) -> None:
        self.market.forget(learner)
        if learner == "charging":
            self.past_stays.clear()
        elif learner == "habits":
            self.routines.forget()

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
        loadpoint = self.loadpoints[stay.charger]
        charger, detector = loadpoint.charger, self.uptakes.detectors.get(stay.charger)
        amps = charger.max_amps
        if detector:
            amps = min(detector.own_limit_amps or amps * (detector.pilot_share or 1), amps)
        max_kw = amps * loadpoint.volts * len(stay.phases) / 1000
        past = PastStay(stay.arrival, stay.last_seen, stay.delivered_kwh, max_kw, charger.id)
        is_learned = loadpoint.routine_of(stay) == "learned"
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

    def _collect_ended(self, loadpoint: Loadpoint) -> None:
        for stay in loadpoint.finished:
            if stay.delivered_kwh > 0 and not stay.awaits_routine:
                self.past_stays.append(self.as_past(stay))
            is_full = self.uptakes.is_satisfied(stay) or stay.has_reached_target
            self.routines.finish(stay, is_full)
            self.uptakes.finish(loadpoint, stay)
            for callback in self.on_stay_end:
                callback(stay)
        self.finished = [*self.finished[-_MOST_FINISHED:], *loadpoint.finished]
        loadpoint.finished.clear()
