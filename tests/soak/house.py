"""The physical side of the soak: an untidy house with three cars, a battery, solar and prices."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from edge import topics
from edge.simulation import generated
from edge.simulation.site import SimulatedSite
from edge.site.load import parse_site
from edge.timeline import DAY, HOUR
from edge.topics import Topic
from tests.support.sites import CHICAGO, MARKET, iso, site_text
from tests.untidy.loop import battery, charger, meter, simulation, table

LIMIT_KW, CIRCUIT_AMPS = 14, 40
OCPP_CHARGER = "wallbox"
CHARGERS = ("slow", "sleepy", OCPP_CHARGER)
# Every device reports this often.
TICK_SECONDS = 10
# What the cars can count on together, and each by itself, whatever the house does.
SURE_KW, SURE_KW_EACH = 7, 5
# Less than half an amp is no overload.
_SLACK_AMPS, _SLACK_KW = 0.5, 0.125


def site_file(ocpp_port, *services):
    car = {"phases": 1, "volts": 250, "max_amps": 32, "circuit": "garage", "car_capacity_kwh": 200}
    return site_text(
        MARKET,
        table("[ocpp]", listen=f"127.0.0.1:{ocpp_port}"),
        table("[[circuits]]", id="garage", max_amps=CIRCUIT_AMPS),
        charger("slow", **car, simulation={"follow_seconds": 12, "late_seconds": 4}),
        charger("sleepy", **car, simulation={"start_seconds": 40, "gain": 0.94}),
        charger(OCPP_CHARGER, **car, driver="ocpp", simulation={"follow_seconds": 5}),
        battery(phases=1, volts=250, simulation={"follow_seconds": 4}),
        meter(simulation={"late_seconds": 3}),
        meter("solar"),
        # An oven is on for 4 minutes in every 23.
        simulation(
            load_kw=1, broken_cloud=True, pulse_kw=3, pulse_seconds=240, pulse_period_seconds=1380
        ),
        *services,
        import_limit_kw=LIMIT_KW,
    )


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


@dataclass
class Overload:
    start: float
    limit: str
    seconds: int = 0
    # The faults of that time and of the minutes before it.
    faults: set = field(default_factory=set)


class House:
    def __init__(self, random, start):
        self.random = random
        self.stays = {name: self._next_stay(start - HOUR) for name in CHARGERS}
        self.ended, self.overloads, self._ongoing = [], [], {}
        self.site = SimulatedSite(
            parse_site(site_file(1), Path("soak.toml")), start, commutes=False
        )

    def obey(self, topic, fields, utc):
        """As a real device would, it times the command's life on its own clock."""
        time, expires = (datetime.fromisoformat(fields[key]) for key in ("time", "expires"))
        if (topic := Topic.parse(topic)).id != OCPP_CHARGER:
            setpoint = topics.decode(topic.kind, json.dumps(fields).encode())
            self.site.obey(topic, setpoint, utc + (expires - time).total_seconds())

    def live_a_tick(self, utc, faults):
        """Judges the current that flows in each second."""
        cars = self.site.cars
        before_kwh = {name: car.counter_kwh for name, car in cars.items()}
        for second in range(utc + 1, utc + TICK_SECONDS + 1):
            self.site.run_until(second)
            circuit_amps = sum(car.amps for car in cars.values())
            self._note("circuit", circuit_amps > CIRCUIT_AMPS + _SLACK_AMPS, second, faults)
            self._note("import", self.site.flow()[0] > LIMIT_KW + _SLACK_KW, second, faults)
        for name, stay in self.stays.items():
            stay.delivered_kwh += cars[name].counter_kwh - before_kwh[name]
            if stay.departure <= utc + TICK_SECONDS:
                self.ended.append(stay)
                self.stays[name] = self._next_stay(stay.departure)
                cars[name].leave()
            elif stay.arrival <= utc + TICK_SECONDS and not cars[name].plugged:
                cars[name].arrive(0.2)

    def judge_feasibility(self, utc):
        """By earliest departure first, with five minutes for the gateway to recover."""
        ahead_kwh = 0
        for stay in sorted(self.stays.values(), key=lambda stay: stay.departure):
            hours = (stay.departure - max(utc + 300, stay.arrival)) / HOUR
            ahead_kwh += stay.lacking_kwh
            fits = ahead_kwh <= SURE_KW * hours and stay.lacking_kwh <= SURE_KW_EACH * hours
            stay.is_feasible &= fits or not stay.lacking_kwh

    def messages(self, utc):
        """Topic, fields, and whether it is retained."""
        time = {"time": iso(utc)}
        for name, stay in self.stays.items():
            # Like a home automation, it repeats the same request now and then.
            if stay.arrival <= utc and (utc - stay.arrival) % 600 == 0:
                request = {"departure": iso(stay.departure), "energy_kwh": stay.wanted_kwh}
                yield f"request/{name}", request | {"time": iso(stay.arrival)}, True
        for topic in self.site.devices:
            if topic.id != OCPP_CHARGER:
                yield str(topic), json.loads(topics.encode(self.site.reading(topic))), False
        if utc % 300 == 0:
            price = {"per_kwh": generated.price_per_kwh(utc, CHICAGO), "minutes": 5}
            yield "telemetry/price/feed", time | price, False

    def past_prices(self, utc):
        """What a feed back-fills when the gateway starts; coarse, to be quick."""
        end = utc // DAY * DAY
        for start in range(end - 10 * DAY, end, 4 * HOUR):
            price = generated.price_per_kwh(start, CHICAGO)
            yield {"time": iso(start), "per_kwh": price, "minutes": 240}

    def _note(self, limit, is_over, utc, faults):
        if not is_over:
            self._ongoing.pop(limit, None)
            return
        if limit not in self._ongoing:
            self._ongoing[limit] = Overload(utc, limit)
            self.overloads.append(self._ongoing[limit])
        self._ongoing[limit].seconds += 1
        self._ongoing[limit].faults |= faults

    def _next_stay(self, after):
        arrival = after + 60 * self.random.randrange(30, 120)
        departure = arrival + 60 * self.random.randrange(3 * 60, 10 * 60)
        return Stay(arrival, departure, round(self.random.uniform(4, 12), 1))
