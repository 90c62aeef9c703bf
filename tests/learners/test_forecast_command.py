import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from edge.cli import app
from edge.errors import InputError
from edge.learners.elm.model import VARIANTS
from edge.simulation import generated
from edge.studies.forecast.dataset import Dataset, read_dataset
from edge.studies.forecast.scores import score
from edge.timeline import DAY, HOUR, Steps
from tests.support.sites import (
    CHICAGO,
    EVENING,
    MARKET,
    charger,
    iso,
    make_site,
    site_text,
    write_nights,
    write_series,
)

STEPS = Steps(EVENING, HOUR, 10 * 24)


def load_kw(moment):
    return generated.load_kw(moment, CHICAGO, 10, 0)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture
def files(tmp_path):
    (tmp_path / "site.toml").write_text(site_text())
    write_series(tmp_path / "load.csv", "load_kw", load_kw, EVENING, EVENING + 12 * DAY, HOUR)
    return tmp_path / "load.csv", "--site", tmp_path / "site.toml", "--kind", "load"


def test_scores_agree_with_the_trace(files, tmp_path):
    window = "--from", "2026-05-13", "--to", "2026-05-16"
    result = json.loads(run("forecast", *files, *window, "--json", "--trace", tmp_path / "t.csv"))
    header, *rows = (line.split(",") for line in (tmp_path / "t.csv").read_text().splitlines())
    assert header == ["time", "forecast"] and rows[0][0] == "2026-05-13T00:00:00-05:00"
    moments = EVENING + 8 * DAY + 6 * HOUR + HOUR * np.arange(72)
    misses = [float(row[1]) - load_kw(t) for row, t in zip(rows, moments, strict=True)]
    first = result["horizons"][0]
    assert [horizon["minutes"] for horizon in result["horizons"]] == [60, 360, 1440]
    assert first["model"]["mae"] == pytest.approx(np.abs(misses).mean(), abs=1e-5)
    assert list(first["naive"]) == ["persistence", "yesterday", "last-week"]
    assert first["naive"]["yesterday"]["mase"] == 1


@pytest.mark.parametrize("model", ["persistence", "yesterday", "last-week"])
def test_a_naive_model_scores_as_its_own_baseline(files, model):
    result = json.loads(run("forecast", *files, "--model", model, "--from", "2026-05-13", "--json"))
    assert all(horizon["model"] == horizon["naive"][model] for horizon in result["horizons"])


@pytest.mark.parametrize(
    ("kind", "model"),
    [("load", "default"), ("pv", "fl-aelm"), ("price", "default"), ("price", "wls-es")],
)
def test_no_model_sees_the_future(kind, model):
    values = np.array([load_kw(moment) for moment in STEPS.starts])
    values[100:130] = np.nan
    dataset, window = Dataset(kind, make_site(MARKET), STEPS, values), range(STEPS.count)
    changed = replace(dataset, values=np.append(values[:200], 3 * values[200:]))
    before, after = (score(each, model, window)[1] for each in (dataset, changed))
    assert np.array_equal(before[:201], after[:201]) and not np.array_equal(before, after)


def test_prices_are_reported_in_the_files_unit():
    prices = np.array([generated.price_per_kwh(moment, CHICAGO) for moment in STEPS.starts])
    per_kwh = Dataset("price", make_site(MARKET), STEPS, prices)
    per_mwh = Dataset("price", make_site(MARKET + 'unit = "per_mwh"\n'), STEPS, 1000 * prices)
    small, large = (score(each, "default", range(200, 240))[1] for each in (per_kwh, per_mwh))
    assert large == pytest.approx(1000 * small)


def test_stays_become_power_and_cars(tmp_path):
    dataset = read_dataset(write_nights(tmp_path / "stays.csv", kwh=20), "ev", make_site(charger()))
    assert dataset.values.sum() / 4 == pytest.approx(60) and dataset.values.max() == 8
    assert dataset.cars.sum() / 4 == 3 * 13


def test_weather_is_read_and_the_table_printed(files, tmp_path):
    rows = "".join(f"{iso(t)},{16 + load_kw(t)},\n" for t in STEPS.starts)
    (tmp_path / "weather.csv").write_text("time,temp_c,ghi_w_m2\n" + rows)
    with_weather = run("forecast", *files, "--weather", tmp_path / "weather.csv")
    assert "24 h ahead" in with_weather and with_weather != run("forecast", *files)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--model", "fl-aelmm"], 'did you mean "fl-aelm"'),
        (["--model", "wls-sma"], "for --kind price"),
        (["--from", "2030-01-01"], "the file runs from 2026-05-04"),
        (["--weather", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_input_is_explained(files, options, message):
    with pytest.raises(InputError, match=message):
        run("forecast", *files, *options)


def test_the_study_compares_every_model_by_month(files):
    write_series(files[0], "load_kw", load_kw, EVENING + 16 * DAY, EVENING + 32 * DAY, HOUR)
    result = json.loads(run("study", "forecast", *files, "--runs", 1, "--json"))
    assert list(result["months"]) == ["2026-06"]
    assert {*VARIANTS, "linear", "svm", "gaussian-process"} < set(result["mean_rmse"])
    assert result["mean_rmse"]["fl-aelm"] < result["mean_rmse"]["persistence"]


def test_the_study_says_what_it_lacks(files, monkeypatch):
    with pytest.raises(InputError, match="a month to train on"):
        run("study", "forecast", *files)
    monkeypatch.setattr("edge.studies.extras.find_spec", lambda name: None)
    with pytest.raises(InputError, match="needs scikit-learn"):
        run("study", "forecast", *files)
