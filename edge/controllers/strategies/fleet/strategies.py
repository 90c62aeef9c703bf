"""`game` and `admm`, which share a schedule that stands until there is news."""

from abc import ABC, abstractmethod

from edge.controllers.plan import Plan, Snapshot
from edge.controllers.strategies.fleet.admm import solve
from edge.controllers.strategies.fleet.baseline import Baseline
from edge.controllers.strategies.fleet.game import Players
from edge.controllers.strategies.fleet.needs import Needs, needs_of
from edge.controllers.strategies.fleet.schedule import NO_SCHEDULE, FleetSchedule
from edge.controllers.strategies.fleet.supply import Supply, site_supply
from edge.controllers.strategies.microgrid.peak_shaver import shave_peaks
from edge.controllers.strategies.microgrid.thresholds import Thresholds
from edge.site.model import Site
from edge.tariffs.rates import Rates
from edge.timeline import HOUR, Floats


class Standing(ABC):
    """Settles again for each new car, request or event, and hourly for new forecasts."""

    def __init__(self, site: Site) -> None:
        self._site, self._rates = site, Rates(site)
        self._thresholds = Thresholds(site, self._rates)
        self._schedule = NO_SCHEDULE
        self._occasion: object = None

    def plan(self, snapshot: Snapshot) -> Plan:
        cars, steps, now = snapshot.cars, snapshot.steps, snapshot.now
        occasion = snapshot.events, now // HOUR
        if cars and not (occasion == self._occasion and self._schedule.is_for(cars)):
            supply = site_supply(self._site, self._rates, snapshot, steps)
            start_kw = self._schedule.wanted_kw(cars, steps, now)
            power_kw = self._settle(snapshot, needs_of(cars, steps, now), supply, start_kw)
            self._schedule, self._occasion = FleetSchedule(steps, cars, power_kw), occasion
        tracks = self._schedule.schedules(snapshot, self._site.general.import_limit_kw)
        return self._thresholds.plan(snapshot, tracks, shave_peaks)

    @abstractmethod
    def _settle(
        self, snapshot: Snapshot, needs: Needs, supply: Supply, start_kw: Floats
    ) -> Floats: ...


class Admm(Standing):
    """`admm`: the cars answer the site's prices with sparse profiles until both settle."""

    def _settle(self, snapshot: Snapshot, needs: Needs, supply: Supply, start_kw: Floats) -> Floats:
        return solve(needs, supply, self._site.fleet.sparsity, start_kw)


class Game(Standing):
    """`game`: the chargers play best responses against the baseline for the kind of day."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._baseline = Baseline(site, self._rates)

    def _settle(self, snapshot: Snapshot, needs: Needs, supply: Supply, start_kw: Floats) -> Floats:
        players = Players(needs, start_kw)
        players.play(self._baseline.over(snapshot.steps, snapshot, supply), supply.room_kw)
        return players.power_kw
