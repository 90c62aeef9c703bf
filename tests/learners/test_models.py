"""The models that `[learners]` can name."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from edge.controllers import reports
from edge.controllers.core import persistence
from edge.errors import InputError
from edge.learners.forecaster import Surroundings
from edge.learners.power.forecaster import power_forecaster
from edge.learners.power.models import OWN_MODELS
from edge.simulation import generated
from edge.timeline import DAY, HOUR, Steps
from tests.support.bench import Bench
from tests.support.sites import CHICAGO, EVENING, GRID, make_site, site_text

AHEAD = Steps(EVENING, 900, 96)
RELEASED = Path(__file__).parents[1] / "fixtures/load-forecaster-format-1.json.gz"
RIVER = '{ name = "linear_model.LinearRegression", optimizer = { name = "optim.SGD", lr = 0.002 } }'


def load_kw(moment):
    return generated.load_kw(moment, CHICAGO, 10, 0)


def bench_with(model, days=0):
    bench = Bench(GRID, f"[learners]\nload = {model}\n" if model else "")
    for moment in range(EVENING - days * DAY, EVENING, 900):
        bench.core.learning.signals["load"].sample(moment, load_kw(moment), 900)
    return bench


def forecast(bench):
    return bench.core.learning.signals["load"].predict(AHEAD).mean


def rmse(values):
    return np.sqrt(np.mean((values - [load_kw(t) for t in AHEAD.starts]) ** 2))


@pytest.mark.parametrize(
    ("model", "name"),
    [(None, "fl-aelm"), ('"ridge"', "ridge"), (RIVER, "linear_model.LinearRegression")],
)
def test_a_forecast_names_its_model_and_goes_on_after_a_restart(model, name):
    bench, again = bench_with(model, days=5), bench_with(model)
    assert reports.forecast(bench.core, "load", EVENING).model == name
    assert persistence.restore(again.core, persistence.save_forecasters(bench.core)) == []
    assert forecast(again) == pytest.approx(forecast(bench), rel=1e-6)
    assert rmse(forecast(again)) < 5


@pytest.mark.parametrize("model", [*OWN_MODELS, "neighbors.KNNRegressor"])
def test_each_interval_changes_what_the_model_has_learned(model):
    forecaster = power_forecaster("load", make_site(), HOUR, Surroundings(), model)
    twin = power_forecaster("load", make_site(), HOUR, Surroundings(), model)
    for moment in range(EVENING - 2 * DAY, EVENING, HOUR):
        for each in (forecaster, twin):
            each.learn(moment, load_kw(moment))
    forecaster.learn(EVENING, 12)
    twin.learn(EVENING, 9)
    means = [each.predict(Steps(EVENING + HOUR, HOUR, 24)).mean for each in (forecaster, twin)]
    assert np.isfinite(means).all() and not np.array_equal(*means)


@pytest.mark.parametrize("model", [None, '"ridge"', '{ name = "ol-relm", neurons = 8 }'])
def test_what_the_first_release_learned_is_kept(model):
    """The fixture is from 20 generated days, and the forecast that the release made of them
    before it had learned the last few intervals."""
    saved, bench = json.loads(gzip.decompress(RELEASED.read_bytes())), bench_with(model)
    document = json.dumps(saved["learner/load"]).encode()
    assert persistence.restore(bench.core, {"learner/load": document}) == []
    # An ELM holds the weights of the far leads nearer to zero.
    alike = slice(None if model == '"ridge"' else 2)
    assert forecast(bench)[alike] == pytest.approx(saved["forecast"][alike], rel=0.06)
    counts = bench.core.learning.signals["load"].state()["forecaster"]["regression"]["counts"]
    assert counts[0, 0] > 1500


@pytest.mark.parametrize(("before", "after"), [(None, RIVER), (RIVER, None), (None, '"ridge"')])
def test_a_change_of_model_keeps_the_profiles_and_the_history(before, after):
    bench, again = bench_with(before, days=4), bench_with(after)
    assert persistence.restore(again.core, persistence.save_forecasters(bench.core)) == []
    assert rmse(forecast(again)) < 1.5 * rmse(forecast(bench))


def test_forgetting_recovers_sooner_when_the_load_changes_its_ways():
    """Noise that came and went becomes swings that last, which the nearest lead must learn."""
    noise, errors = np.random.default_rng(0).normal(size=24 * 70), {}
    values = 50 + np.append(noise[:1440], 4 * np.convolve(noise[1431:], np.ones(10), "valid"))
    for model in ("fl-aelm", "ol-aelm"):
        forecaster = power_forecaster("load", make_site(), HOUR, Surroundings(), model)
        misses = []
        for hour, value in enumerate(values):
            step = Steps(EVENING + hour * HOUR, HOUR, 1)
            misses += [forecaster.predict(step).mean[0] - value] if hour > 1464 else []
            forecaster.learn(step.start, value)
        errors[model] = np.mean(np.square(misses))
    assert errors["fl-aelm"] < errors["ol-aelm"]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ('"fl-aem"', 'did you mean "fl-aelm"'),
        ('{ name = "ridge", neurons = 3 }', 'ridge has no setting "neurons"'),
        ('{ name = "elm", neurons = 0 }', "from 1 to 200"),
        ("{ neurons = 3 }", "needs the name of a model"),
        ('"linear_model.PARegresor"', 'did you mean "PARegressor"'),
        ('"linear_model.LogisticRegression"', "has no regressor"),
        ('"os.system"', 'river has no package "os"'),
        ('{ name = "linear_model.PARegressor", c = 1 }', 'has no setting "c"'),
        ('{ name = "linear_model.PARegressor", C = "high" }', "does not work with these settings"),
    ],
)
def test_a_wrong_model_or_setting_is_named(model, cause):
    with pytest.raises(InputError, match=cause):
        bench_with(model)


def test_rivers_regressors_are_loaded_only_when_named():
    code = (
        "import sys, pathlib; from edge.controllers.core import Core;"
        "from edge.timeline import Now; from edge.site.load import parse_site;"
        f"Core(parse_site({site_text(GRID)!r}, pathlib.Path('s')), Now(0, 0));"
        "sys.exit(any(m in sys.modules for m in ('river.linear_model', 'scipy.stats')))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
