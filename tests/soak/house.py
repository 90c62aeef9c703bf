"""The physical side of the soak: three cars on a sub-circuit, a house, and prices."""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from edge import topics
from edge.simulation import generated
from edge.simulation.site import SimulatedSite
from edge.site.load import parse_site
from edge.timeline import DAY, HOUR
from tests.support.sites import CHICAGO, GRID, MARKET, charger, iso, site_text

LIMIT_KW, CIRCUIT_AMPS = 14, 40
BAYS = ("bay-1", "bay-2", "bay-3")
# What the cars can count on together, whatever the house does.
SURE_KW = 9


def site_file(*services):
    garage = f'[[circuits]]\nid = "garage"\nmax_amps = {CIRCUIT_AMPS}\n'
    chargers = charger("bay", count=3, circuit='"garage"', car_capacity_kwh=200)
    meter = GRID + "stale_seconds = 150\n"
    tables = MARKET, garage, chargers, meter, "[simulation]\nload_kw = 1.3\n"
    return site_text(*tables, *services, import_limit_kw=LIMIT_KW)


@dataclass
class Stay:
    arrival: float
    departure: float
    wanted_kwh: float
    delivered_kwh: float = 0.0
    # Whether it could still be met when the last fault ended.
    is_feasible: bool = True

    @property
    def lacking_kwh(self):
        return max(self.wanted_kwh - self.delivered_kwh, 0)


class House:
    def __init__(self, random, start):
        self.random = random
        self.stays = {name: self._next_stay(start - HOUR) for name in BAYS}
        self.ended = []
        self._setpoints = dict.fromkeys(BAYS, (0, 0))
        self.site = SimulatedSite(parse_site(site_file(), Path("soak.toml")), start, commutes=False)

    def obey(self, name, setpoint, utc):
        """As a real charger would, it times the command's life on its own clock."""
        time, expires = (datetime.fromisoformat(setpoint[key]) for key in ("time", "expires"))
        self._setpoints[name] = setpoint["amps"], utc + (expires - time).total_seconds()
        self.site.cars[name].offer(*self._setpoints[name])

    def commanded_amps(self, utc):
        return {name: amps for name, (amps, until) in self._setpoints.items() if until > utc}

    def load_kw(self, utc):
        return sum(self.site.house.load_kw(utc).values())

    def live_a_minute(self, utc):
        cars = self.site.cars
        before_kwh = {name: car.counter_kwh for name, car in cars.items()}
        self.site.run_until(utc + 60)
        for name, stay in self.stays.items():
            stay.delivered_kwh += cars[name].counter_kwh - before_kwh[name]
            if stay.departure <= utc + 60:
                self.ended.append(stay)
                self.stays[name] = self._next_stay(stay.arrival + DAY - HOUR)
                cars[name].leave()

    def judge_feasibility(self, utc):
        """By earliest departure first, with five minutes for the gateway to recover."""
        ahead_kwh = 0
        for stay in sorted(self.stays.values(), key=lambda stay: stay.departure):
            hours = (stay.departure - max(utc + 300, stay.arrival)) / HOUR
            ahead_kwh += stay.lacking_kwh
            fits = ahead_kwh <= SURE_KW * hours and stay.lacking_kwh <= 6 * hours
            stay.is_feasible &= fits or not stay.lacking_kwh

    def messages(self, utc):
        """Topic, fields, and whether it is retained."""
        time = {"time": iso(utc)}
        for name, stay in self.stays.items():
            # Like a home automation, it repeats the same request now and then.
            if stay.arrival <= utc and (utc - stay.arrival) % 600 == 0:
                wish = {"departure": iso(stay.departure), "energy_kwh": stay.wanted_kwh}
                yield f"request/{name}", wish | {"time": iso(stay.arrival)}, True
            if stay.arrival <= utc and not self.site.cars[name].plugged:
                self.site.cars[name].arrive(0.2)
        for topic in self.site.devices:
            yield str(topic), json.loads(topics.encode(self.site.reading(topic))), False
        if utc % 300 == 0:
            price = {"per_kwh": generated.price_per_kwh(utc, CHICAGO), "minutes": 5}
            yield "telemetry/price/feed", time | price, False

    def past_prices(self, utc):
        """What a feed back-fills when the gateway starts; coarse, to be quick."""
        end = utc // DAY * DAY
        for start in range(end - 35 * DAY, end, 4 * HOUR):
            price = generated.price_per_kwh(start, CHICAGO)
            yield {"time": iso(start), "per_kwh": price, "minutes": 240}

    def _next_stay(self, after):
        arrival = after + 60 * self.random.randrange(30, 120)
        departure = arrival + 60 * self.random.randrange(5 * 60, 13 * 60)
        return Stay(arrival, departure, round(self.random.uniform(5, 14), 1))
