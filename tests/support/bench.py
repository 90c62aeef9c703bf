"""The pure core on a bench: a test sets the time and plays the devices."""

from edge import topics
from edge.controllers import reports
from edge.controllers.core import Core
from edge.controllers.strategies import create_strategy
from edge.messages import BatteryReading, ChargerReading, Event, MeterReading, Price, Request
from edge.timeline import HOUR, Now, stamp
from edge.topics import Topic
from tests.support.sites import EVENING, make_site


class Bench:
    def __init__(self, *tables, strategy=None, start=EVENING, not_before=0, **general):
        self.site = make_site(*tables, **general).with_strategy(strategy)
        self.now = Now(start, 1000)
        self.core = Core(self.site, self.now, not_before)
        self.strategy = create_strategy(self.site.strategy.name, self.site)
        self.commands = {}

    def wait(self, seconds):
        self.now = Now(self.now.utc + seconds, self.now.mono + seconds)

    def send(self, kind, name, message):
        return self.core.observe(Topic(kind, name), message, self.now)

    def car(self, amps=0.0, name="garage", plugged=True, **fields):
        amps = amps if isinstance(amps, tuple) else (amps,)
        reading = ChargerReading(stamp(self.now.utc), plugged, amps, sum(amps) / 4, **fields)
        self.send(topics.CHARGER, name, reading)

    def meter(self, power_kw, amps=None, kind=topics.GRID, name="main", **fields):
        self.send(kind, name, MeterReading(stamp(self.now.utc), power_kw, amps, **fields))

    def battery(self, soc, power_kw=0.0, name="battery"):
        self.send(topics.BATTERY, name, BatteryReading(stamp(self.now.utc), power_kw, soc))

    def price(self, per_kwh, start=None, minutes=5):
        start = self.now.utc if start is None else start
        self.send(topics.PRICE, "feed", Price(stamp(start), per_kwh, minutes))

    def event(self, hours, starts_in=0, name="dr", **fields):
        start, end = (stamp(self.now.utc + h * HOUR) for h in (starts_in, starts_in + hours))
        self.send(topics.EVENT, name, Event(stamp(self.now.utc), end, start, **fields))

    def request(self, mode=None, hours=None, name="garage", **fields):
        departure = stamp(self.now.utc + hours * HOUR) if hours else None
        self.send(topics.REQUEST, name, Request(stamp(self.now.utc), mode, departure, **fields))

    def decide(self):
        if self.core.wants_plan(self.now):
            plan_request = self.core.ask(self.now)
            self.core.adopt(plan_request, self.strategy.plan(plan_request.snapshot))
        self.commands = self.core.command(self.now)
        return self.commands

    def amps(self, name="garage"):
        return self.decide()[name].level

    def reason(self, name="garage"):
        return self.decide()[name].reason

    def alerts(self):
        return reports.alerts(self.core, self.now)

    def stay(self, name="garage"):
        return self.core.loadpoints[name].stay

    def run(self, hours, each_minute=lambda: None, name="garage"):
        """A car that takes what it is offered. Returns its amps in each minute."""
        history = []
        for _ in range(round(hours * 60)):
            each_minute()
            history.append(self.amps(name))
            self.car(history[-1], name)
            self.wait(60)
            self.car(history[-1], name)
        return history
