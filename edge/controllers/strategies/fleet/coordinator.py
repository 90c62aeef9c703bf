"""The coordinator's side of a negotiation. It knows each site by its power profile alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge.controllers.strategies.fleet.admm import REWEIGHTINGS, Pricer, Reweighting
from edge.controllers.strategies.fleet.messages import (
    MAX_KW,
    STEP_SECONDS,
    Answer,
    Call,
    Close,
    Open,
    PriceRound,
    Turn,
    check_lengths,
)
from edge.controllers.strategies.fleet.supply import SupplyCurve
from edge.errors import Refusal
from edge.site.fleet_model import Fleet
from edge.timeline import DAY, HOUR, Floats, Steps, stamp

# A schedule outlasts one lost negotiation, and not two.
_VALID_NEGOTIATIONS = 3
_MOST_SWEEPS = 50


class Promise(NamedTuple):
    """What a site is following since the last negotiation that it took part in."""

    steps: Steps
    power_kw: Floats
    until: float

    def over(self, steps: Steps) -> Floats:
        return np.interp(steps.starts, self.steps.starts, self.power_kw, right=0)


class Negotiation:
    """For each of `rounds`, send the calls and `hear` answers until none is `awaited` or the
    deadline passes. Then send `close`, which may come after any round.

    A site that misses a deadline is not asked again in this negotiation. Its last profile stands as
    a fixed load, so that the others still leave room for it.
    """

    def __init__(self, fleet: Fleet, now: float, promises: dict[str, Promise]) -> None:
        self.awaited: set[str] = set()
        self.present = list(fleet.sites)
        self.answers: dict[str, Answer] = {}
        self.round = 0
        self.is_settled = False
        self._fleet, self._time = fleet, stamp(now)
        self._now = self._time.timestamp()
        self.steps = Steps.covering(self._now, self._now + fleet.horizon_hours * HOUR, STEP_SECONDS)
        self.supply = _supply(fleet, self.steps, self._now)
        self._promises = {site: p for site, p in promises.items() if p.until > now}
        self._power_kw = {site: p.over(self.steps) for site, p in self._promises.items()}

    @property
    def total_kw(self) -> Floats:
        return sum(self._power_kw.values(), np.zeros(self.steps.count))

    def rounds(self) -> Iterator[dict[str, Call]]:
        for calls in self._calls():
            self.awaited = set(calls)
            yield calls
            self.present = [site for site in self.present if site not in self.awaited]
            self.round += 1

    def hear(self, site: str, answer: Answer) -> None:
        """One that comes late, twice or unasked changes nothing."""
        if site in self.awaited and (answer.time, answer.round) == (self._time, self.round):
            check_lengths(self.steps, answer.power_kw, answer.baseline_kw)
            # One site's wild profile would leave the others no room and no usable price.
            if (kw := max(answer.power_kw)) > (most_kw := self._fleet.max_site_kw):
                raise Refusal("implausible", f"{kw:g} kW is over max_site_kw, {most_kw:g}")
            self.awaited.remove(site)
            self.answers[site], self._power_kw[site] = answer, np.array(answer.power_kw)

    def close(self) -> tuple[dict[str, Call], dict[str, Promise]]:
        """The last calls, and the promises for the next negotiation."""
        self.awaited, seconds = set(), _VALID_NEGOTIATIONS * self._fleet.every_seconds
        calls: dict[str, Call] = {}
        for site, answer in self.answers.items():
            calls[site] = Close(self._time, answer.round, seconds)
            self._promises[site] = Promise(self.steps, self._power_kw[site], self._now + seconds)
        return calls, self._promises

    def _calls(self) -> Iterator[dict[str, Call]]:
        is_game = self._fleet.method == "game"
        yield dict.fromkeys(self.present, Open(self._time, 0, self.steps.count, is_game))
        yield from self._turns() if is_game else self._prices()

    def _prices(self) -> Iterator[dict[str, Call]]:
        pricer, reweighting = Pricer(self.supply, self.total_kw), Reweighting(REWEIGHTINGS)
        while self.present and not reweighting.is_over:
            # All move at once, so each that has cars to move takes its share of the step.
            movers = max(sum(self._power_kw[site].any() for site in self.present), 1)
            per_kwh, rho = pricer.price.per_kwh.tolist(), pricer.price.rho * movers
            call = PriceRound(self._time, self.round, tuple(per_kwh), float(rho), reweighting.stage)
            yield dict.fromkeys(self.present, call)
            pricer.hear(self.total_kw)
            self.is_settled = pricer.is_settled and self._all_are_settled()
            reweighting.count_round(self.is_settled)

    def _turns(self) -> Iterator[dict[str, Call]]:
        # A site that has not answered keeps to its promise, which so counts as its baseline.
        baselines = self._power_kw | {
            site: np.minimum(answer.baseline_kw or answer.power_kw, self._fleet.max_site_kw)
            for site, answer in self.answers.items()
        }
        baseline_kw = sum(baselines.values(), np.zeros(self.steps.count))
        target_kw = _queued(baseline_kw, self.supply.room_kw)
        for _ in range(_MOST_SWEEPS):
            for site in list(self.present):
                others_kw = self.total_kw - self._power_kw[site]
                left = (_bounded(kw - others_kw) for kw in (target_kw, self.supply.room_kw))
                yield {site: Turn(self._time, self.round, *left)}
            self.is_settled = self._all_are_settled()
            if self.is_settled:
                return

    def _all_are_settled(self) -> bool:
        return all(self.answers[site].is_settled for site in self.present)


def _queued(power_kw: Floats, room_kw: Floats) -> Floats:
    """What does not fit a step waits for the next ones.

    >>> _queued(np.array([5.0, 2, 0]), np.full(3, 3.0))
    array([3., 3., 1.])
    """
    fitted_kw, waiting_kw = np.empty(len(power_kw)), 0.0
    for step, asked_kw in enumerate(power_kw):
        fitted_kw[step] = min(waiting_kw + asked_kw, room_kw[step])
        waiting_kw += asked_kw - fitted_kw[step]
    return fitted_kw


def _bounded(power_kw: Floats) -> tuple[float, ...]:
    return tuple(power_kw.clip(-MAX_KW, MAX_KW).tolist())


def _supply(fleet: Fleet, steps: Steps, now: float) -> SupplyCurve:
    times = [stamp(start + steps.seconds / 2, fleet.zone) for start in steps.starts]
    seconds = np.array([time.hour * HOUR + time.minute * 60 for time in times])

    def daily(values: tuple[float, ...]) -> Floats:
        by_step: Floats = np.array(values, float)[seconds * len(values) // DAY]
        return by_step

    base_kw = daily(fleet.base_kw)
    return SupplyCurve(
        hours=steps.hours_left(now),
        per_kwh=daily(fleet.per_kwh),
        base_kw=base_kw,
        room_kw=np.maximum((fleet.ceiling_kw or np.inf) - base_kw, 0),
        typical_per_kwh=fleet.typical_per_kwh,
        slope=fleet.per_kwh_per_kw,
    )
