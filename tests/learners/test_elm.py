import subprocess
import sys

import numpy as np
import pytest
from river import checks

from edge.learners.elm.layer import ACTIVATIONS, fit_affine
from edge.learners.elm.model import MOST_NEURONS, VARIANTS, Elm
from edge.learners.elm.solver import GAMMAS, LEAST_FORGETTING, Recursion, loo_by_count, loo_by_gamma
from tests.support.streams import NOISE, troubled_stream


def curve(count, offset=0.0, scale=1.0, seed=0):
    random = np.random.default_rng(seed)
    for a, b, noise in random.normal(size=(count, 3)):
        yield {"a": 1000 + scale * a, "b": b}, offset + np.sin(a) + a * b + NOISE * noise


def errors_on(model, stream):
    errors = []
    for x, y in stream:
        errors.append(model.predict_one(x) - y)
        model.learn_one(x, y)
    return np.array(errors)


def rmse(errors):
    return np.sqrt(np.nanmean(errors**2))


def ridge(features, targets, gamma):
    gram = features.T @ features + gamma * np.eye(features.shape[1])
    return np.linalg.solve(gram, features.T @ targets)


def test_passes_rivers_checks():
    checks.check_estimator(Elm())


@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_learns_a_curve(name):
    assert rmse(errors_on(Elm(*VARIANTS[name], window=500), curve(800))[500:]) < 0.3


@pytest.mark.parametrize("kept", [1.0, 0.98])
def test_the_recursion_equals_the_batch_solution(kept):
    random = np.random.default_rng(1)
    features, targets = random.normal(size=(200, 12)), random.normal(size=200)
    recursion = Recursion(features[:20], targets[:20], gamma=0.5)
    for row, target in zip(features[20:], targets[20:], strict=True):
        recursion.update(row, target, kept)
    roots = np.sqrt(kept ** np.minimum(np.arange(200)[::-1], 180))
    batch = ridge(features * roots[:, None], targets * roots, 0.5 * kept**180)
    assert recursion.beta == pytest.approx(batch, abs=1e-9)


def test_learning_online_equals_one_fit_to_all_samples():
    samples, model = list(curve(900)), Elm("affine", "online", gamma=0.1, window=300)
    model.start_from(samples[:300])
    errors_on(model, samples[300:])
    features = model.layer.features(np.array([list(x.values()) for x, _ in samples]))
    targets = np.array([y for _, y in samples])
    level = targets[:300].mean()
    batch = level + features @ ridge(features, targets - level, 0.1)
    assert [model.predict_one(x) for x, _ in samples] == pytest.approx(batch, abs=1e-6)


def test_leave_one_out_errors_equal_those_of_really_leaving_one_out():
    random = np.random.default_rng(2)
    features, targets = random.normal(size=(25, 6)), random.normal(size=25)

    def left_out(columns, gamma):
        fits = [ridge(np.delete(columns, i, 0), np.delete(targets, i), gamma) for i in range(25)]
        return np.mean((np.vecdot(columns, np.array(fits)) - targets) ** 2)

    by_count = [left_out(features[:, :count], 0.3) for count in range(1, 7)]
    assert loo_by_count(features, targets, 0.3) == pytest.approx(by_count)
    assert loo_by_gamma(features, targets) == pytest.approx([left_out(features, g) for g in GAMMAS])


def test_a_curve_gets_more_neurons_than_a_line():
    bent, straight = Elm(neurons=None), Elm(neurons=None)
    bent.start_from(curve(600))
    noises = np.random.default_rng(3).normal(size=600)
    straight.start_from((x, x["b"] + e) for (x, _), e in zip(curve(600), noises, strict=True))
    assert len(straight.layer.biases) < 5 < len(bent.layer.biases) < MOST_NEURONS


@pytest.mark.parametrize("activation", ACTIVATIONS.values(), ids=ACTIVATIONS)
def test_the_affine_fit_spreads_saturated_outputs_evenly(activation):
    net = np.random.default_rng(4).normal(40, 25, 5000)
    scale, shift = fit_affine(net, activation)
    quartiles = np.quantile(activation.value(scale * net + shift), [0.25, 0.5, 0.75])
    even = np.linspace(activation.low, activation.high, 5)[1:-1]
    assert quartiles == pytest.approx(even, abs=0.06)


def test_forgetting_follows_a_new_level_fastest():
    after = {}
    for updates in ("none", "online", "forgetting"):
        model = Elm(updates=updates)
        model.start_from(curve(2880))
        errors_on(model, curve(1000, seed=1))
        after[updates] = rmse(errors_on(model, curve(1000, offset=5, seed=2))[500:])
    assert 1.5 * after["forgetting"] < after["online"] < after["none"]
    assert LEAST_FORGETTING <= model.forgetting.kept < 1


def test_the_scale_of_an_input_is_learned_and_may_change():
    model = Elm(window=500)
    assert rmse(errors_on(model, curve(800, scale=1e-3))[500:]) < 0.3
    assert rmse(errors_on(model, curve(1500, scale=1e3))[1000:]) < 0.3


def test_stays_accurate_through_nights_gaps_stuck_sensors_and_a_new_level():
    model = Elm()
    errors = errors_on(model, troubled_stream(15_000))
    assert np.isnan(errors).sum() == sum(index % 1700 < 30 for index in range(15_000))
    assert rmse(errors[6000:7500]) < 2.5 * NOISE
    assert rmse(errors[-3000:]) < 2.5 * NOISE
    assert np.linalg.eigvalsh(model.recursion.p).min() > 0


@pytest.mark.parametrize("options", [{"kind": "deep"}, {"neurons": 0}, {"window": 3}])
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError):
        Elm(**options)


def test_the_learners_load_no_heavy_library():
    code = (
        "import sys, edge.learners.elm.model, edge.learners.power.forecaster;"
        "sys.exit(any(m in sys.modules for m in ('scipy.stats', 'pandas', 'sklearn')))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
