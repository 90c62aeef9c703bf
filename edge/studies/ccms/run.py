"""The Monte Carlo study of Dávila Rojas and Trujillo Rodríguez, section VI."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from edge.common.series import bridged
from edge.learners.price.ccms import MODELS, forecast_day, mase
from edge.runtime.parallel import Mapper, in_turn
from edge.studies.ccms import rules
from edge.studies.ccms.prices import STEPS_PER_DAY, History
from edge.studies.ccms.scores import Purchases, Score, score
from edge.studies.ccms.stays import (
    SOC_DISTRIBUTIONS,
    STEP_SECONDS,
    draw_socs,
    draw_stay,
    steps_to_full,
)
from edge.studies.report import GENERATED, Report
from edge.timeline import DAY, Floats, Steps

_RULES = ("schedule", "dropping", "making_up")
_BATCH = 100

# For each night: the intervals bought and their cost; and a model's MASE and its scale.
Ledger = dict[tuple[str, ...], list[tuple[float, float]]]
Errors = dict[str, list[tuple[float, float]]]


@dataclass(frozen=True)
class Accuracy:
    """MASE over the 24 hours from each arrival."""

    pooled: float | None
    median: float | None


@dataclass(frozen=True)
class Case:
    """One distribution of the state of charge on arrival."""

    unmanaged_per_kwh: float
    optimum: Score
    models: dict[str, dict[str, Score]]


@dataclass(frozen=True)
class Results(Report):
    nights: int
    mase: dict[str, Accuracy]
    distributions: dict[str, Case]


def run_study(history: History, runs: int, seed: int, spread: Mapper = in_turn) -> Results:
    """All distributions and models meet the same nights, so that luck does not part them."""
    random = np.random.default_rng(seed)
    socs = {name: draw_socs(name, random, runs) for name in SOC_DISTRIBUTIONS}
    needs = {name: steps_to_full(socs[name]) for name in socs}
    days = random.integers(len(history.days), size=runs).tolist()
    nights = [
        (draw_stay(history.days[day], history.zone, random), {n: int(needs[n][run]) for n in needs})
        for run, day in enumerate(days)
    ]
    batches = [nights[first : first + _BATCH] for first in range(0, runs, _BATCH)]
    ledger: Ledger = defaultdict(list)
    errors: Errors = defaultdict(list)
    for batch_ledger, batch_errors in spread(partial(_simulate_stays, history), batches):
        for key, pairs in batch_ledger.items():
            ledger[key] += pairs
        for model, pairs in batch_errors.items():
            errors[model] += pairs
    bought = {key: Purchases(*np.reshape(pairs, (-1, 2)).T) for key, pairs in ledger.items()}
    accuracies = {model: _accuracy(errors[model]) for model in MODELS}
    cases = {name: _case(name, bought, socs[name]) for name in socs}
    data = {"prices": history.source, "sessions": GENERATED}
    return Results(data, runs, seed, len(history.days), accuracies, cases)


def _simulate_stays(
    history: History, nights: list[tuple[Steps, dict[str, int]]]
) -> tuple[Ledger, Errors]:
    ledger: Ledger = defaultdict(list)
    errors: Errors = defaultdict(list)
    for stay, needed in nights:
        around = history.prices.over(Steps(stay.start - DAY, STEP_SECONDS, 2 * STEPS_PER_DAY))
        naive, actual = bridged(around).reshape(2, STEPS_PER_DAY)
        forecasts = {model: _forecast(model, history, stay) for model in MODELS}
        # Against a day that repeats the one before, any error is infinitely large.
        if naive_error := float(abs(actual - naive).sum()):
            for model, forecast in forecasts.items():
                errors[model].append((float(mase(actual, forecast, naive)), naive_error))
        prices = actual[: stay.count]
        for key, chosen in _choices(prices, forecasts, needed):
            ledger[key].append((float(chosen.sum()), float(chosen @ prices)))
    return ledger, errors


def _forecast(model: str, history: History, stay: Steps) -> Floats:
    forecast = forecast_day(model, history.prices, stay.start, STEP_SECONDS, history.zone)
    assert forecast is not None, "each of the history's days follows a priced one"
    # As in the strategy, so that the noise of the arithmetic breaks no ties.
    return forecast.round(9)


def _choices(
    prices: Floats, forecasts: dict[str, Floats], needs: dict[str, int]
) -> Iterator[tuple[tuple[str, ...], Floats]]:
    for name, needed in needs.items():
        yield (name, "unmanaged"), rules.cheapest(np.zeros_like(prices), needed)
        yield (name, "optimum"), rules.cheapest(prices, needed)
    verdicts = rules.verdicts_on(prices)
    for model, day in forecasts.items():
        forecast = day[: len(prices)]
        cheaper = rules.cheaper_later(forecast)
        for name, needed in needs.items():
            schedule = rules.cheapest(forecast, needed)
            yield (name, model, "schedule"), schedule
            yield (name, model, "dropping"), rules.dropping(schedule, verdicts, needed)
            yield (name, model, "making_up"), rules.making_up(cheaper, verdicts, needed)


def _accuracy(errors: list[tuple[float, float]]) -> Accuracy:
    if not errors:
        return Accuracy(None, None)
    ratios, naive_errors = np.array(errors).T
    return Accuracy(float(np.average(ratios, weights=naive_errors)), float(np.median(ratios)))


def _case(name: str, bought: dict[tuple[str, ...], Purchases], socs: Floats) -> Case:
    unmanaged = bought[name, "unmanaged"]
    models = {
        model: {rule: score(bought[name, model, rule], unmanaged, socs) for rule in _RULES}
        for model in MODELS
    }
    return Case(unmanaged.pooled_per_kwh, score(bought[name, "optimum"], unmanaged, socs), models)
