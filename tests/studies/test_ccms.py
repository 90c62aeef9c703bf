"""The CCMS study: its stays, its rules, its arithmetic and its command."""

import json
from datetime import date

import numpy as np
import pytest
from typer.testing import CliRunner

from edge.cli import app
from edge.controllers.optimisation.cheapest import cheapest_steps
from edge.errors import InputError
from edge.files.reader import Reader
from edge.studies.ccms import rules
from edge.studies.ccms.prices import generated_history, read_history
from edge.studies.ccms.run import run_study
from edge.studies.ccms.scores import Purchases, score
from edge.studies.ccms.stays import SOC_DISTRIBUTIONS, SOC_PER_STEP, draw_socs, draw_stay
from edge.timeline import DAY, HOUR, midnight, stamp
from tests.support.sites import CHICAGO, write_series

MAY = midnight(date(2026, 5, 1), CHICAGO)


def study(*arguments):
    command = ["study", "ccms", "--runs", "2", *map(str, arguments)]
    return CliRunner().invoke(app, command, catch_exceptions=False).stdout


def hourly_prices(folder, price_at, days=12):
    return write_series(folder / "p.csv", "price", price_at, MAY, MAY + days * DAY, HOUR)


@pytest.mark.parametrize(
    ("name", "mean"), list(zip(SOC_DISTRIBUTIONS, [0.5, 0.5, 0.343, 0.373], strict=True))
)
def test_states_of_charge_follow_their_distribution_within_a_battery(name, mean):
    socs = draw_socs(name, np.random.default_rng(0), 20_000)
    assert socs.min() > 0 and socs.max() < 1
    assert socs.mean() == pytest.approx(mean, abs=0.005)


def test_the_routine_keeps_to_the_wall_clock_on_the_night_that_it_goes_back():
    random = np.random.default_rng(0)
    stays = [draw_stay(date(2026, 10, 31), CHICAGO, random) for _ in range(3000)]
    times = [[stamp(moment, CHICAGO) for moment in (stay.start, stay.end)] for stay in stays]
    hours = np.array([[time.hour + time.minute / 60 for time in pair] for pair in times])
    assert hours.mean(axis=0) == pytest.approx([18, 7], abs=0.15)
    assert np.corrcoef(hours.T)[0, 1] > 0.3
    assert max(stay.count for stay in stays) <= 288


@pytest.mark.parametrize("needed", [1, 10, 35, 40, 50])
def test_making_up_is_the_strategy_that_schedules_again_at_each_step(needed):
    random = np.random.default_rng(needed)
    for _ in range(20):
        forecast = random.integers(8, size=40).astype(float)
        verdicts = rules.verdicts_on(random.standard_t(2, 40))
        expected = []
        for step, verdict in enumerate(verdicts):
            ahead = forecast[step:].copy()
            ahead[0] = {"low": -np.inf, "usual": ahead[0], "high": np.inf}[verdict]
            expected.append(cheapest_steps(ahead, np.ones(len(ahead)), needed - sum(expected))[0])
        assert rules.making_up(rules.cheaper_later(forecast), verdicts, needed).tolist() == expected
        assert sum(expected) == min(needed, 40)


def test_the_papers_adjuster_stops_when_low_prices_have_filled_the_car():
    chosen = rules.dropping(np.array([0.0, 0, 1, 1]), ["low", "usual", "usual", "low"], 2)
    assert chosen.tolist() == [1, 0, 1, 0]


def test_a_stay_that_costs_about_nothing_is_pooled_but_left_out_of_the_mean():
    steps = np.full(3, 10.0)
    unmanaged = Purchases(steps, np.array([1, 2, 1e-6]))
    result = score(Purchases(steps, np.array([0.5, 1.5, -0.5])), unmanaged, np.full(3, 0.5))
    assert result.pooled_saving_percent == pytest.approx(50, abs=0.01)
    assert (result.mean_saving_percent, result.stays_left_out) == (pytest.approx(37.5), 1)


def test_energy_not_bought_is_an_error_in_the_state_of_charge_and_no_saving():
    unmanaged = Purchases(np.array([20.0, 20]), np.array([2.0, 2]))
    bought = Purchases(np.array([20.0, 0]), np.array([2.0, 0]))
    result = score(bought, unmanaged, np.full(2, 1 - 20 * SOC_PER_STEP))
    assert (result.pooled_saving_percent, result.mean_saving_percent) == (0, 0)
    assert result.soc_error_percent == pytest.approx(100 * 10 * SOC_PER_STEP)
    assert result.short_stays_percent == 50


def test_only_the_papers_adjuster_leaves_cars_short_and_no_full_charge_beats_the_optimum():
    results = run_study(generated_history(12, CHICAGO, 0), 15, 0)
    for case in results.distributions.values():
        for scores in case.models.values():
            assert scores["dropping"].soc_error_percent > 0
            for full in (scores["schedule"], scores["making_up"]):
                assert full.short_stays_percent == 0
                assert 0 < full.pooled_saving_percent < case.optimum.pooled_saving_percent


def test_a_day_that_repeats_is_scheduled_perfectly_in_the_files_unit(tmp_path):
    path = hourly_prices(tmp_path, lambda t: 20 if stamp(t, CHICAGO).hour < 5 else 100)
    options = "--unit", "per_mwh", "--site-timezone", "America/Chicago", "--json"
    results = json.loads(study("--prices", path, *options))
    case = results["distributions"]["normal"]
    assert (results["data"]["prices"], results["nights"]) == (str(path), 10)
    assert 0.08 < case["unmanaged_per_kwh"] < 0.1001
    assert case["models"]["seasonal-naive"]["schedule"] == pytest.approx(case["optimum"])
    assert results["mase"]["ols-es"] == {"pooled": None, "median": None}


def test_free_power_has_no_percentage_saving(tmp_path):
    text = study("--prices", hourly_prices(tmp_path, lambda _: 0), "--site-timezone", "UTC")
    assert "- / -" in text and "leave out 2 stays" in text and "nan" not in text


def test_no_night_is_drawn_beside_a_gap(tmp_path):
    path = hourly_prices(tmp_path, lambda t: "" if stamp(t, CHICAGO).day == 6 else 1)
    assert [day.day for day in read_history(path, CHICAGO, Reader()).days] == [
        *(2, 3, 4),
        *(8, 9, 10, 11),
    ]


def test_generated_prices_are_named_and_the_seed_decides_the_figures():
    text = study()
    assert text.startswith("Data: prices generated")
    assert text == study("--seed", 0)
    assert text.splitlines()[1:] != study("--seed", 1).splitlines()[1:]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "needs --site-timezone"),
        (["--site-timezone", "Chicago"], "--site-timezone: .* is unknown"),
        (["--site-timezone", "UTC", "--unit", "per_gwh"], "per_mwh"),
        (["--site-timezone", "UTC"], "three whole days"),
    ],
)
def test_bad_input_is_explained(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        study("--prices", hourly_prices(tmp_path, lambda _: 1, days=2), *options)
