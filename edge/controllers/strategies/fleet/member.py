"""A site's side of a negotiation. Its cars, tariff and limits stay here; only a total leaves."""

from dataclasses import replace
from zlib import crc32

import numpy as np

from edge.controllers.plan import Car, Snapshot
from edge.controllers.strategies.fleet.admm import Agents, Pricer, PriceSignal
from edge.controllers.strategies.fleet.baseline import BaselineProfile
from edge.controllers.strategies.fleet.game import Players
from edge.controllers.strategies.fleet.messages import (
    MAX_KW,
    Answer,
    Close,
    Open,
    PriceRound,
    Turn,
    check_lengths,
)
from edge.controllers.strategies.fleet.needs import needs_of
from edge.controllers.strategies.fleet.schedule import NO_SCHEDULE, FleetSchedule
from edge.controllers.strategies.fleet.supply import SupplyCurve, site_supply
from edge.errors import Refusal
from edge.site.model import Site
from edge.tariffs.rates import Rates
from edge.timeline import MINUTE, Floats

_SKEW_SECONDS = 2 * MINUTE
# A site numbers its cars from one of so many, chosen by its name.
_CAR_NUMBERS = 10_000


class FleetMember:
    def __init__(self, site: Site) -> None:
        self.schedule = NO_SCHEDULE
        self._site, self._rates = site, Rates(site)
        self._baseline = BaselineProfile(site, self._rates)
        self._negotiation: _Negotiation | None = None

    def open(self, call: Open, snapshot: Snapshot) -> Answer:
        now, steps = call.time.timestamp(), call.horizon
        if abs(now - snapshot.now) > _SKEW_SECONDS:
            raise Refusal("out of date", "the call is old, or the clocks differ by minutes")
        cars = [car for car in snapshot.cars if car.departure > now]
        snapshot = replace(snapshot, now=now, cars=cars)
        supply = site_supply(self._site, self._rates, snapshot, steps)
        start_kw = self.schedule.wanted_kw(cars, steps, now)
        self._negotiation = _Negotiation(call, cars, supply, start_kw, self._site)
        answer = self._negotiation.give(call, self._negotiation.agents.power_kw, is_settled=False)
        if not call.wants_baseline:
            return answer
        baseline_kw = _profile(self._baseline.over(steps, snapshot, supply))
        return Answer(call.time, call.round, answer.power_kw, baseline_kw=baseline_kw)

    def answer(self, call: PriceRound | Turn) -> Answer | None:
        """None for a call that is repeated, or of a negotiation that began without this site."""
        negotiation = self._negotiation
        if (
            negotiation is None
            or call.time != negotiation.time
            or call.round <= max(negotiation.given)
        ):
            return None
        return negotiation.pay(call) if isinstance(call, PriceRound) else negotiation.play(call)

    def close(self, call: Close) -> bool:
        """Whether there is a new schedule."""
        negotiation = self._negotiation
        if (
            negotiation is None
            or call.time != negotiation.time
            or call.round not in negotiation.given
        ):
            return False
        power_kw = negotiation.given[call.round]
        self.schedule = FleetSchedule(
            negotiation.steps, negotiation.cars, power_kw, is_promised=True
        )
        self._negotiation = None
        return True


class _Negotiation:
    def __init__(
        self, call: Open, cars: list[Car], supply: SupplyCurve, start_kw: Floats, site: Site
    ) -> None:
        self.time, self.steps, self.cars = call.time, call.horizon, cars
        # The cars' profiles by round: the newest answer may have come too late to count.
        self.given: dict[int, Floats] = {}
        needs = needs_of(cars, self.steps, call.time.timestamp())
        self.agents = Agents(needs, start_kw, first=crc32(site.name.encode()) % _CAR_NUMBERS)
        self._players = Players(needs, start_kw)
        self._pricer, self._room_kw = Pricer(supply, self.agents.total_kw), supply.room_kw
        self._surcharge, self._stage = site.fleet.sparsity * supply.typical_per_kwh, 0

    def pay(self, call: PriceRound) -> Answer:
        """The cars answer the sum of two prices: the fleet's, and the site's own."""
        check_lengths(self.steps, call.per_kwh)
        if call.stage != self._stage:
            self._stage = call.stage
            self.agents.reweigh(self._surcharge)
        if self.cars:
            self.agents.move(self._pricer.price.plus(PriceSignal(np.array(call.per_kwh), call.rho)))
            self._pricer.hear(self.agents.total_kw)
        return self.give(call, self.agents.power_kw, self._pricer.is_settled or not self.cars)

    def play(self, call: Turn) -> Answer:
        check_lengths(self.steps, call.target_kw, call.room_kw)
        room_kw = np.minimum(call.room_kw, self._room_kw)
        is_settled = self._players.play(np.array(call.target_kw), room_kw)
        return self.give(call, self._players.power_kw.copy(), is_settled)

    def give(self, call: Open | PriceRound | Turn, power_kw: Floats, is_settled: bool) -> Answer:
        self.given = dict(list(self.given.items())[-1:]) | {call.round: power_kw}
        return Answer(call.time, call.round, _profile(power_kw.sum(axis=0)), is_settled)


def _profile(power_kw: Floats) -> tuple[float, ...]:
    """Down to a tenth of a watt, so that rounding passes no ceiling."""
    return tuple((np.floor(power_kw.clip(0, MAX_KW) * 1e4) / 1e4).tolist())
