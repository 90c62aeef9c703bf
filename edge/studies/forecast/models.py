"""Each model that can be scored, as a walk through a dataset that predicts and then learns."""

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
from edge.studies.forecast.dataset import Dataset
from edge.timeline import DAY, HOUR, Floats, Steps

# For each of the steps, the forecast at each lead, made before that step. Lead 1 is that step.
Walk = Callable[[Dataset, list[int], range], Iterator[Floats]]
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


def _forecaster(model: str | None, dataset: Dataset, surroundings: Surroundings) -> Forecaster:
    """The very one that a gateway would run, with this model named in its site file."""
    site, seconds = dataset.site, dataset.steps.seconds
    if dataset.kind == "price" and model in (None, PriceForecaster.model_name):
        return PriceForecaster(site, seconds, surroundings)
    check_models(site)
    try:
        return power_forecaster(dataset.kind, site, seconds, surroundings, model)
    except ValueError as error:
        raise InputError(f"--model: {error}") from None


def _gateway(
    model: str | None, dataset: Dataset, leads: list[int], origins: range
) -> Iterator[Floats]:
    surroundings, seconds, factor = Surroundings(), dataset.steps.seconds, dataset.to_inner_unit
    forecaster = _forecaster(model, dataset, surroundings)
    rows = np.array(leads) - 1
    for index, value in enumerate(dataset.values[: origins.stop].tolist()):
        start = dataset.start_of(index)
        if index in origins:
            yield forecaster.predict(Steps(start, seconds, leads[-1])).mean[rows] / factor
        dataset.reveal(index, surroundings)
        if not isnan(value):
            forecaster.learn(start, value * factor)


def _naive(seconds: int, dataset: Dataset, leads: list[int], origins: range) -> Iterator[Floats]:
    """Where its value is missing, it takes the last one known before that."""
    known = np.append(0, np.nan_to_num(held(dataset.values)))
    back = np.array([(seconds // dataset.steps.seconds or lead) - lead for lead in leads])
    for index in origins:
        yield known[np.maximum(index - back, 0)]


def _ccms(name: str, dataset: Dataset, leads: list[int], origins: range) -> Iterator[Floats]:
    """These forecast once, as a car arrives. Here one arrives every hour."""
    seconds, rows = dataset.steps.seconds, np.array(leads) - 1
    prices = Series(seconds, (ccms.FITTING_DAYS + 8) * DAY)
    day, made, latest = None, 0, 0.0
    for index, value in enumerate(dataset.values[: origins.stop].tolist()):
        start = dataset.start_of(index)
        if index >= origins.start - HOUR // seconds and start % HOUR == 0:
            day, made = ccms.forecast_day(name, prices, start, seconds, dataset.site.zone), index
        if index in origins:
            ahead = rows + index - made
            yield np.full(len(leads), latest) if day is None else day.take(ahead, mode="wrap")
        if not isnan(value):
            prices.put(start, seconds, latest := value)
