"""The physical side of the soak: three cars on a sub-circuit, a house, and prices."""

from dataclasses import dataclass
from datetime import datetime

from edge import generated
from edge.timeline import DAY, HOUR
from tests.support.sites import CHICAGO, GRID, MARKET, charger, iso, site_text

LIMIT_KW, CIRCUIT_AMPS, SAFE_AMPS = 14, 40, 6
BAYS = ("bay-1", "bay-2", "bay-3")
# What the cars can count on together, whatever the house does.
SURE_KW = 9


def site_file(*services):
    garage = f'[[circuits]]\nid = "garage"\nmax_amps = {CIRCUIT_AMPS}\n'
    chargers = charger("bay", count=3, circuit='"garage"')
    meter = GRID + "stale_seconds = 150\n"
    return site_text(MARKET, garage, chargers, meter, *services, import_limit_kw=LIMIT_KW)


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
        self._amps = dict.fromkeys(BAYS, 0.0)
        self._counters_kwh = dict.fromkeys(BAYS, 0.0)

    def obey(self, name, setpoint, utc):
        """As a real charger would, it times the command's life on its own clock."""
        time, expires = (datetime.fromisoformat(setpoint[key]) for key in ("time", "expires"))
        self._setpoints[name] = setpoint["amps"], utc + (expires - time).total_seconds()

    def commanded_amps(self, utc):
        return {name: amps for name, (amps, until) in self._setpoints.items() if until > utc}

    def load_kw(self, utc):
        return min(generated.load_kw(utc, CHICAGO, 2, seed=1), LIMIT_KW - SURE_KW - 0.5)

    def live_a_minute(self, utc):
        commanded = self.commanded_amps(utc)
        for name, stay in self.stays.items():
            self._amps[name] = commanded.get(name, SAFE_AMPS) * (stay.arrival <= utc)
            kwh = self._amps[name] / 4 / 60
            stay.delivered_kwh += kwh
            self._counters_kwh[name] += kwh
            if stay.departure <= utc + 60:
                self.ended.append(stay)
                self.stays[name], self._amps[name] = self._next_stay(stay.arrival + DAY - HOUR), 0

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
            amps = self._amps[name]
            reading = {"plugged": stay.arrival <= utc, "amps": [amps], "power_kw": amps / 4}
            counter = {"energy_kwh": self._counters_kwh[name]}
            yield f"telemetry/charger/{name}", time | reading | counter, False
        grid_kw = self.load_kw(utc) + sum(self._amps.values()) / 4
        yield "telemetry/grid/main", time | {"power_kw": grid_kw}, False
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
