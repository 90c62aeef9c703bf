"""Runs ADMM on generated days at each sparsity weight, and holds it against the optimum."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edge.controllers.strategies.fleet.admm import Agents, rounds, solve
from edge.runtime.parallel import Mapper, in_turn
from edge.studies.report import GENERATED, Report
from edge.studies.sparse.optimum import central_optimum
from edge.studies.sparse.town import MAX_KW, Town, generate
from edge.timeline import Floats

_CARS = 20
WEIGHTS = (0.0, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
SHOWN_WEIGHT = 1.0
CHARGING_KW = 0.05


@dataclass(frozen=True)
class Outcome:
    """Of one sparsity weight: means over the runs, unless the name says otherwise."""

    sparsity: float
    rounds: float
    above_optimum_percent: float
    worst_above_optimum_percent: float
    intervals: float
    fewer_intervals_percent: float
    worst_fewer_intervals_percent: float
    interruptions: float
    all_feasible: bool
    ceiling_holds: bool


@dataclass(frozen=True)
class Trace:
    """One exchange, round by round, and the profiles that it ends with."""

    above_optimum_percent: list[float]
    gap_kw: list[float]
    power_kw: list[list[float]]


@dataclass(frozen=True)
class Example:
    base_kw: list[float]
    room_kw: list[float]
    on_arrival_kw: list[float]
    dense: Trace
    sparse: Trace
    # The cars' total without the cap, which hides the filling of the valley where it binds.
    dense_uncapped_kw: list[float]
    sparse_uncapped_kw: list[float]


@dataclass(frozen=True)
class Results(Report):
    cars: int
    outcomes: list[Outcome]
    first_run: Example


class _Score(NamedTuple):
    """Of one day at one sparsity weight."""

    rounds: int
    above_optimum_percent: float
    intervals: int
    interruptions: int
    is_feasible: bool
    ceiling_holds: bool


def run_study(runs: int, seed: int, spread: Mapper = in_turn) -> Results:
    seeds = np.random.SeedSequence(seed).generate_state(runs).tolist()
    days = spread(_scores, seeds)
    scores, dense_intervals = np.array(days), np.array([dense.intervals for dense, *_ in days])
    outcomes = []
    for index, weight in enumerate(WEIGHTS):
        count, above, intervals, interruptions, feasible, holds = scores[:, index].T
        fewer = 100 * (1 - intervals / dense_intervals)
        outcome = Outcome(
            sparsity=weight,
            rounds=float(count.mean()),
            above_optimum_percent=float(above.mean()),
            worst_above_optimum_percent=float(above.max()),
            intervals=float(intervals.mean()),
            fewer_intervals_percent=float(fewer.mean()),
            worst_fewer_intervals_percent=float(fewer.min()),
            interruptions=float(interruptions.mean()),
            all_feasible=bool(feasible.all()),
            ceiling_holds=bool(holds.all()),
        )
        outcomes.append(outcome)
    data = dict.fromkeys(("prices", "load", "sessions"), GENERATED)
    return Results(data, runs, seed, _CARS, outcomes, _example(seeds[0]))


def count_interruptions(town: Town, power_kw: Floats) -> int:
    """The times that a car starts again without having been unplugged."""
    is_charging = power_kw > CHARGING_KW
    car, step = np.nonzero(np.diff(is_charging.astype(int), prepend=0) > 0)
    stay = np.cumsum(~town.is_plugged, axis=1)[car, step]
    return len(car) - len(set(zip(car, stay, strict=True)))


def uncapped_kw(town: Town, weight: float) -> Floats:
    """The cars' total power when prices alone steer them."""
    all_at_once_kw = np.full_like(town.supply.room_kw, MAX_KW * len(town.battery_kwh))
    supply = replace(town.supply, room_kw=all_at_once_kw)
    total_kw: Floats = solve(town.needs(), supply, weight).sum(axis=0)
    return total_kw


def _scores(seed: int) -> list[_Score]:
    town, scores = generate(_CARS, seed), []
    least = town.cost(central_optimum(town).sum(axis=0))
    for weight in WEIGHTS:
        trace = _trace(town, weight, least)
        power_kw = np.array(trace.power_kw)
        score = _Score(
            len(trace.gap_kw),
            trace.above_optimum_percent[-1],
            int((power_kw > CHARGING_KW).sum()),
            count_interruptions(town, power_kw),
            town.is_feasible(power_kw),
            bool((power_kw.sum(axis=0) <= town.supply.room_kw + 1e-9).all()),
        )
        scores.append(score)
    return scores


def _trace(town: Town, weight: float, least_cost: float) -> Trace:
    agents, above, gaps_kw = Agents(town.needs()), [], []
    for pricer in rounds(agents, town.supply, weight):
        above.append(100 * (town.cost(agents.total_kw) / least_cost - 1))
        gaps_kw.append(pricer.gap_kw)
    return Trace(above, gaps_kw, agents.power_kw.tolist())


def _example(seed: int) -> Example:
    town = generate(_CARS, seed)
    least = town.cost(central_optimum(town).sum(axis=0))
    return Example(
        town.supply.base_kw.tolist(),
        town.supply.room_kw.tolist(),
        _on_arrival(town).tolist(),
        _trace(town, 0, least),
        _trace(town, SHOWN_WEIGHT, least),
        uncapped_kw(town, 0).tolist(),
        uncapped_kw(town, SHOWN_WEIGHT).tolist(),
    )


def _on_arrival(town: Town) -> Floats:
    """The same energy, taken as soon after coming home as the battery allows."""
    needs, count = town.needs(), len(town.supply.hours)
    since_home = (np.arange(count) - town.before_trips[-1].sum(axis=1, keepdims=True)) % count
    total_kw: Floats = needs.nearest(-100.0 * (1 + since_home)).sum(axis=0)
    return total_kw
