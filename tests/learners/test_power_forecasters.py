import pickle
from datetime import date
from functools import cache

import numpy as np
import pytest

from edge.learners.forecaster import Surroundings
from edge.learners.power.forecaster import power_forecaster
from edge.simulation import generated
from edge.timeline import DAY, HOUR, Steps, midnight, stamp
from tests.support.sites import CHICAGO, make_site

SITE = make_site(latitude=41.9, longitude=-87.6)
START = midnight(date(2026, 5, 4), CHICAGO)
KINDS = ["pv", "load", "ev"]


@cache
def value_at(kind, moment):
    if kind == "pv":
        return generated.solar_kw(moment + 450, 41.9, -87.6, 10, 0)
    kw = generated.load_kw(moment, CHICAGO, 10, 0)
    return kw if kind == "load" else kw * (8 <= stamp(moment, CHICAGO).hour < 13)


def trained(kind, days, site=SITE, seconds=900):
    forecaster = power_forecaster(kind, site, seconds, Surroundings())
    for moment in range(START, START + days * DAY, seconds):
        forecaster.learn(moment, value_at(kind, moment))
    return forecaster


def walk(kind, values, lead, surroundings=None, reveal=lambda moment, index: None):
    """Hourly. Rows of actual, mean, low and high, from the second half."""
    forecaster, rows = power_forecaster(kind, SITE, HOUR, surroundings or Surroundings()), []
    for index, value in enumerate(values[:-lead]):
        moment = START + index * HOUR
        if index > len(values) // 2:
            forecast = forecaster.predict(Steps(moment, HOUR, lead))
            rows.append([values[index + lead - 1], *(part[-1] for part in forecast)])
        reveal(moment, index)
        forecaster.learn(moment, value)
    return np.array(rows).T


def rmse(rows):
    return np.sqrt(np.mean((rows[0] - rows[1]) ** 2))


def assert_sane(forecast, most=40):
    mean, low, high = forecast
    assert ((low >= 0) & (low <= mean) & (mean <= high) & (mean <= most) & (high < 4 * most)).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("site", [SITE, make_site()], ids=["located", "nowhere"])
def test_sane_from_the_first_sample_and_after_any_gap(kind, site):
    forecaster, moment = power_forecaster(kind, site, 900, Surroundings()), START + 10 * HOUR
    for gap in [900] * 110 + [5 * HOUR, 900, 3 * DAY, 900, 200 * DAY, 900, 900]:
        assert_sane(forecaster.predict(Steps(moment, 900, 192)))
        forecaster.learn(moment, value_at(kind, moment))
        moment += gap
    assert_sane(forecaster.predict(Steps(moment, 900, 8 * 96)))


def test_an_absurd_reading_does_little_harm():
    forecaster = trained("load", 2)
    forecaster.learn(START + 2 * DAY, 4e6)
    assert_sane(forecaster.predict(Steps(START + 2 * DAY + 900, 900, 96)), most=100)


def test_one_sample_of_load_is_carried_forward():
    forecaster = power_forecaster("load", SITE, 60, Surroundings())
    forecaster.learn(START, 3.0)
    assert forecaster.predict(Steps(START + 60, 60, 1440)).mean == pytest.approx(3)


@pytest.mark.parametrize("site", [SITE, make_site()], ids=["located", "nowhere"])
def test_solar_is_zero_at_night(site):
    forecast = trained("pv", 3, site).predict(Steps(START + 3 * DAY, 900, 96))
    assert not forecast.high[:16].any() and not forecast.high[-8:].any()
    assert forecast.mean[52] > 2


@pytest.mark.parametrize("kind", KINDS)
def test_a_restored_forecaster_carries_on_identically(kind):
    original, copy = trained(kind, 2), trained(kind, 0)
    saved = pickle.dumps(original.state())
    copy.restore(pickle.loads(saved))
    for moment in range(START + 2 * DAY, START + 2 * DAY + 12 * HOUR, 900):
        for forecaster in (original, copy):
            forecaster.learn(moment, value_at(kind, moment))
    ahead = Steps(moment + 900, 900, 96)
    assert np.array_equal(original.predict(ahead), copy.predict(ahead))
    assert len(saved) == len(pickle.dumps(original.state())) < 300_000


def test_a_state_that_does_not_fit_changes_nothing():
    forecaster, ahead = trained("load", 1), Steps(START + DAY, 900, 96)
    before, fresh = forecaster.predict(ahead), trained("load", 0).state()
    others = [trained("ev", 0).state(), trained("load", 0, seconds=HOUR).state()]
    for state in [{}, fresh | {"band": None}, *others]:
        with pytest.raises((KeyError, ValueError)):
            forecaster.restore(state)
    assert np.array_equal(forecaster.predict(ahead), before)


@pytest.mark.parametrize("kind", ["pv", "load"])
@pytest.mark.parametrize("lead", [1, 24])
def test_beats_the_naive_forecast_with_a_band_that_holds_eight_in_ten(kind, lead):
    values = np.array([value_at(kind, START + hour * HOUR) for hour in range(40 * 24)])
    actual, _, low, high = rows = walk(kind, values, lead)
    assert rmse(rows) < 0.95 * rmse([actual[lead:], actual[:-lead]])
    assert 0.72 < ((low <= actual) & (actual <= high))[high > 0].mean() < 0.88


def test_a_holiday_is_forecast_as_a_free_day():
    forecaster = power_forecaster("load", SITE, HOUR, Surroundings())
    memorial_day = START + 21 * DAY
    for moment in range(START, memorial_day, HOUR):
        forecaster.learn(moment, 10.0 if stamp(moment, CHICAGO).weekday() < 5 else 2.0)
    mean = forecaster.predict(Steps(memorial_day, HOUR, 48)).mean
    assert mean[[12, 36]] == pytest.approx([2, 10], abs=1)


@pytest.mark.parametrize(("kind", "name"), [("pv", "ghi_w_m2"), ("load", "temp_c")])
def test_weather_improves_the_day_ahead(kind, name):
    values = np.array([value_at(kind, START + hour * HOUR) for hour in range(20 * 24)])
    weather, surroundings = 90 * values if kind == "pv" else 16 + values, Surroundings()

    def reveal(moment, index):
        getattr(surroundings, name).put(moment + DAY, HOUR, weather[index + 24])

    assert rmse(walk(kind, values, 24, surroundings, reveal)) < rmse(walk(kind, values, 24)) / 2


def test_cars_connected_foretell_charging():
    cars, surroundings = np.random.default_rng(0).poisson(3, 20 * 24) * 1.0, Surroundings()
    values = 7 * np.roll(cars, 1)

    def reveal(moment, index):
        surroundings.cars_connected.put(moment, HOUR, cars[index])

    assert rmse(walk("ev", values, 1, surroundings, reveal)) < rmse(walk("ev", values, 1)) / 2
