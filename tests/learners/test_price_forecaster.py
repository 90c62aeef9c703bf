import numpy as np
import pytest

from edge.learners.price.forecaster import PriceForecaster
from edge.simulation import generated
from edge.timeline import DAY, HOUR, Steps
from tests.support.sites import CHICAGO, EVENING, make_site

STARTS = range(EVENING - 30 * DAY, EVENING, 300)
PRICES = np.array([generated.price_per_kwh(start, CHICAGO, seed=7) for start in STARTS])
TOMORROW = Steps(EVENING, 300, 288)


def taught(pairs):
    forecaster = PriceForecaster(make_site(), 300)
    for start, price in pairs:
        forecaster.learn(start, price)
    return forecaster


def test_it_beats_the_naive_forecasts_and_its_band_holds_about_eight_in_ten():
    forecaster, rows = taught([]), []
    for now, (start, price) in enumerate(zip(STARTS[:-36], PRICES, strict=False)):
        forecaster.learn(start, price)
        if now > 14 * 288 and now % 7 == 0:
            forecast = forecaster.predict(Steps(start + 3 * HOUR, 300, 1))
            rows.append([PRICES[now + 36], price, PRICES[now + 36 - 288], *np.ravel(forecast)])
    actual, newest, yesterday, mean, low, high = np.transpose(rows)
    assert np.std(actual - mean) < 0.85 * min(np.std(actual - newest), np.std(actual - yesterday))
    assert 0.7 < np.mean((low <= actual) & (actual <= high)) < 0.9


def test_the_expected_price_counts_the_spikes_that_the_median_ignores():
    random = np.random.default_rng(0)
    is_evening = (np.array(STARTS) - EVENING) % DAY < 3 * HOUR
    spikes = is_evening & (random.random(len(STARTS)) < 0.05)
    prices = 0.03 + 0.005 * random.normal(size=len(STARTS)) + 0.3 * spikes
    mean = taught(zip(STARTS, prices, strict=True)).predict(TOMORROW).mean
    assert mean[12:24].mean() > 0.035 > mean[120:200].mean() > 0.025


@pytest.mark.parametrize("count", [1, 2, 100, 300, 700])
@pytest.mark.parametrize("level", [0.0, -0.02, 55.0])
def test_flat_prices_give_a_flat_forecast_from_the_first_sample(count, level):
    forecast = taught((start, level) for start in STARTS[-count:]).predict(TOMORROW)
    np.testing.assert_allclose(forecast, level, atol=1e-6)


@pytest.mark.parametrize("days_silent", [0, 3, 60])
def test_the_forecast_carries_on_through_gaps_and_after_prices_stop(days_silent):
    patchy = [pair for n, pair in enumerate(zip(STARTS, PRICES, strict=True)) if n % 700 > 90]
    forecast = taught(patchy).predict(Steps(EVENING + days_silent * DAY, 300, 7 * 288))
    assert ((forecast.mean > -0.02) & (forecast.mean < 0.3) & (forecast.low < forecast.high)).all()


def test_neither_the_order_of_arrival_nor_a_restart_changes_the_forecast():
    pairs = list(zip(STARTS, PRICES, strict=True))
    in_order, shuffled, restored = taught(pairs), taught(pairs[-5:]), taught([])
    shuffled.predict(TOMORROW)
    for pair in pairs[-6::-1]:
        shuffled.learn(*pair)
    restored.restore(in_order.state())
    for other in (shuffled, restored):
        np.testing.assert_allclose(other.predict(TOMORROW), in_order.predict(TOMORROW))


def test_a_price_published_ahead_is_its_own_forecast():
    forecaster = taught(zip(STARTS, PRICES, strict=True))
    forecaster.learn_interval(EVENING + HOUR, HOUR, 0.5)
    assert set(np.array(forecaster.predict(TOMORROW))[:, 12:24].flat) == {0.5}
