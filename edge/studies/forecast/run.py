"""Xue's table 2.3: each model trains on one month and forecasts the next, one step ahead."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edge.common.series import held
from edge.errors import InputError
from edge.learners.elm.model import VARIANTS, Elm
from edge.learners.elm.solver import GAMMAS
from edge.runtime.parallel import Mapper, in_turn
from edge.studies.extras import require
from edge.studies.forecast.dataset import Dataset
from edge.studies.forecast.inputs import features
from edge.studies.forecast.scores import Errors, errors_of
from edge.studies.report import Report, source
from edge.timeline import DAY, Floats, stamp

# A Gaussian process costs the cube of its samples, so its kernel is tuned on about this many.
_PROCESS_SAMPLES = 500
_LEAST_SAMPLES = 150


class Month(NamedTuple):
    inputs: Floats
    # What is to be added to the guess.
    targets: Floats


@dataclass(frozen=True)
class Results(Report):
    kind: str
    unit: str
    months: dict[str, dict[str, Errors]]
    mean_rmse: dict[str, float]


def run_study(
    dataset: Dataset,
    path: Path | None,
    window: range,
    runs: int,
    seed: int,
    spread: Mapper = in_turn,
) -> Results:
    """`runs` is how many random layers each ELM's errors are averaged over."""
    require("scikit-learn")
    values = dataset.values[1 : window.stop]
    months = np.array([f"{stamp(t, dataset.site.zone):%Y-%m}" for t in dataset.steps.starts[1:]])
    months, rows = months[: len(values)], list(features(dataset, [1], window.stop))
    inputs = np.array([row.inputs[0] for row in rows])
    guess, scale = np.array([(row.guess[0], row.scale[0]) for row in rows]).reshape(-1, 2).T
    index, known = np.arange(1, window.stop), ~np.isnan(values + dataset.values[: len(values)])
    per_day = DAY // dataset.steps.seconds
    yesterday = np.nan_to_num(held(dataset.values))[np.maximum(index - per_day, 0)]
    floor = -np.inf if dataset.kind == "price" else 0.0
    splits = {}
    for before, month in pairwise(np.unique(months)):
        scored = known & (months == month) & (index >= window.start)
        train, test = known & (months == before) & (scale > 0), scored & (scale > 0)
        if train.sum() >= _LEAST_SAMPLES and test.any():
            splits[month] = scored, train, test
    earlier, later = (
        [Month(inputs[split[part]], (values - guess)[split[part]]) for split in splits.values()]
        for part in (1, 2)
    )
    seeds = range(seed * runs, (seed + 1) * runs)
    table, monthly = {}, spread(partial(_predictions, seeds=seeds), earlier, later)
    for (month, (scored, _, test)), by_model in zip(splits.items(), monthly, strict=True):
        judge = partial(errors_of, values[scored], yesterday=yesterday[scored])
        row = {"persistence": judge(dataset.values[: len(values)][scored])}
        for name, predictions in by_model.items():
            forecasts = np.zeros((len(predictions), len(values)))
            forecasts[:, test] = np.maximum(guess[test] + predictions, floor)
            row[name] = _mean([judge(forecast[scored]) for forecast in forecasts])
        table[str(month)] = row
    if not table:
        raise InputError(
            f"{source(path)}: the study needs a month to train on before the month it tests"
        )
    names = next(iter(table.values()))
    means = {name: float(np.mean([row[name].rmse for row in table.values()])) for name in names}
    return Results(
        {dataset.kind: source(path)}, runs, seed, dataset.kind, dataset.unit, table, means
    )


def _predictions(train: Month, test: Month, seeds: range) -> dict[str, Floats]:
    """For each model, a row for each run."""
    predictions = {
        name: _batch(make(), name, train, test)[None] for name, make in _rivals().items()
    }
    for name in VARIANTS:
        predictions[name] = np.array([_online(name, seed, train, test) for seed in seeds])
    return predictions


def _online(name: str, seed: int, train: Month, test: Month) -> list[float]:
    def samples(month: Month) -> list[tuple[dict[int, float], float]]:
        rows = (dict(enumerate(row)) for row in month.inputs.tolist())
        return list(zip(rows, month.targets.tolist(), strict=True))

    machine = Elm(*VARIANTS[name], window=len(train.targets), seed=seed)
    machine.start_from(samples(train))
    predictions = []
    for x, y in samples(test):
        predictions.append(machine.predict_one(x))
        machine.learn_one(x, y)
    return predictions


def _rivals() -> dict[str, Callable[[], Any]]:
    from sklearn import ensemble, gaussian_process, linear_model, svm
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    kernel = ConstantKernel(0.3) * Matern(10, (1, 1e3), nu=0.5) + WhiteKernel(0.7)
    return {
        # Some inputs are nearly collinear, so unpenalised least squares would be too easy a rival.
        "linear": lambda: linear_model.RidgeCV(GAMMAS),
        "svm": svm.SVR,
        "gaussian-process": lambda: gaussian_process.GaussianProcessRegressor(kernel),
        "bagged-trees": lambda: ensemble.RandomForestRegressor(
            50, min_samples_leaf=8, max_features=0.33, random_state=0
        ),
        "boosted-trees": lambda: ensemble.GradientBoostingRegressor(
            learning_rate=0.05, min_samples_leaf=8, max_features=0.33, random_state=0
        ),
    }


def _batch(model: Any, name: str, train: Month, test: Month) -> Floats:
    from sklearn.exceptions import ConvergenceWarning

    centre, spread = train.inputs.mean(axis=0), train.inputs.std(axis=0) + 1e-9
    size = train.targets.std() or 1.0
    # Scaled and clipped as the ELMs do for themselves.
    seen, unseen = (((month.inputs - centre) / spread).clip(-8, 8) for month in (train, test))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        if name == "gaussian-process":
            every = 1 + len(seen) // _PROCESS_SAMPLES
            model.fit(seen[::every], train.targets[::every] / size)
            model.set_params(kernel=model.kernel_, optimizer=None)
        model.fit(seen, train.targets / size)
    predictions: Floats = size * model.predict(unseen)
    return predictions


def _mean(runs: list[Errors]) -> Errors:
    columns = zip(*(vars(errors).values() for errors in runs), strict=True)
    means: list[Any] = [None if None in column else float(np.mean(column)) for column in columns]
    return Errors(*means)
