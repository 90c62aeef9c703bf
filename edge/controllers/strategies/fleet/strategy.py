"""What `game` and `admm` share: one schedule for all cars, kept until there is news."""

from abc import ABC, abstractmethod

from edge.controllers.plan import Plan, Snapshot
from edge.controllers.strategies.fleet.needs import Needs, needs_of
from edge.controllers.strategies.fleet.schedule import NO_SCHEDULE, FleetSchedule
from edge.controllers.strategies.fleet.supply import SupplyCurve, site_supply
from edge.controllers.strategies.microgrid.peak_shaver import shave_peaks
from edge.controllers.strategies.microgrid.thresholds import Thresholds
from edge.site.model import Site
from edge.tariffs.rates import Rates
from edge.timeline import HOUR, Floats


class FleetStrategy(ABC):
    """Settles again for each new car, request or event, and hourly for new forecasts."""

    def __init__(self, site: Site) -> None:
        self._site, self._rates = site, Rates(site)
        self._thresholds = Thresholds(site, self._rates)
        self._schedule = NO_SCHEDULE
        self._valid_for: object = None

    def plan(self, snapshot: Snapshot) -> Plan:
        cars, steps, now = snapshot.cars, snapshot.steps, snapshot.now
        conditions = snapshot.events, now // HOUR
        if cars and not (conditions == self._valid_for and self._schedule.is_for(cars)):
            supply = site_supply(self._site, self._rates, snapshot, steps)
            start_kw = self._schedule.wanted_kw(cars, steps, now)
            power_kw = self._settle(snapshot, needs_of(cars, steps, now), supply, start_kw)
            self._schedule, self._valid_for = FleetSchedule(steps, cars, power_kw), conditions
        schedules = self._schedule.schedules(snapshot, self._site.general.import_limit_kw)
        return self._thresholds.plan(snapshot, schedules, shave_peaks)

    @abstractmethod
    def _settle(
        self, snapshot: Snapshot, needs: Needs, supply: SupplyCurve, start_kw: Floats
    ) -> Floats: ...
