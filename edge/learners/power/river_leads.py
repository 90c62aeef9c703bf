"""Any regressor of river's as a model of lead times: a copy of it for each."""

from collections.abc import Mapping
from importlib import import_module
from inspect import signature
from math import isfinite
from typing import Any

import numpy as np
from river import base, preprocessing

from edge.errors import suggest
from edge.learners.fading import FadingMean
from edge.learners.power.leads import Blend, leads_for
from edge.learners.power.signals.base import Expected
from edge.timeline import Floats

# Of the size of the errors, in samples.
_MEMORY = 2000
# Beyond this many times that size, a regressor has diverged.
_MOST_SIZES = 20


def regressor(name: str, settings: Mapping[str, Any]) -> base.Regressor:
    """Raises ValueError if river has no such regressor, or it cannot work with the settings."""
    model: base.Regressor = _build(name, settings, base.Regressor)
    try:
        trial = model.clone()
        for value in (1.0, 2.0):
            trial.learn_one({0: value}, value)
        trial.predict_one({0: 1.0})
    except Exception as error:
        raise ValueError(f"{name} does not work with these settings: {error}") from None
    return model


class RiverLeads:
    """Inputs and errors are scaled, as most of river's regressors need. river can save a model
    only by pickling, so these learn again from the stored history after a restart."""

    def __init__(self, seconds: int, model: base.Regressor) -> None:
        leads = leads_for(seconds)
        self._models: list[Any] = [preprocessing.StandardScaler() | model.clone() for _ in leads]
        self._sizes = [FadingMean(_MEMORY) for _ in leads]

    def learn(self, inputs: Floats, expected: Expected, errors: Floats, usable: Floats) -> Floats:
        predicted = np.zeros(len(inputs))
        for lead in np.flatnonzero(usable).tolist():
            x, size = dict(enumerate(inputs[lead].tolist())), self._sizes[lead]
            predicted[lead] = self._predict_one(lead, x)
            size.update(abs(error := float(errors[lead])))
            try:
                self._models[lead].learn_one(x, error / (size.get() or 1))
            except (ArithmeticError, ValueError):
                self._models[lead] = self._models[lead].clone()
        return predicted

    def predict(self, inputs: Floats, expected: Expected, blend: Blend) -> Floats:
        rows = zip(blend.nearest.tolist(), inputs.tolist(), strict=True)
        predicted = [self._predict_one(lead, dict(enumerate(row))) for lead, row in rows]
        trusted: Floats = blend.shares.sum(axis=1) * predicted
        return trusted

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        pass

    def _predict_one(self, lead: int, x: dict[int, float]) -> float:
        if not (size := self._sizes[lead].get()):
            return 0.0
        try:
            sizes = float(self._models[lead].predict_one(x) or 0)
        except (ArithmeticError, ValueError):
            return 0.0
        return size * sizes if isfinite(sizes) and abs(sizes) < _MOST_SIZES else 0.0


def _build(name: str, settings: Mapping[str, Any], kind: type[base.Base]) -> Any:
    """A setting may itself be a table that names one of river's classes, such as an optimiser."""
    made = _class_named(name.removeprefix("river."), kind)
    known = signature(made).parameters
    if unknown := next((key for key in settings if key not in known), None):
        raise ValueError(f'{name} has no setting "{unknown}"; {suggest(unknown, known)}')
    arguments = {key: _setting(value) for key, value in settings.items()}
    if "seed" in known:
        arguments.setdefault("seed", 0)  # The same input is to give the same forecast.
    try:
        return made(**arguments)
    except Exception as error:
        raise ValueError(f"{name} does not take these settings: {error}") from None


def _setting(value: Any) -> Any:
    if isinstance(value, list):
        return [_setting(item) for item in value]
    if isinstance(value, dict) and isinstance(name := value.get("name"), str):
        return _build(name, {k: v for k, v in value.items() if k != "name"}, base.Base)
    return value


def _class_named(name: str, kind: type[base.Base]) -> type[base.Base]:
    package, _, title = name.rpartition(".")
    try:
        if not all(part.isidentifier() and part[0] != "_" for part in package.split(".")):
            raise ImportError
        module = import_module(f"river.{package}")
    except ImportError:
        example = "linear_model.PARegressor"
        raise ValueError(f'river has no package "{package}"; give a name like {example}') from None
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, kind)
    }
    if title not in classes:
        noun = "regressor" if kind is base.Regressor else "class"
        raise ValueError(f'river.{package} has no {noun} "{title}"; {suggest(title, classes)}')
    return classes[title]
