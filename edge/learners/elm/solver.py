"""An ELM's output layer: the recursion, its forgetting, and the choice of γ and of neurons."""

from math import atan, log, pi

import numpy as np

from edge.learners.fading import FadingMean
from edge.timeline import Floats

GAMMAS = np.logspace(-3, 3, 13)
LEAST_FORGETTING, MOST_FORGETTING = 0.98, 0.9999
_UNREMARKABLE = 3
_LATELY_SAMPLES, _USUALLY_SAMPLES = 100, 2000
_SENSITIVITY = 0.05
_NEAR_ENOUGH = 1.01


class Recursion:
    """Ridge regression, one sample at a time (equations 2.26 and 2.27).

    Forgetting also fades γ, so P grows without limit where the input stands still. `settle`
    undoes that, and the rounding errors, by solving again from sums that are kept alongside.
    """

    def __init__(self, features: Floats, targets: Floats, gamma: float) -> None:
        self.gamma = gamma
        self._gram, self._moments = features.T @ features, features.T @ targets
        self._solve()

    def update(self, features: Floats, target: float, forgetting: float) -> float:
        """`forgetting` is λ. Returns the error before the update."""
        error = target - float(features @ self.beta)
        direction = self.p @ features
        gain = direction / (forgetting + features @ direction)
        self.beta += gain * error
        self.p -= np.dot(gain[:, None], direction[None])
        self.p *= 1 / forgetting
        return error

    def settle(self, features: Floats, targets: Floats, forgetting: float) -> None:
        """Takes the weighted samples since the last time, and the product of their λ."""
        self._gram = forgetting * self._gram + features.T @ features
        self._moments = forgetting * self._moments + features.T @ targets
        self._solve()

    def _solve(self) -> None:
        ridge = max(self.gamma, 1e-13 * self._gram.trace())
        gram = self._gram + ridge * np.eye(len(self._gram))
        solved = np.linalg.solve(gram, np.column_stack([np.eye(len(gram)), self._moments]))
        self.p: Floats = (solved[:, :-1] + solved[:, :-1].T) / 2
        self.beta: Floats = solved[:, -1].copy()


class Forgetting:
    """Step (ii)f: λ falls as the loss rises, and rises as it falls.

    The loss is the log of recent squared errors over what is unremarkable, so units do not matter.
    """

    def __init__(self) -> None:
        self.factor = MOST_FORGETTING
        self._lately, self._usually = FadingMean(_LATELY_SAMPLES), FadingMean(_USUALLY_SAMPLES)
        self._loss = 0.0

    @property
    def kept(self) -> float:
        """The first release's name for `factor`."""
        return self.factor

    def update(self, error: float) -> None:
        self._lately.update(error * error)
        lately = self._lately.get()
        unremarkable = _UNREMARKABLE * self._usually.get() or lately
        # Capped, or a new level would pass for usual before it had been learned.
        self._usually.update(min(lately, unremarkable))
        loss = log(lately / unremarkable) if lately > unremarkable else 0.0
        factor = self.factor - _SENSITIVITY * atan(loss - self._loss) / (5 * pi)
        self.factor = (
            min(max(factor, LEAST_FORGETTING), MOST_FORGETTING) if loss else MOST_FORGETTING
        )
        self._loss = loss

    def state(self) -> list[float]:
        lately, usually = self._lately, self._usually
        return [self.factor, self._loss, lately.get(), lately.n, usually.get(), usually.n]

    def restore(self, state: list[float]) -> None:
        self.factor, self._loss, lately, lately_count, usually, usually_count = state
        self._lately, self._usually = FadingMean(_LATELY_SAMPLES), FadingMean(_USUALLY_SAMPLES)
        if lately_count:
            self._lately.update(lately, lately_count)
            self._usually.update(usually, usually_count)


def loo_by_gamma(features: Floats, targets: Floats) -> Floats:
    """The mean squared leave-one-out error for each of GAMMAS, from one decomposition."""
    powers, axes = np.linalg.eigh(features.T @ features)
    rotated = features @ axes
    inverses = 1 / (powers.clip(0)[:, None] + GAMMAS)
    fits = rotated @ (inverses * (rotated.T @ targets)[:, None])
    return _left_out(targets, fits, rotated**2 @ inverses)


def loo_by_count(features: Floats, targets: Floats, gamma: float) -> Floats:
    """The same error as columns join one by one.

    Each row of the Cholesky factor is one step of equation 2.20, so one factor serves all counts.
    """
    gram = features.T @ features
    factor = np.linalg.cholesky(gram + max(gamma, 1e-13 * gram.trace()) * np.eye(len(gram)))
    novel = np.linalg.solve(factor, features.T).T
    return _left_out(targets, (novel * (targets @ novel)).cumsum(axis=1), (novel**2).cumsum(axis=1))


def fewest_neurons(features: Floats, targets: Floats, gamma: float, first_neuron: int) -> int:
    errors = loo_by_count(features, targets, gamma)[first_neuron:]
    return 1 + int(np.argmax(errors <= _NEAR_ENOUGH * errors.min()))


def _left_out(targets: Floats, fits: Floats, leverages: Floats) -> Floats:
    errors: Floats = (((targets[:, None] - fits) / np.maximum(1 - leverages, 1e-9)) ** 2).mean(0)
    return errors
