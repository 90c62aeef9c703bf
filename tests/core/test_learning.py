"""The forecasters as parts of the gateway."""

import math
import time
from datetime import UTC, datetime

import pytest

from edge import topics
from edge.controllers import reports
from edge.controllers.core import persistence
from edge.errors import InputError, Refusal
from edge.gateway.warm_start import warm_start
from edge.messages import Reset
from edge.runtime.clock import SteppedClock
from edge.simulation import generated
from edge.timeline import DAY, HOUR, Now, Steps, stamp
from tests.support.bench import Bench
from tests.support.live import running, tidewatt
from tests.support.sites import (
    BATTERY,
    CHEAP_NIGHTS,
    CHICAGO,
    EVENING,
    GRID,
    MARKET,
    charger,
    make_site,
    site_text,
    write_prices,
    write_series,
)

ROOF = '[[meters]]\nid = "roof"\nrole = "solar"\n'
HOUSE = '[[meters]]\nid = "house"\nrole = "load"\n'


def learned(bench, signal):
    (mean,) = bench.core.learning.signals[signal].history.over(Steps(EVENING, 900, 1))
    return None if math.isnan(mean) else mean


def test_cars_batteries_and_solar_in_the_grid_reading_are_not_learned_as_load():
    bench = Bench(charger(), BATTERY, GRID, ROOF)
    bench.meter(9)
    assert learned(bench, "load") is None
    bench.car(32)
    bench.battery(0.5, 2)
    bench.meter(3, kind=topics.SOLAR, name="roof")
    bench.meter(8.5)
    assert (learned(bench, "load"), learned(bench, "charging")) == (1.5, 8)


def test_a_load_meter_that_also_sees_the_cars_can_say_so():
    bench = Bench(charger(), HOUSE + "includes_chargers = true\n")
    bench.car(32)
    bench.meter(9, kind=topics.LOAD, name="house")
    assert learned(bench, "load") == 1


def test_curtailment_is_not_learned_as_weak_sun():
    bench = Bench(GRID, ROOF, export_limit_kw=2)
    for grid_kw, solar_kw, curtailed in [(-1, 5, False), (-2, 3, False), (0, 1, True)]:
        bench.meter(grid_kw)
        bench.meter(solar_kw, kind=topics.SOLAR, name="roof", curtailed=curtailed)
    assert learned(bench, "solar") == 5


def test_a_forecast_comes_with_its_error_survives_a_restart_and_can_be_reset():
    bench = Bench(GRID)
    for _ in range(5 * 96):
        bench.meter(generated.load_kw(bench.now.utc, CHICAGO, 1, seed=0))
        bench.wait(900)
        forecast = reports.forecast(bench.core, "load", bench.now.utc)
    assert len(forecast.values) * forecast.minutes >= 24 * 60
    assert 0 < forecast.mae < forecast.naive_mae

    again = Bench(GRID, start=bench.now.utc)
    assert (
        persistence.restore(
            again.core,
            persistence.save_learners(bench.core) | persistence.save_forecasters(bench.core),
        )
        == []
    )
    assert reports.forecast(again.core, "load", bench.now.utc) == forecast
    again.send(topics.RESET, "load", Reset(stamp(bench.now.utc)))
    assert reports.forecast(again.core, "load", bench.now.utc) is None


def test_nothing_is_learned_or_planned_until_the_clock_is_set():
    routine = '[{departure = "07:00", energy_kwh = 16}]'
    tables = CHEAP_NIGHTS, MARKET, charger(routine=routine), GRID
    bench = Bench(*tables, start=EVENING - 9 * DAY, not_before=EVENING - DAY)
    bench.car()
    bench.meter(1)
    with pytest.raises(Refusal):
        bench.price(1)
    assert (bench.amps(), learned(bench, "load")) == (32, None)
    assert "clock" in bench.alerts()

    bench.now = Now(EVENING, bench.now.mono + 1)
    bench.car()
    assert (bench.amps(), bench.stay().delivered_kwh) == (0, 0)
    assert bench.stay().request.departure == EVENING + 13 * HOUR


async def test_a_gateway_that_boots_before_its_last_write_knows_its_clock_is_wrong(tmp_path):
    site = make_site(GRID, folder=tmp_path, broker_port=0)
    async with running(site) as live:
        await live.other.send("telemetry/grid/main", power_kw=1)
        await live.control.settle()
    for boot in (EVENING - 2 * DAY, datetime(1980, 1, 1, tzinfo=UTC).timestamp()):
        async with running(site, SteppedClock(boot)) as live:
            assert not live.control.core.knows_date(live.clock.now())


async def test_warmed_forecasters_publish_at_once_and_a_reset_lasts(mosquitto, tmp_path):
    site = make_site(MARKET, GRID, mosquitto.table, folder=tmp_path)
    load = write_series(tmp_path / "l.csv", "load_kw", lambda _: 3, EVENING - 9 * DAY, EVENING)
    files = {"price": write_prices(tmp_path / "p.csv", days=0), "load": load}
    warm_start(site, files, [], Now(EVENING, 0))
    async with running(site) as live:
        await live.clock.advance(1)
        assert (await live.other.expect("forecast/load"))["values"][40] == pytest.approx(3, abs=0.1)
        price = await live.other.expect("forecast/price")
        assert price["low"][40] < price["values"][40] < price["high"][40]
        with pytest.raises(InputError, match="another gateway"):
            warm_start(site, files, [], Now(EVENING, 0))
        await live.other.send("reset/price")
        await live.control.settle()
    async with running(site) as live:
        assert live.control.core.market.prices.end == 0
        assert live.control.core.learning.signals["load"].history.end == EVENING


def test_the_learn_command_says_what_it_did_or_why_not(tmp_path):
    site, now = tmp_path / "site.toml", int(time.time()) // 900 * 900
    site.write_text(site_text(GRID))
    load = write_series(tmp_path / "l.csv", "load_kw", lambda _: 3, now - DAY, now)
    assert "load: learned 96 intervals" in tidewatt("learn", site, "--load", load).stdout
    assert 'did you mean "load"?' in tidewatt("learn", site, "--reset", "laod").stderr
    assert "nothing that measures solar" in tidewatt("learn", site, "--pv", load).stderr
