"""The core in closed loop with the simulated site, a second at a time, as the gateway runs it."""

from collections import Counter
from contextlib import suppress
from math import inf

import numpy as np

from edge import topics
from edge.controllers import reports
from edge.controllers.core import Core, persistence
from edge.controllers.strategies import create_strategy
from edge.errors import Refusal
from edge.gateway.setpoints import Setpoints
from edge.messages import Request
from edge.simulation.site import SimulatedSite
from edge.timeline import HOUR, Now, stamp
from edge.topics import Topic
from tests.support.sites import EVENING, make_site

NOON = EVENING - 5 * HOUR


def table(name, **keys):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{k} = {toml(v)}" for k, v in value.items()) + "}"
        return str(value).lower() if isinstance(value, bool) else repr(value)

    return f"{name}\n" + "".join(f"{key} = {toml(value)}\n" for key, value in keys.items())


def charger(name="a", **keys):
    return table("[[chargers]]", **{"id": name, "phases": 3, "max_amps": 16} | keys)


def meter(role="grid", **keys):
    return table("[[meters]]", id=role, role=role, **keys)


def battery(name="battery", **keys):
    sizes = {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5, "phases": 3}
    return table("[[batteries]]", id=name, **sizes | keys)


def simulation(**keys):
    return table("[simulation]", **keys)


class Loop:
    def __init__(self, *tables, start=EVENING, strategy=None, **general):
        self.site = make_site(*tables, holidays='"none"', **general).with_strategy(strategy)
        self.start, self.now = start, Now(start, 0)
        self.world = SimulatedSite(self.site, start, commutes=False)
        self.cars, self.core = self.world.cars, Core(self.site, self.now)
        self._strategy = create_strategy(self.site.strategy.name, self.site)
        self._setpoints = Setpoints(self.site, self._deliver)
        # A test may spoil the grid meter's readings, or set the load and the sun.
        self.garble = lambda reading: reading
        self.commands, self.alerts, self.changes = {}, {}, Counter()
        self.grid_kw, self.amps = [], []

    def plug(self, name="a", mode=None, hours=None, soc=0.2, **wishes):
        self.cars[name].arrive(soc)
        if mode or hours or wishes:
            departure = stamp(self.now.utc + hours * HOUR) if hours else None
            self.send(topics.REQUEST, name, Request(stamp(self.now.utc), mode, departure, **wishes))
        return self.cars[name]

    def restart(self):
        saved, self.core = persistence.save(self.core), Core(self.site, self.now)
        persistence.restore(self.core, saved)

    def set_sun(self, power_kw):
        self.world.house.sun_kw = lambda _: {"solar": power_kw}

    def set_load(self, power_kw, pulse_kw=0):
        """The pulse is on the first phase."""
        self.world.house.load_kw = lambda _: {"": power_kw}
        self.world.house.pulse_kw = lambda _: pulse_kw

    def send(self, kind, name, message):
        with suppress(Refusal):
            self.core.observe(Topic(kind, name), message, self.now)

    def run(self, seconds):
        for _ in range(round(seconds)):
            self.now = Now(self.now.utc + 1, self.now.mono + 1)
            self.world.run_until(self.now.utc)
            power_kw, amps = self.world.flow()
            self.grid_kw.append(power_kw)
            self.amps.append(amps)
            for topic, reading in self.world.due():
                self.send(*topic, self.garble(reading) if topic.kind == topics.GRID else reading)
            self._act()
            if self.core.wants_plan(self.now):
                plan_request = self.core.ask(self.now)
                self.core.adopt(plan_request, self._strategy.plan(plan_request.snapshot))
                self._act()
            if self.now.mono % 5 == 0 and self.now.mono > 30:
                self.alerts = reports.alerts(self.core, self.now) | self.alerts
        return self

    def longest_overload(self, amps=inf, power_kw=inf):
        """In seconds, of more than half an amp."""
        is_over = np.abs(self.amps).max(axis=1) > amps + 0.5
        is_over |= np.array(self.grid_kw) > power_kw + 0.125
        edges = np.flatnonzero(np.diff(is_over, prepend=False, append=False))
        return int(max(edges[1::2] - edges[::2], default=0))

    def bought_kwh(self):
        return np.clip(self.grid_kw, 0, None).sum() / HOUR

    def _act(self):
        commands = self.core.command(self.now)
        for name, command in commands.items():
            self.changes[name] += (
                name in self.commands and command.level != self.commands[name].level
            )
        self.commands = commands
        self._setpoints.update(commands, self.now)

    def _deliver(self, topic, setpoint):
        self.world.obey(topic, setpoint, setpoint.expires.timestamp())
