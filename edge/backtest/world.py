"""The site as a backtest plays it: the messages its devices would send, and what they would do."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial

import msgspec
import numpy as np
from msgspec.structs import replace

from edge import topics
from edge.backtest.scenario import Scenario
from edge.backtest.tails import GeneratedTail, tail_of
from edge.common.series import held
from edge.controllers.limiting.curtailment import inverter_key
from edge.controllers.plan import Command
from edge.controllers.state.intake import PRICE_HISTORY
from edge.files.samples import Samples
from edge.files.stays.reading import RecordedStay
from edge.messages import (
    FARTHEST_DEPARTURE_SECONDS,
    BatteryReading,
    ChargerReading,
    Emissions,
    Message,
    MeterReading,
    Price,
    Request,
)
from edge.simulation.flow_battery import FlowBattery, has_limits
from edge.site.devices import Battery, Meter
from edge.site.tariff import Market
from edge.timeline import HOUR, MINUTE, Steps, stamp
from edge.topics import Topic

Messages = Iterator[tuple[Topic, Message]]
_GRID = Topic(topics.GRID, "grid")
# A step is far longer than any device takes to follow or to report.
_PROMPT = {"response_seconds": 0, "delay_seconds": 0}
_EXACT_METER = {"delay_seconds": 0, "check_readings": False}
_SUN = inverter_key("solar")
# In the trace. The slash keeps it apart from the ids of batteries.
_CURTAILED = "solar/curtailed"


class World:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        steps, site = scenario.steps, scenario.site
        metered = {
            role: np.nan_to_num(held(samples.over(steps)))
            for role, samples in (("load", scenario.load), ("solar", scenario.pv))
            if samples
        }
        self._metered = {role: power_kw.tolist() for role, power_kw in metered.items()}
        none = np.zeros(steps.count)
        self._base_kw = (metered.get("load", none) - metered.get("solar", none)).tolist()
        # Files stand in for the site's own meters, and know nothing of its sub-circuits.
        curtails = {"solar": bool(site.curtailable)}
        meters = [
            {"id": r, "role": r, "stale_seconds": steps.seconds, "curtail": curtails.get(r, False)}
            | _EXACT_METER
            for r in ("grid", *metered)
        ]
        self._curtailed_kw = 0.0
        self.site = replace(
            site,
            meters=msgspec.convert(meters, tuple[Meter, ...]),
            chargers=tuple(
                replace(c, car_phases=c.phases, try_new_cars=False, unplug_seconds=0, **_PROMPT)
                for c in site.chargers
            ),
            batteries=tuple(replace(battery, **_PROMPT) for battery in site.batteries),
            circuits=tuple(replace(circuit, meter=None) for circuit in site.circuits),
        )
        self._chargers = {charger.id: charger for charger in site.chargers}
        self._arrivals: dict[int, list[RecordedStay]] = defaultdict(list)
        for stay in scenario.stays:
            if (span := scenario.span(stay)).stop > span.start:
                self._arrivals[span.start].append(stay)
        self._present: dict[str, RecordedStay] = {}
        # Cars that were seen to draw and have since stopped, where only that tells they are full.
        self._full: set[str] = set()
        self._tails: dict[str, GeneratedTail | None] = {}
        self._needed_kwh: dict[str, float] = {}
        self._counter_kwh = dict.fromkeys(self._chargers, 0.0)
        self._power_kw = {device.id: 0.0 for device in site.wired}
        self._soc = {battery.id: battery.initial_soc for battery in site.batteries}
        self.flow_batteries = {
            b.id: FlowBattery(b, has_limits(site)) for b in site.batteries if b.chemistry == "flow"
        }
        self._counter_before, self._soc_before = self._counter_kwh, self._soc
        export_market = site.tariff.export_market or Market()
        self._feeds = [
            _Feed(kind, message, samples, partial(market.known_from, zone=site.zone), steps.start)
            for kind, message, samples, market in (
                (topics.EMISSIONS, Emissions, scenario.emissions, Market()),
                (topics.PRICE, Price, scenario.prices, site.tariff.market or Market()),
                (topics.EXPORT_PRICE, Price, scenario.export_market, export_market),
            )
            if samples
        ]

    def messages(self, step: int) -> Messages:
        """All that becomes known at the start of a step."""
        steps: Steps = self.scenario.steps
        utc = steps.start + step * steps.seconds
        time = stamp(utc)
        yield from self._chargers_report(step, time)
        for role, power_kw in self._metered.items():
            # A step is too long to find the sun behind a limit, so the file's value is shown.
            is_curtailed = role == "solar" and self._curtailed_kw > 0
            reading = MeterReading(time, power_kw[step], curtailed=is_curtailed)
            yield Topic(f"telemetry/{role}", role), reading
        yield from self._batteries_and_grid(step, time)
        for feed in self._feeds:
            yield from feed.known_by(utc)

    def responses(self, step: int) -> Messages:
        """What the meters show once the step's commands are obeyed, where a bill hangs on it."""
        if self.site.tariff.demand or self.site.tariff.is_tiered:
            time = stamp(self.scenario.steps.start + step * self.scenario.steps.seconds)
            for name in self._present:
                topic, reading = self._reading(name, time)
                yield topic, replace(reading, energy_kwh=self._counter_before[name])
            yield from self._batteries_and_grid(step, time, self._soc_before)

    def _batteries_and_grid(
        self, step: int, time: datetime, soc: dict[str, float] | None = None
    ) -> Messages:
        for name, level in (soc or self._soc).items():
            yield Topic(topics.BATTERY, name), BatteryReading(time, self._power_kw[name], level)
        yield _GRID, MeterReading(time, self._base_kw[step] + sum(self._power_kw.values()))

    def obey(self, step: int, commands: dict[str, Command]) -> list[tuple[str, float]]:
        """Run a step. Returns the mean power of each stay and battery that is not idle, and
        the sun that is held back."""
        hours, powers = self.scenario.steps.hours, []
        self._counter_before, self._soc_before = dict(self._counter_kwh), dict(self._soc)
        for name, stay in self._present.items():
            offered_kw = commands[name].level * self._chargers[name].kw_per_amp
            if tail := self._tails.get(name):
                offered_kw = tail.taken_kwh(self._needed_kwh[name], offered_kw, hours) / hours
            if stay.stated and self._power_kw[name] and self._needed_kwh[name] < offered_kw * hours:
                self._full.add(name)
            power_kw = self._power_kw[name] = min(offered_kw, self._needed_kwh[name] / hours)
            self._needed_kwh[name] = max(self._needed_kwh[name] - power_kw * hours, 0)
            self._counter_kwh[name] += power_kw * hours
            powers.append((stay.id, power_kw))
        grid_kw = self._base_kw[step] + sum(power_kw for _, power_kw in powers)
        # Those under their own control see what the steered ones do.
        for battery in sorted(self.site.batteries, key=lambda b: _follows_meter(b, commands)):
            power_kw = self._run(battery, commands.get(battery.id), grid_kw)
            grid_kw += power_kw
            powers.append((battery.id, power_kw))
        self._curtailed_kw = 0.0
        if _SUN in commands:
            # Within a step, the limit follows the meter.
            self._curtailed_kw = min(max(-grid_kw, 0), max(self._metered["solar"][step], 0))
        powers.append((_CURTAILED, self._curtailed_kw))
        return [(name, power_kw) for name, power_kw in powers if abs(power_kw) > 1e-9]

    def _run(self, battery: Battery, command: Command | None, grid_kw: float) -> float:
        name, hours = battery.id, self.scenario.steps.hours
        if command is None or command.mode == "self_consume":
            asked = battery.own_power_kw(-grid_kw * battery.holds_meter, self._soc[name], hours)
        else:
            asked = max(-grid_kw, 0) if command.mode == "hold" else command.level
        if flow := self.flow_batteries.get(name):
            asked = flow.run(asked, hours, command is not None)
        least, most = battery.power_range(self._soc[name], hours)
        power_kw = self._power_kw[name] = min(max(asked, least), most)
        self._soc[name] = battery.soc_after(self._soc[name], power_kw, hours)
        return power_kw

    def _chargers_report(self, step: int, time: datetime) -> Messages:
        seconds = self.scenario.steps.seconds
        for name, stay in list(self._present.items()):
            if self.scenario.span(stay).stop <= step:
                del self._present[name]
                self._full.discard(name)
                self._power_kw[name] = 0.0
        for stay in self._arrivals.pop(step, ()):
            name = stay.charger
            yield self._reading(name, time)
            if request := self._request(stay, time):
                yield Topic(topics.REQUEST, name), request
            self._present[name], self._needed_kwh[name] = stay, stay.energy_kwh
            if self.scenario.has_tails:
                hours = (stay.departure - time.timestamp()) // seconds * seconds / HOUR
                self._tails[name] = tail_of(stay, self._chargers[name].max_kw, hours)
        for name in self._chargers:
            yield self._reading(name, time)

    def _request(self, stay: RecordedStay, time: datetime) -> Request | None:
        """Only whole steps count. With no `stated` columns, the driver states the truth."""
        departure, kwh = stay.stated or (stay.departure, stay.energy_kwh)
        if departure is None and kwh is None and not stay.product:
            return None
        leaves, seconds = None, self.scenario.steps.seconds
        if departure is not None:
            steps = min(departure - time.timestamp(), FARTHEST_DEPARTURE_SECONDS) // seconds
            leaves = stamp(time.timestamp() + max(steps, 1) * seconds)
        return Request(time, "smart", leaves, kwh, product=stay.product)

    def _reading(self, name: str, time: datetime) -> tuple[Topic, ChargerReading]:
        charger, stay = self._chargers[name], self._present.get(name)
        power_kw = 0.0 if name in self._full else self._power_kw[name]
        amps = (power_kw / charger.kw_per_amp,) * charger.phases
        counter_kwh, vehicle = self._counter_kwh[name], stay.vehicle if stay else None
        return Topic(topics.CHARGER, name), ChargerReading(
            time, bool(stay), amps, power_kw, counter_kwh, vehicle=vehicle
        )


def _follows_meter(battery: Battery, commands: dict[str, Command]) -> bool:
    return battery.id not in commands or commands[battery.id].mode != "power"


class _Feed:
    """A file's values, each given out when it would have come."""

    def __init__(
        self,
        kind: str,
        message: Callable[[datetime, float, float], Message],
        samples: Samples,
        known_from: Callable[[float], float],
        start: float,
    ) -> None:
        self._topic, self._message, self._known_from = Topic(kind, "file"), message, known_from
        self._minutes = samples.seconds / MINUTE
        recent = samples.starts >= start - PRICE_HISTORY
        self._unsent = deque(
            zip(samples.starts[recent].tolist(), samples.values[recent].tolist(), strict=True)
        )

    def known_by(self, utc: float) -> Messages:
        while self._unsent and self._known_from(self._unsent[0][0]) <= utc:
            start, value = self._unsent.popleft()
            yield self._topic, self._message(stamp(start), value, self._minutes)
