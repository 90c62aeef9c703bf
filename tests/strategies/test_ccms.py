import numpy as np
import pytest

from edge.common.series import Series
from edge.controllers.optimisation.cheapest import cheapest_steps
from edge.learners.price import ccms
from edge.learners.price.adjuster import RtpAdjuster
from edge.timeline import DAY, HOUR
from tests.support.bench import Bench
from tests.support.sites import CHICAGO, EVENING, MARKET, charger

K = np.arange(288.0)
NOISE = np.random.default_rng(0).normal(size=288)


def test_the_weighted_trend_is_true_weighted_least_squares():
    prices, weights = 0.02 * K + NOISE, 1 / (1 + K)
    expected = np.polyval(np.polyfit(K, prices, 1, w=np.sqrt(weights)), np.arange(576))
    np.testing.assert_allclose(ccms.trend(prices, weights), expected)


def test_a_spike_tilts_the_ordinary_trend_but_not_the_weighted_one():
    prices = 3 + 0.1 * NOISE + 300 * (K == 280)
    assert ccms.trend(prices, ccms.equal_weights(prices))[-1] > 10
    assert ccms.trend(prices, ccms.inverse_variances(prices))[-1] == pytest.approx(3, abs=0.1)


def test_the_smoothers_match_their_definitions():
    smooth = [NOISE[0]]
    for value in NOISE[1:]:
        smooth.append(0.1 * value + 0.9 * smooth[-1])
    np.testing.assert_allclose(ccms.exponential_smoothing(NOISE, 0.1), smooth)
    means = [NOISE[max(k - 2, 0) : k + 3].mean() for k in range(288)]
    np.testing.assert_allclose(ccms.moving_average(NOISE, 5), means)


@pytest.mark.parametrize("name", ccms.MODELS)
def test_a_flat_day_forecasts_itself(name):
    model = ccms.MODELS[name]
    np.testing.assert_allclose(model.next_days(np.full(288, 0.03), model.candidates), 0.03)


def test_mase_is_error_over_the_naive_forecasts():
    assert ccms.mase(np.array([1.0, 2]), np.array([2.0, 2]), np.array([3.0, 4])) == 0.25


def test_cross_validation_smooths_noise_and_keeps_detail_that_repeats():
    noise = np.random.default_rng(1).normal(size=(13, 288))
    for days, window in [(noise, 97), (20 * np.sin(K * np.pi / 16) + noise, 7)]:
        chosen = ccms.cross_validate(ccms.MODELS["ols-sma"], days[:-1], days[1:], days[:-1])
        assert chosen == window


@pytest.mark.parametrize(("weekday", "days_back"), [(0, 1), (1, 7), (2, 7), (3, 1), (6, 1)])
def test_the_reference_day_is_last_weeks_on_tuesdays_and_wednesdays(weekday, days_back):
    prices, arrival = Series(300, 40 * DAY), EVENING + weekday * DAY
    for back in range(10, 0, -1):
        prices.put(arrival - back * DAY, DAY, back)
    assert set(ccms.forecast_day("seasonal-naive", prices, arrival, 300, CHICAGO)) == {days_back}


@pytest.mark.parametrize(("soc", "intervals"), [(0.25, 85), (0.5, 57), (0.75, 29)])
def test_the_intervals_needed_are_the_papers(soc, intervals):
    chosen = cheapest_steps(NOISE[:132], np.full(132, 10 / 12), (1 - soc) * 80 / 0.85)
    assert chosen.sum() == intervals
    assert NOISE[:132][chosen == 1].max() < NOISE[:132][chosen == 0].min()


def test_the_adjuster_is_the_same_after_a_restart():
    adjuster, restored = RtpAdjuster(), RtpAdjuster()
    for price in NOISE[:20]:
        adjuster.learn_one(price)
    restored.restore(adjuster.state())
    assert restored.state() == pytest.approx((20, NOISE[:20].mean(), NOISE[:20].var(ddof=1)))


def night(strategy, surprise):
    """Yesterday was cheap from 22:00 to 00:00. Tonight is the same, but for `surprise`."""
    bench = Bench(MARKET, charger(), strategy=strategy)

    def usual(start):
        return 0.03 if 4 * HOUR <= (start - EVENING) % DAY < 6 * HOUR else 0.04

    for start in range(EVENING - DAY, EVENING, 300):
        bench.price(usual(start), start)

    def publish():
        if (minute := round(bench.now.utc - EVENING) // 60) % 5 == 0:
            bench.price(surprise.get(minute, usual(bench.now.utc)))

    bench.car()
    bench.request(hours=8, energy_kwh=8)
    amps = bench.run(8, publish)
    assert bench.stay().delivered_kwh == pytest.approx(8, abs=0.15)
    return amps


def test_ccms_keeps_to_the_cheap_intervals_of_its_forecast():
    amps = night("ccms", {180: -1, 300: 9})
    assert sum(amps[:240]) == sum(amps[360:]) == 0
    assert amps[300] == 32


def test_the_adjuster_takes_a_low_outlier():
    assert night("ccms-adjusted", {180: -1})[179:186] == [0, 32, 32, 32, 32, 32, 0]


def test_the_adjuster_drops_a_high_outlier_and_makes_the_energy_up():
    assert night("ccms-adjusted", {300: 9})[299:305] == [32, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("strategy", ["ccms", "ccms-adjusted"])
def test_prices_published_ahead_are_used(strategy):
    bench = Bench(MARKET, charger(), strategy=strategy)
    for hour in range(8):
        bench.price(0.01 if hour == 5 else 0.05, EVENING + hour * HOUR, minutes=60)
    bench.car()
    bench.request(hours=8, energy_kwh=8)
    assert bench.run(8) == [0] * 300 + [32] * 60 + [0] * 120
