"""Xue's extreme learning machines (chapter 2), up to the affine one with forgetting, FL-AELM."""

from collections.abc import Iterable, Mapping
from math import isfinite
from typing import Any, Literal

import numpy as np
from river import base

from edge.learners.elm.layer import ACTIVATIONS, Layer, random_weights
from edge.learners.elm.solver import GAMMAS, Forgetting, Recursion, fewest_neurons, loo_by_gamma
from edge.learners.elm.window import SampleWindow
from edge.timeline import Floats

Kind = Literal["plain", "ridge", "affine"]
Updates = Literal["none", "online", "forgetting"]
_KINDS: dict[str, Kind] = {"elm": "plain", "relm": "ridge", "aelm": "affine"}
_UPDATES: dict[str, Updates] = {"": "none", "ol-": "online", "fl-": "forgetting"}
VARIANTS = {
    prefix + name: (kind, updates)
    for prefix, updates in _UPDATES.items()
    for name, kind in _KINDS.items()
}

MOST_NEURONS = 200
SETTLE_EVERY = 128
# Stands in for the pseudo-inverse, which has no recursion while the features lack full rank.
_PLAIN_GAMMA = 1e-4
SATURATED_SHARE = 0.5


class Elm(base.Regressor):
    """A layer of random neurons under a linear regression. The defaults are FL-AELM.

    With `neurons=None` their number is chosen, and with `gamma=None` the ridge penalty. `direct`
    also feeds the inputs to the regression. Refits use the last `window` samples; with
    `updates="none"` learning ends when that many have come.

    >>> model = Elm()
    >>> for step in range(500):
    ...     model.learn_one({"x": step % 21 - 10}, (step % 21 - 10) ** 2)
    >>> round(model.predict_one({"x": 6.3}))
    40
    """

    def __init__(
        self,
        kind: Kind = "affine",
        updates: Updates = "forgetting",
        neurons: int | None = 50,
        gamma: float | None = None,
        activation: str = "sigmoid",
        direct: bool = True,
        window: int = 2880,
        seed: int = 0,
    ) -> None:
        if (kind, updates) not in VARIANTS.values() or activation not in ACTIVATIONS:
            raise ValueError(f"there is no {kind} ELM with {activation} and updates {updates}")
        if window < SETTLE_EVERY or any(n is not None and n <= 0 for n in (neurons, gamma)):
            raise ValueError(f"neurons and gamma must be positive, window {SETTLE_EVERY} or more")
        self.kind, self.updates, self.neurons, self.gamma = kind, updates, neurons, gamma
        self.activation, self.direct, self.window, self.seed = activation, direct, window, seed
        self.layer: Layer | None = None
        self.forgetting = Forgetting()
        self._samples = SampleWindow(window)
        self._fitted_at = self._settled_at = 0
        self._level = 0.0

    def predict_one(self, x: Mapping[Any, Any]) -> float:
        if self.layer is None:
            return 0.0
        features = self.layer.features(self._samples.vector(x))
        return self._level + float(features @ self.recursion.beta)

    def learn_one(self, x: Mapping[Any, Any], y: Any) -> None:
        samples = self._samples
        if not isfinite(y) or (self.updates == "none" and samples.seen >= self.window):
            return
        has_new_input = samples.admit(x)
        inputs = samples.vector(x)
        forgetting = self.forgetting.factor if self.updates == "forgetting" else 1.0
        samples.add(inputs, y, forgetting)
        # Early choices rest on few samples, so they are made again each time those double.
        is_due = self._fitted_at < self.window and samples.seen >= min(
            2 * self._fitted_at, self.window
        )
        if self.layer is None or has_new_input or is_due:
            self._refit()
            return
        error = self.recursion.update(self.layer.features(inputs), y - self._level, forgetting)
        self.forgetting.update(error)
        if samples.seen - self._settled_at >= SETTLE_EVERY:
            self._settle(self.layer)

    def start_from(self, history: Iterable[tuple[Mapping[Any, Any], float]]) -> None:
        """Step (i): one fit to a batch, of which the last `window` samples count."""
        for x, y in history:
            if isfinite(y):
                self._samples.admit(x)
                self._samples.add(self._samples.vector(x), y, 1.0)
                if self._samples.seen % SETTLE_EVERY == 0:
                    self._samples.scale()
        if self._samples.seen:
            self._refit()

    def _settle(self, layer: Layer) -> None:
        inputs, targets, roots, forgetting = self._samples.latest(SETTLE_EVERY)
        if self._has_drifted(layer, inputs):
            self._refit()
            return
        features = layer.features(inputs) * roots[:, None]
        self.recursion.settle(features, (targets - self._level) * roots, forgetting)
        self._settled_at = self._samples.seen

    def _has_drifted(self, layer: Layer, inputs: Floats) -> bool:
        centre, spread = self._samples.scale()
        moved = abs(centre - layer.centre) > layer.spread
        if (moved | (abs(np.log2(spread / layer.spread)) > 1)).any():
            return True
        # Step (ii)d refits if any output saturates, but a tenth do by design.
        is_rested = self._samples.seen - self._fitted_at >= self.window
        is_watched = self.kind == "affine" and is_rested
        return is_watched and layer.saturated_share(inputs) > SATURATED_SHARE

    def _refit(self) -> None:
        """A new scale or affine map changes the features, so the old output weights are void."""
        inputs, targets, roots, _ = self._samples.latest(self.window)
        layer = self._new_layer()
        if self.kind == "affine":
            layer.map(*layer.even_map(inputs[:: 1 + len(inputs) // 500]))
        self._level = float(np.average(targets, weights=roots**2))
        features, targets = layer.features(inputs) * roots[:, None], (targets - self._level) * roots
        if self.neurons is None:
            gamma = self._gamma_for(features, targets)
            layer.keep(fewest_neurons(features, targets, gamma, layer.first_neuron))
            features = features[:, : layer.first_neuron + len(layer.biases)]
        self.layer = layer
        self.recursion = Recursion(features, targets, self._gamma_for(features, targets))
        self._fitted_at = self._settled_at = self._samples.seen

    def _new_layer(self) -> Layer:
        names = ["", *map(repr, self._samples.names)]
        drawn = random_weights(names, self.neurons or MOST_NEURONS, self.seed)
        return Layer.from_draws(*self._samples.scale(), drawn, self.activation, self.direct)

    def _gamma_for(self, features: Floats, targets: Floats) -> float:
        if self.kind == "plain":
            return _PLAIN_GAMMA
        if self.gamma is not None:
            return self.gamma
        # A few samples cannot tell γ, and the smallest would let the next sample throw the fit.
        if len(targets) < features.shape[1]:
            return 1.0
        return float(GAMMAS[loo_by_gamma(features, targets).argmin()])
