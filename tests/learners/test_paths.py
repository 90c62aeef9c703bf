import numpy as np
import pytest

from edge.common.series import Series
from edge.learners.forecaster import Forecast
from edge.learners.paths import ErrorPaths, PricePaths
from edge.timeline import DAY, HOUR, Steps

PAST, AHEAD = Steps(0, HOUR, 35 * 24), Steps(35 * DAY + 5 * HOUR, HOUR, 24)
OUTLOOK = Forecast(*np.outer([2, 1, 3], np.ones(24)))
RANDOM = np.random.default_rng(0)


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


@pytest.mark.parametrize("known", [RANDOM.normal(size=PAST.count), np.full(PAST.count, np.nan)])
def test_paths_start_together_and_spread_about_the_forecast_even_with_no_history(known):
    paths = ErrorPaths(PAST, known).around(OUTLOOK, AHEAD)
    assert paths[:, 0] == pytest.approx(2)
    assert paths.mean(axis=0) == pytest.approx(2)
    assert abs(paths[:, 1:] - 2).mean() == pytest.approx(0.9, rel=0.2)


def test_errors_last_as_long_as_they_did_and_signals_go_wrong_together():
    by_day = RANDOM.normal(size=35).repeat(24)
    load, solar, noise = (
        ErrorPaths(PAST, days + 0.2 * RANDOM.normal(size=PAST.count)).around(OUTLOOK, AHEAD)
        for days in (by_day, -by_day, 0)
    )
    assert (
        correlation(load[:, 20], load[:, 23]) > 0.8 > 0.5 > correlation(noise[:, 20], noise[:, 23])
    )
    assert correlation(load[:, 22], solar[:, 22]) < -0.8


def test_a_price_that_is_known_is_the_same_on_every_path():
    known = Forecast(*np.tile([0.1, -3, 90], (3, 8)))
    prices = Series(HOUR, 40 * DAY)
    for start in PAST.starts:
        prices.put(start, HOUR, RANDOM.normal(0.1, 0.02))
    paths = PricePaths(PAST, prices).around(known, AHEAD)
    assert paths == pytest.approx(np.tile(known.mean, (len(paths), 1)))
