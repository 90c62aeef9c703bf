"""What the demo has seen on the broker, beside the same hardware by itself."""

from typing import Any, NamedTuple

import numpy as np

from edge import topics
from edge.bus import Bus
from edge.controllers.limiting.sharing import Claim, share
from edge.controllers.limits import site_limits
from edge.simulation.generated import price_per_kwh
from edge.simulation.site import SimulatedSite
from edge.site.model import Site
from edge.tariffs.bill import bill
from edge.tariffs.rates import Rates
from edge.timeline import MINUTE, Floats, Steps
from edge.topics import Topic

TICK_SECONDS = MINUTE
_WATCHED = {*topics.TELEMETRY, topics.CHARGER_SETPOINT, topics.BATTERY_SETPOINT} - {topics.PRICE}


class Minute(NamedTuple):
    """Mean power in kW, and the market's price."""

    price: float
    grid: float
    cars: float
    battery: float
    solar: float
    load: float
    cars_on_arrival: float
    battery_by_itself: float


class Spending(NamedTuple):
    car_kwh: float
    car_per_kwh: float
    import_kwh: float
    bill: float


class Tally:
    def __init__(self, site: Site, broker_url: str, bus: Bus, start: float) -> None:
        self.site = site
        self.broker_url = broker_url
        self.start = start
        self.minutes: list[Minute] = []
        self.latest: dict[Topic, Any] = {}
        self.heard = 0
        self._twin = SimulatedSite(site, start)
        self._counters_kwh = np.zeros(2)
        for kind in _WATCHED:
            bus.subscribe(Topic(kind, "+"), self._hear)

    @property
    def utc(self) -> float:
        return self.start + len(self.minutes) * TICK_SECONDS

    def close_minute(self) -> None:
        price = price_per_kwh(self.utc, self.site.zone)
        battery, solar, load = map(self._total, (topics.BATTERY, topics.SOLAR, topics.LOAD))
        claims, supply = [], site_limits(self.site)[0]
        for name, car in self._twin.cars.items():
            charger, trip = car.charger, car.charger.next_trip(self.utc, self.site.zone)
            wants_more = car.soc < ((trip and trip[1].target_soc) or 1)
            amps = min(car.wanted_amps(), charger.max_amps) * wants_more
            claims.append(Claim(name, amps, charger.min_amps, {supply: charger.kw_per_amp}))
        share([claim for claim in claims if claim.amps], {supply: supply.capacity - load + solar})
        for claim in claims:
            self._twin.cars[claim.id].offer(claim.granted)
        self._twin.run_until(self.utc + TICK_SECONDS)
        on_arrival_kwh = sum(car.counter_kwh for car in self._twin.cars.values())
        twin_battery = sum(each.power_kw for each in self._twin.batteries.values())
        counters_kwh = np.array([self._total(topics.CHARGER, "energy_kwh"), on_arrival_kwh])
        cars, on_arrival = (counters_kwh - self._counters_kwh) * 60
        self._counters_kwh = counters_kwh
        grid = load - solar + battery + cars
        self.minutes.append(
            Minute(price, grid, cars, battery, solar, load, on_arrival, twin_battery)
        )

    def column(self, name: str) -> Floats:
        return np.array([getattr(minute, name) for minute in self.minutes])

    def accounts(self) -> tuple[Spending, Spending]:
        """With the gateway; and with the hardware by itself."""
        on_arrival = self.column("cars_on_arrival")
        net_kw = self.column("load") - self.column("solar") + on_arrival
        net_kw += self.column("battery_by_itself")
        return self._account(self.column("grid"), self.column("cars")), self._account(
            net_kw, on_arrival
        )

    def _account(self, grid_kw: Floats, cars_kw: Floats) -> Spending:
        steps = Steps.covering(self.start, self.utc, self.site.step_seconds)
        step_of = np.arange(len(self.minutes)) * TICK_SECONDS // steps.seconds

        def by_step(values: Floats) -> Floats:
            return np.bincount(step_of, values) * TICK_SECONDS / steps.seconds

        rates = Rates(self.site)
        market = np.bincount(step_of, self.column("price")) / np.bincount(step_of)
        total = bill(rates, steps, by_step(grid_kw), market)
        car_kwh = by_step(cars_kw) * steps.hours
        car_cost = float(rates.import_prices(steps, market) @ car_kwh)
        return Spending(
            car_kwh.sum(), car_cost / (car_kwh.sum() or 1), total.import_kwh, total.total
        )

    def _total(self, kind: str, field: str = "power_kw") -> float:
        return float(sum(getattr(m, field) for t, m in self.latest.items() if t.kind == kind))

    def _hear(self, topic: Topic, message: object) -> None:
        self.latest[topic] = message
        self.heard += 1
