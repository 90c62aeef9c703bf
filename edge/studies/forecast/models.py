"""Each model that can be scored, as a walk through a record that predicts and then learns."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from math import isnan
from typing import cast

import numpy as np

from edge.errors import InputError, suggest
from edge.learners import ccms
from edge.learners.elm.model import VARIANTS, Elm
from edge.learners.forecaster import Forecaster, Surroundings
from edge.learners.power import PowerKind, power_forecaster
from edge.learners.price import PriceForecaster
from edge.series import Series, held
from edge.studies.forecast.inputs import questions
from edge.studies.forecast.record import Record
from edge.timeline import DAY, HOUR, Floats, Steps

# For each of the steps, the forecast at each lead, made before that step. Lead 1 is that step.
Walk = Callable[[Record, list[int], range], Iterator[Floats]]
NAIVE_SECONDS = {"persistence": 0, "yesterday": DAY, "last-week": 7 * DAY}
_GAMMA_PER_LEAD = 10


def model_named(name: str, kind: str) -> Walk:
    models: dict[str, Walk] = {"default": _gateway}
    models |= {name: partial(_elm, name) for name in VARIANTS}
    models |= {name: partial(_naive, seconds) for name, seconds in NAIVE_SECONDS.items()}
    if kind == "price":
        models |= {name: partial(_ccms, name) for name in ccms.MODELS}
    if name not in models:
        hint = "it is for --kind price" if name in ccms.MODELS else suggest(name, models)
        raise InputError(f'there is no model "{name}" for {kind}; {hint}')
    return models[name]


def _gateway(record: Record, leads: list[int], origins: range) -> Iterator[Floats]:
    surroundings, seconds, factor = Surroundings(), record.steps.seconds, record.to_inner_unit
    forecaster: Forecaster
    if record.kind == "price":
        forecaster = PriceForecaster(record.site, seconds, surroundings)
    else:
        kind = cast(PowerKind, record.kind)
        forecaster = power_forecaster(kind, record.site, seconds, surroundings)
    rows = np.array(leads) - 1
    for index, value in enumerate(record.values[: origins.stop].tolist()):
        start = record.start_of(index)
        if index in origins:
            yield forecaster.predict(Steps(start, seconds, leads[-1])).mean[rows] / factor
        record.reveal(index, surroundings)
        if not isnan(value):
            forecaster.learn(start, value * factor)


def _elm(name: str, record: Record, leads: list[int], origins: range) -> Iterator[Floats]:
    """One machine for each lead, which learns an answer only once its step has passed."""
    # Further ahead, neighbouring errors are alike: leaving one out hides little, and γ comes out
    # too small.
    machines = [Elm(*VARIANTS[name], gamma=_GAMMA_PER_LEAD * n if n > 1 else None) for n in leads]
    waiting: list[deque[tuple[dict[int, float] | None, float]]] = [deque() for _ in leads]
    floor = -np.inf if record.kind == "price" else 0.0
    if 0 in origins:
        yield np.zeros(len(leads))
    for index, asked in enumerate(questions(record, leads, origins.stop), start=1):
        latest, forecasts = float(record.values[index - 1]), np.zeros(len(leads))
        for row, (machine, queue) in enumerate(zip(machines, waiting, strict=True)):
            if len(queue) == leads[row]:
                x, guess = queue.popleft()
                if x:
                    machine.learn_one(x, latest - guess)
            x = dict(enumerate(asked.inputs[row].tolist())) if asked.scale[row] else None
            if x and index in origins:
                forecasts[row] = max(asked.guess[row] + machine.predict_one(x), floor)
            queue.append((None if isnan(latest) else x, float(asked.guess[row])))
        if index in origins:
            yield forecasts


def _naive(seconds: int, record: Record, leads: list[int], origins: range) -> Iterator[Floats]:
    """Where its value is missing, it takes the last one known before that."""
    known = np.append(0, np.nan_to_num(held(record.values)))
    back = np.array([(seconds // record.steps.seconds or lead) - lead for lead in leads])
    for index in origins:
        yield known[np.maximum(index - back, 0)]


def _ccms(name: str, record: Record, leads: list[int], origins: range) -> Iterator[Floats]:
    """These forecast once, as a car arrives. Here one arrives every hour."""
    seconds, rows = record.steps.seconds, np.array(leads) - 1
    prices = Series(seconds, (ccms.FITTING_DAYS + 8) * DAY)
    day, made, latest = None, 0, 0.0
    for index, value in enumerate(record.values[: origins.stop].tolist()):
        start = record.start_of(index)
        if index >= origins.start - HOUR // seconds and start % HOUR == 0:
            day, made = ccms.forecast_day(name, prices, start, seconds, record.site.zone), index
        if index in origins:
            ahead = rows + index - made
            yield np.full(len(leads), latest) if day is None else day.take(ahead, mode="wrap")
        if not isnan(value):
            prices.put(start, seconds, latest := value)
