"""Forecasters of solar output, building load and charging load.

Each starts from the signal's usual value and a persistence that fades. A model then corrects that,
from how the latest samples, other profiles and the weather depart from the usual.
"""

from functools import lru_cache, partial
from math import isfinite
from typing import Any, ClassVar, Literal

import numpy as np

from edge.errors import InputError
from edge.learners.forecaster import Forecast, Surroundings
from edge.learners.power.leads import Band, blend, leads_for, persistence
from edge.learners.power.models import OWN_MODELS, model_maker
from edge.learners.power.ridge import LeadRidge
from edge.learners.power.signals.base import (
    LATEST_DEPARTURE,
    Arrays,
    Expected,
    SavedNumbers,
    Signal,
)
from edge.learners.power.signals.load import ChargingLoad, Load, MarketPrice
from edge.learners.power.signals.solar import Solar
from edge.site.learners import DEFAULT_MODEL, POWER_SIGNALS, ModelChoice
from edge.site.model import Site
from edge.timeline import DAY, HOUR, Floats, Steps

PowerKind = Literal["pv", "load", "ev"]
SIGNALS: dict[str, type[Signal]] = {
    "pv": Solar,
    "load": Load,
    "ev": ChargingLoad,
    "price": MarketPrice,
}
_KEYS = {"pv": "solar", "load": "load", "ev": "charging"}
# The index of an interval long before any real one.
_NEVER = -1e9
_FIRST_ERROR_SHARE = 0.3
_MOST_OF_PEAK = 1.25
_GLITCH_PEAKS = 3
_NEVER_A_GLITCH_KW = 25.0
# What a model learns from, if it cannot go on from the saved one.
_RELEARNED_SECONDS = 7 * DAY


def check_models(site: Site) -> None:
    for signal in POWER_SIGNALS:
        try:
            model_maker(site.learners.model_for(signal))
        except ValueError as error:
            raise InputError(f"[learners] {signal}: {error}") from None


def power_forecaster(
    kind: str, site: Site, seconds: int, surroundings: Surroundings, model: str | None = None
) -> "PowerForecaster":
    """With the site's own model and settings, unless another model is named."""
    choice = site.learners.model_for(_KEYS[kind]) if kind in _KEYS else ModelChoice(DEFAULT_MODEL)
    if model and model != choice.name:
        choice = ModelChoice(model)
    return PowerForecaster(kind, SIGNALS[kind](site, seconds, surroundings), choice)


class Journal(Arrays):
    """The signal's `recent` after each interval of the last day and more, to learn by lead."""

    saved_numbers: ClassVar[SavedNumbers] = {"latest": ("latest",), "peak_kw": ("peak_kw",)}

    def __init__(self, signal: Signal) -> None:
        length = signal.per_day + max(2 * HOUR // signal.seconds, 1)
        self.recents = np.zeros((length, len(signal.recent)))
        self.indices = np.full(length, _NEVER)
        self.latest = _NEVER
        self.peak_kw = 0.0

    def note(self, index: int, value: float, recent: Floats) -> None:
        self.recents[index % len(self.indices)] = recent
        self.indices[index % len(self.indices)] = self.latest = index
        self.peak_kw = max(self.peak_kw, value)


class PowerForecaster:
    def __init__(self, kind: str, signal: Signal, choice: ModelChoice) -> None:
        self.seconds, self.model_name = signal.seconds, choice.name
        self._kind, self._signal, self._choice = kind, signal, choice
        self._leads = leads_for(self.seconds)
        self._persistence = persistence(self._leads, self.seconds)
        self._journal = Journal(signal)
        self._model = model_maker(choice)(self.seconds, signal.width)
        self._band = Band(self.seconds)
        self._blend = lru_cache(maxsize=4)(partial(blend, self._leads))

    def learn(self, start: int, value: float) -> None:
        signal, journal, index = self._signal, self._journal, start // self.seconds
        missed = index - int(journal.latest) - 1
        if missed < 0 or not isfinite(value):
            return
        # One absurd reading would spoil the sums for months. A real rise passes in a step or two.
        if peak_kw := journal.peak_kw:
            value = min(value, max(_GLITCH_PEAKS * peak_kw, _NEVER_A_GLITCH_KW))
        value, step = max(value, signal.least), Steps(index * self.seconds, self.seconds, 1)
        expected = signal.expect(step)
        if expected.scale[0]:
            self._learn_leads(index, value, expected)
        signal.learn(step, value, expected, missed)
        journal.note(index, value, signal.recent)

    def _learn_leads(self, index: int, value: float, expected: Expected) -> None:
        """Each lead learns from what was known that long before."""
        journal, then = self._journal, index - self._leads
        rows = then % len(journal.indices)
        usable = (journal.indices[rows] == then).astype(float)
        expected = Expected._make(column.repeat(len(rows), axis=0) for column in expected)
        inputs = self._signal.inputs(expected, journal.recents[rows])
        guess = expected.usual + self._persistence * inputs[:, LATEST_DEPARTURE]
        guess += self._model.learn(inputs, expected, value - guess, usable)
        errors = (value - np.maximum(guess, self._signal.least)) / expected.scale
        self._band.learn(int(expected.group[0]), errors, usable)

    def predict(self, steps: Steps) -> Forecast:
        signal = self._signal
        expected = signal.expect(steps)
        leads = self._blend(steps.start // self.seconds - int(self._journal.latest), steps.count)
        inputs = signal.inputs(expected, signal.recent[None])
        mean = expected.usual + leads.shares @ self._persistence * inputs[:, LATEST_DEPARTURE]
        mean += self._model.predict(inputs, expected, leads)
        scale, most_kw = expected.scale, _MOST_OF_PEAK * self._journal.peak_kw
        mean = np.minimum(np.maximum(mean, signal.least), (scale > 0) * most_kw)

        def guess() -> Floats:
            size: Floats = np.maximum(mean, expected.usual) / np.maximum(scale, 1e-9)
            return _FIRST_ERROR_SHARE * size

        offsets = self._band.offsets(expected.group, leads.nearest, guess)
        low, high = mean + offsets * (scale * leads.widening)
        return Forecast(mean, np.maximum(low, signal.least), high)

    def state(self) -> dict[str, Any]:
        state = {name: part.state() for name, part in self._parts().items()}
        return state | {
            "kind": self._kind,
            "model": self._choice._asdict(),
            "regression": self._model.state(),
        }

    def relearns_seconds(self, state: dict[str, Any]) -> int:
        """How much of the history it should learn before it is restored from this state."""
        is_carried_over = {self.model_name, _saved_choice(state).name} <= set(OWN_MODELS)
        return 0 if is_carried_over else _RELEARNED_SECONDS

    def restore(self, state: dict[str, Any]) -> None:
        if state["kind"] != self._kind:
            raise ValueError(f"the state is of {state['kind']}, not of {self._kind}")
        before = self.state()
        try:
            self._adopt(state)
        except (KeyError, TypeError, ValueError, IndexError) as error:
            self._adopt(before)
            raise ValueError(f"the state does not fit: {error}") from None

    def _adopt(self, state: dict[str, Any]) -> None:
        for name, part in self._parts().items():
            part.restore(state[name])
        saved = _saved_choice(state)
        if saved == self._choice and "model" in state:
            self._model.restore(state["regression"])
        elif isinstance(self._model, LeadRidge) and saved.name in OWN_MODELS:
            self._model.take_inputs_from(state["regression"])
        # The first release learned two hours at a time, and saved the intervals that waited.
        journal = state["journal"]
        batch = journal["lessons"][: int(journal["waiting"][0])] if "waiting" in journal else ()
        for index, value, usual, scale, group, *columns in batch:
            expected = Expected(*(np.array([x]) for x in (usual, scale, int(group), columns)))
            self._learn_leads(int(index), value, expected)

    def _parts(self) -> dict[str, Arrays]:
        return {"signal": self._signal, "journal": self._journal, "band": self._band}


def _saved_choice(state: dict[str, Any]) -> ModelChoice:
    """The first release had only the one."""
    return ModelChoice(**state.get("model", {"name": "ridge"}))
