"""The ELMs as the gateway runs them: one hidden layer under an output layer for each lead time."""

from typing import Any, ClassVar

import numpy as np

from edge.learners.elm.layer import ACTIVATIONS, Layer, random_weights
from edge.learners.elm.model import SATURATED_SHARE, Kind, Updates
from edge.learners.elm.solver import LEAST_FORGETTING, MOST_FORGETTING, Forgetting
from edge.learners.power.ridge import LeadRidge
from edge.learners.power.signals.base import GROUPS, WEATHER_INPUTS, Expected, SavedNumbers
from edge.timeline import Floats

NEURONS = 24
# With no updates, learning ends after this many samples.
_TRAINING_SAMPLES = 2880
# Neurons overfit sooner than the inputs do, so their weights are held nearer to zero.
_NEURON_PRIOR_SAMPLES = 200
# The layer is fitted to this many samples: at first the latest, then one in every few.
_WINDOW, _STRIDE = 128, 7
# The spread that silences an input which has not varied.
_STILL = 1e12

_HOURS = (np.arange(GROUPS) + 0.5) * np.pi / 12
_CALENDAR = np.column_stack([np.sin(_HOURS), np.cos(_HOURS), np.arange(GROUPS) >= 24])
# The usual value, its scale and the calendar. They are few, and get weights this much larger.
_CONTEXT, _CONTEXT_WEIGHT = 5, 3


class LeadElm(LeadRidge):
    """The inputs feed the output too. Neurons see them, and answer, in units of `scale`."""

    saved_numbers: ClassVar[SavedNumbers] = {"samples": ("samples",)}

    def __init__(
        self, seconds: int, width: int, kind: Kind, updates: Updates, neurons: int = NEURONS
    ) -> None:
        super().__init__(seconds, width, neurons)
        self._kind, self._updates = kind, updates
        # Further ahead, neighbouring errors are alike, so each sample tells less. Those leads
        # get a firmer prior and a longer memory, and are slower to forget.
        self._prior_samples[:, width:] = _NEURON_PRIOR_SAMPLES
        firmness = np.tile(self._leads[:, None] ** 0.75, width + neurons)
        # A forecast of the weather tells as much a day ahead as an hour ahead.
        firmness[:, width - WEATHER_INPUTS : width] = 1
        self._prior_samples *= firmness * (kind != "plain")
        self._forgetting **= self._leads**-0.25
        self._haste = self._leads**-0.5
        self._rule = Forgetting()
        self._drawn = random_weights([str(n) for n in range(1 + width + _CONTEXT)], neurons, 0)
        self._drawn[-_CONTEXT:] *= _CONTEXT_WEIGHT
        self._layer: Layer | None = None
        self.samples = 0.0
        self.window = np.zeros((_WINDOW, width + _CONTEXT))
        # The layer's centre and spread for each input, and its affine map. Zeros until fitted.
        self.scaling = np.zeros((2, width + _CONTEXT))
        self.affine = np.zeros(2)

    def features(self, inputs: Floats, expected: Expected) -> Floats:
        features = np.zeros((len(inputs), self.weights.shape[1]))
        features[:, : self._width] = inputs
        if layer := self._layer:
            net = layer.net(layer.scores(_hidden_inputs(inputs, expected)))
            size = expected.scale * (layer.spread[0] if layer.spread[0] < _STILL else 0)
            # Centred, so that a new layer can join sums that were begun without it.
            outputs = ACTIVATIONS[layer.activation].value(net) - 0.5
            features[:, self._width :] = outputs * size[:, None]
        return features

    def forgetting(self, misses: Floats) -> Floats:
        if self._updates != "forgetting":
            return np.ones(len(misses))
        # A change of level shows most in the farthest lead.
        if miss := float(misses[-1]):
            self._rule.update(miss)
        extra: Floats = (self._rule.factor / MOST_FORGETTING) ** self._haste
        return np.maximum(self._forgetting * extra, LEAST_FORGETTING)

    def learn(self, inputs: Floats, expected: Expected, errors: Floats, usable: Floats) -> Floats:
        samples = int(self.samples)
        if self._updates == "none" and samples >= _TRAINING_SAMPLES:
            frozen: Floats = np.vecdot(self.features(inputs, expected), self.weights)
            return frozen
        self.samples += 1
        count, skipped = (samples, 0) if samples < _WINDOW else divmod(samples - _WINDOW, _STRIDE)
        predicted = super().learn(inputs, expected, errors, usable)
        if not skipped:
            lead = count % len(inputs) * int(usable[count % len(inputs)])
            self.window[count % _WINDOW] = _hidden_inputs(inputs, expected)[lead]
            # The first layer saw little more than a day, so it is made again after a week.
            if count % _WINDOW == _WINDOW - 1 and (count < _WINDOW or self._has_drifted()):
                self._refit()
        return predicted

    def state(self) -> dict[str, Any]:
        return super().state() | {"forgetting": self._rule.state()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._rule.restore(state["forgetting"])
        self._layer = self._mapped_layer() if self.affine.any() else None

    def _has_drifted(self) -> bool:
        assert self._layer
        spread, before = _spread(self.window), self._layer.spread
        varies = spread < _STILL
        if (varies & (before == _STILL)).any():
            return True
        has_rescaled = varies.any() and np.median(abs(np.log2(spread / before)[varies])) > 1
        is_saturated = self._layer.saturated_share(self.window) > SATURATED_SHARE
        return bool(has_rescaled) or (self._kind == "affine" and is_saturated)

    def _refit(self) -> None:
        """What was learned of the old neurons is void; what was learned of the inputs holds."""
        self.scaling = np.array([self.window.mean(axis=0), _spread(self.window)])
        self.affine = np.array([1.0, 0.0])
        if self._kind == "affine":
            self.affine = np.array(self._mapped_layer().even_map(self.window))
        self._layer, neurons = self._mapped_layer(), slice(self._width, -1)
        self.products[:, neurons] = self.products[:, :, neurons] = 0
        self.counts[:, self._width :] = 0
        self._solve()

    def _mapped_layer(self) -> Layer:
        centre, spread = self.scaling
        layer = Layer.from_draws(centre, spread, self._drawn, "sigmoid", direct=False)
        layer.map(*self.affine)
        return layer


def _hidden_inputs(inputs: Floats, expected: Expected) -> Floats:
    scale = expected.scale + (expected.scale == 0)
    hidden = np.empty((len(inputs), inputs.shape[1] + _CONTEXT))
    hidden[:, :-_CONTEXT] = inputs / scale[:, None]
    hidden[:, -_CONTEXT], hidden[:, 1 - _CONTEXT] = expected.usual / scale, scale
    hidden[:, 2 - _CONTEXT :] = _CALENDAR[expected.group]
    return hidden


def _spread(window: Floats) -> Floats:
    spread = window.std(axis=0)
    return np.where(spread > 1e-9 * abs(window).max(axis=0), spread, _STILL)
