"""Each of the four learners takes its samples from a real broker."""

import numpy as np

from edge.learners.price.adjuster import SiteAdjuster
from edge.storage.database import HistoryRow
from edge.storage.lines import lines
from edge.timeline import DAY, HOUR, MINUTE
from tests.support.live import running, until
from tests.support.sites import GRID, MARKET, charger, make_site


def site(mosquitto, tmp_path):
    return make_site(MARKET, GRID, charger(routine='"learned"'), mosquitto.table, folder=tmp_path)


async def test_fl_aelm_changes_with_each_interval(mosquitto, tmp_path):
    async with running(site(mosquitto, tmp_path)) as live:
        stream, weights = live.control.core.learning.signals["load"], []
        for power_kw in (1, 3, 2, 5, 4):
            await live.other.car(plugged=False)
            await live.other.send("telemetry/grid/main", power_kw=power_kw)
            await live.control.settle()
            count = len(live.other.all("forecast/load"))
            await live.clock.advance(15 * MINUTE)
            await until(lambda count=count: len(live.other.all("forecast/load")) > count)
            weights.append(stream.state()["forecaster"]["regression"]["weights"])
        assert live.other.all("forecast/load")[-1]["model"] == "fl-aelm"
        assert not np.array_equal(weights[-1], weights[-2])


async def test_the_adjuster_judges_each_price_and_again_when_it_comes_into_force(
    mosquitto, tmp_path
):
    async with running(site(mosquitto, tmp_path)) as live:
        other, market = live.other, live.control.core.market

        async def price(per_kwh, hours):
            time = other.iso(hours * HOUR)
            await other.send("telemetry/price/feed", time=time, per_kwh=per_kwh, minutes=60)
            return await other.expect("adjuster", per_kwh=per_kwh)

        await other.car()
        for hours in range(-20, 0):
            await price(0.1 + 0.01 * (hours % 2) + hours * 1e-5, hours)
        counts = market.adjuster.prices.n, market.adjusters["garage"].state()[0]
        assert (await price(0.9, 0))["verdict"] == "high"
        after = market.adjuster.prices.n, market.adjusters["garage"].state()[0]
        assert np.subtract(after, counts).tolist() == [1, 1]
        assert (await price(0.01, 1))["verdict"] == "low"
        assert (await price(0.105, 2))["verdict"] == "usual"
        await live.clock.advance(HOUR)
        assert (await other.expect("adjuster", per_kwh=0.01))["verdict"] == "low"


def test_verdicts_are_stored_in_influxdb():
    json = '{"time": "1970-01-01T00:00:01Z", "per_kwh": 0.9, "verdict": "high"}'
    (line,) = lines("home", HistoryRow(0, "adjuster", json))
    assert line == 'adjuster,site=home per_kwh=0.9,verdict="high" 1000000000'


def test_one_spike_does_not_hide_what_is_unusual_and_old_prices_are_forgotten():
    adjuster = SiteAdjuster()
    for hour in range(48):
        adjuster.learn_one(hour * HOUR, 15 if hour == 30 else 0.1 + 0.02 * (hour % 2))
    assert [adjuster.predict_one(price) for price in (0.05, 0.11, 0.2)] == ["low", "usual", "high"]
    for hour in range(5 * 24):
        adjuster.learn_one(2 * DAY + hour * HOUR, 0.2 + 0.02 * (hour % 2))
    assert [adjuster.predict_one(price) for price in (0.11, 0.21)] == ["low", "usual"]


async def test_the_tail_detector_and_the_habits_change_with_one_reading(mosquitto, tmp_path):
    async with running(site(mosquitto, tmp_path)) as live:
        core = live.control.core
        for amps in (0, *[32] * 6):
            await live.other.car(amps)
            await live.control.settle()
            await live.clock.advance(MINUTE)
        assert (core.uptakes.detectors["garage"].phase, len(core.routines.habits.stays)) == (
            "pilot",
            0,
        )
        await live.clock.advance(20)
        await live.other.car(20)
        await live.control.settle()
        assert core.uptakes.detectors["garage"].ceiling_amps == 20
        await live.other.car(plugged=False)
        await until(lambda: len(core.routines.habits.stays) == 1)
