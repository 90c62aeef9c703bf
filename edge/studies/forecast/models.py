"""Each model that can be scored, as a walk through a record that predicts and then learns."""

from collections.abc import Callable, Iterator
from functools import partial
from math import isnan

import numpy as np

from edge.common.series import Series, held
from edge.errors import InputError, suggest
from edge.learners.forecaster import Forecaster, Surroundings
from edge.learners.power.forecaster import check_models, power_forecaster
from edge.learners.power.models import OWN_MODELS
from edge.learners.price import ccms
from edge.learners.price.forecaster import PriceForecaster
from edge.studies.forecast.record import Record
from edge.timeline import DAY, HOUR, Floats, Steps

# For each of the steps, the forecast at each lead, made before that step. Lead 1 is that step.
Walk = Callable[[Record, list[int], range], Iterator[Floats]]
NAIVE_SECONDS = {"persistence": 0, "yesterday": DAY, "last-week": 7 * DAY}


def model_named(name: str, kind: str) -> Walk:
    models: dict[str, Walk] = {name: partial(_gateway, name) for name in OWN_MODELS}
    models["default"] = partial(_gateway, None)
    models |= {name: partial(_naive, seconds) for name, seconds in NAIVE_SECONDS.items()}
    if kind == "price":
        models |= {name: partial(_ccms, name) for name in ccms.MODELS}
    if "." in name:
        return partial(_gateway, name)
    if name not in models:
        hint = "it is for --kind price" if name in ccms.MODELS else suggest(name, models)
        raise InputError(f'there is no model "{name}" for {kind}; {hint}')
    return models[name]


def _forecaster(model: str | None, record: Record, surroundings: Surroundings) -> Forecaster:
    """The very one that a gateway would run, with this model named in its site file."""
    site, seconds = record.site, record.steps.seconds
    if record.kind == "price" and model in (None, PriceForecaster.model_name):
        return PriceForecaster(site, seconds, surroundings)
    check_models(site)
    try:
        return power_forecaster(record.kind, site, seconds, surroundings, model)
    except ValueError as error:
        raise InputError(f"--model: {error}") from None


def _gateway(
    model: str | None, record: Record, leads: list[int], origins: range
) -> Iterator[Floats]:
    surroundings, seconds, factor = Surroundings(), record.steps.seconds, record.to_inner_unit
    forecaster = _forecaster(model, record, surroundings)
    rows = np.array(leads) - 1
    for index, value in enumerate(record.values[: origins.stop].tolist()):
        start = record.start_of(index)
        if index in origins:
            yield forecaster.predict(Steps(start, seconds, leads[-1])).mean[rows] / factor
        record.reveal(index, surroundings)
        if not isnan(value):
            forecaster.learn(start, value * factor)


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
