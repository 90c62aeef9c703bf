"""An ELM's hidden layer: random neurons, and the affine map that keeps them from saturating."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from zlib import crc32

import numpy as np

from edge.timeline import Floats

_MOST_DEVIATIONS = 8
_AFFINE_POINTS = 200
_ARMIJO = 0.3


class Activation(NamedTuple):
    value: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    # Outputs should spread evenly between these, which stop short of saturation.
    low: float
    high: float


def _sigmoid(net: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(0.5 * net)


ACTIVATIONS = {
    "sigmoid": Activation(_sigmoid, lambda net: _sigmoid(net) * _sigmoid(-net), 0.05, 0.95),
    "tanh": Activation(np.tanh, lambda net: 1 - np.tanh(net) ** 2, -0.9, 0.9),
    "sine": Activation(np.sin, np.cos, -0.9, 0.9),
}


def random_weights(names: Sequence[str], neurons: int, seed: int) -> Floats:
    """A row for each name. It depends on the name alone, so inputs may come in any order."""
    draws = (np.random.default_rng([seed, crc32(name.encode())]) for name in names)
    return np.array([draw.uniform(-1, 1, neurons) for draw in draws]).reshape(-1, neurons)


def fit_affine(net: Floats, activation: Activation) -> tuple[float, float]:
    """Equations 2.21 to 2.23: the scale and shift that spread the outputs most evenly."""
    ranked = np.quantile(net, (np.arange(_AFFINE_POINTS) + 0.5) / _AFFINE_POINTS)
    even = np.linspace(activation.low, activation.high, _AFFINE_POINTS)
    # Standardised, so that one step length suits both parameters.
    centre, spread = ranked.mean(), ranked.std() or 1.0
    design = np.column_stack([(ranked - centre) / spread, np.ones(_AFFINE_POINTS)])

    def loss(at: Floats) -> float:
        return float(np.mean((activation.value(design @ at) - even) ** 2) / 2)

    at = np.array([0.5, 0.0])
    for _ in range(100):
        moved = design @ at
        misses = activation.value(moved) - even
        gradient = design.T @ (misses * activation.slope(moved)) / _AFFINE_POINTS
        if (steepness := gradient @ gradient) < 1e-10:
            break
        rate, now = 32.0, loss(at)
        while loss(at - rate * gradient) > now - _ARMIJO * rate * steepness:
            rate /= 2
        at = at - rate * gradient
    return float(at[0] / spread), float(at[1] - at[0] * centre / spread)


@dataclass
class Layer:
    """Fixed between refits, since the output weights hold only for the features they came from."""

    centre: Floats
    spread: Floats
    weights: Floats
    biases: Floats
    activation: str
    direct: bool

    @classmethod
    def from_draws(
        cls, centre: Floats, spread: Floats, drawn: Floats, activation: str, direct: bool
    ) -> "Layer":
        """The first row is the biases. Two deviations stand for the paper's range of −1 to 1."""
        return cls(centre, spread, drawn[1:] / 2, drawn[0], activation, direct)

    def scores(self, inputs: Floats) -> Floats:
        """A missing input takes its mean."""
        scores = (inputs - self.centre) / self.spread
        scores[np.isnan(scores)] = 0
        return np.minimum(np.maximum(scores, -_MOST_DEVIATIONS), _MOST_DEVIATIONS)

    def net(self, scores: Floats) -> Floats:
        return scores @ self.weights + self.biases

    def features(self, inputs: Floats) -> Floats:
        """A constant, the inputs if `direct`, then the neurons; for one sample or for rows."""
        scores = self.scores(inputs)
        features = np.empty((*inputs.shape[:-1], self.first_neuron + len(self.biases)))
        features[..., 0] = 1
        if self.direct:
            features[..., 1 : self.first_neuron] = scores
        features[..., self.first_neuron :] = ACTIVATIONS[self.activation].value(self.net(scores))
        return features

    @property
    def first_neuron(self) -> int:
        return 1 + self.direct * len(self.centre)

    def even_map(self, inputs: Floats) -> tuple[float, float]:
        return fit_affine(self.net(self.scores(inputs)), ACTIVATIONS[self.activation])

    def map(self, scale: float, shift: float) -> None:
        self.weights, self.biases = scale * self.weights, scale * self.biases + shift

    def keep(self, neurons: int) -> None:
        self.weights, self.biases = self.weights[:, :neurons].copy(), self.biases[:neurons]

    def saturated_share(self, inputs: Floats) -> float:
        activation = ACTIVATIONS[self.activation]
        outputs = activation.value(self.net(self.scores(inputs)))
        return float(np.mean((outputs < activation.low) | (outputs > activation.high)))
