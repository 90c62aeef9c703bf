"""Money adds up across a restart, a month's end and a step of the clock."""

import json
from datetime import datetime

import pytest

from edge.controllers.accounting.savings import Savings
from edge.runtime.clock import SteppedClock
from edge.storage.database import FILE_NAME
from edge.storage.sessions import reading_history
from edge.timeline import DAY, HOUR, MINUTE, Now
from tests.support.bench import Bench
from tests.support.sites import CHEAP_NIGHTS, CHICAGO, EVENING, GRID, charger
from tests.web.conftest import WEB

JUNE = datetime(2026, 6, 1, tzinfo=CHICAGO).timestamp()


def counting(bench, savings, hours, base_kw=0):
    def count():
        bench.meter(base_kw + (bench.stay().power_kw if bench.stay() else 0))
        savings.count(bench.now)

    bench.run(hours, count)
    count()


def restarted(bench, savings):
    restored = Savings(bench.core)
    restored.restore(json.loads(json.dumps(savings.state())))
    return restored


def month_of(savings, utc):
    return savings.month_seen(utc).record()


def test_a_stay_from_last_month_has_its_sun_and_is_no_part_of_the_building():
    bench = Bench(CHEAP_NIGHTS, "export_per_kwh = 0.05\n", charger(), GRID, start=JUNE - HOUR)
    savings = Savings(bench.core)
    bench.car()
    counting(bench, savings, 2, base_kw=-4)
    savings = restarted(bench, savings)
    june = month_of(savings, bench.now.utc)
    assert (june.import_kwh, june.building_kwh) == pytest.approx((4, 0), abs=0.2)
    bench.car(plugged=False)
    assert savings.settle(*bench.core.finished).solar_kwh == pytest.approx(8, abs=0.2)


def test_last_months_bill_outlasts_a_restart_whose_clock_is_a_little_behind():
    bench = Bench(CHEAP_NIGHTS, charger(), GRID, start=JUNE - HOUR)
    savings = Savings(bench.core)
    bench.car()
    counting(bench, savings, 1, base_kw=1)
    bench.car(plugged=False)
    bench.wait(MINUTE)
    bench.car()
    counting(bench, savings, 0.25, base_kw=1)
    savings = restarted(bench, savings)
    savings.count(Now(JUNE - 10 * MINUTE, 0))
    assert month_of(savings, JUNE - 1).import_kwh == pytest.approx(9, abs=0.2)


@pytest.mark.parametrize("days", [30, 4000])
def test_the_count_goes_on_after_a_clock_that_was_wrong_for_a_while(days):
    bench = Bench(CHEAP_NIGHTS, charger(), GRID)
    savings = Savings(bench.core)

    def half_an_hour():
        for _ in range(30):
            bench.wait(MINUTE)
            bench.car(plugged=False)
            bench.meter(8)
            savings.count(bench.now)

    half_an_hour()
    savings.count(Now(bench.now.utc + days * DAY, bench.now.mono))
    half_an_hour()
    record = month_of(restarted(bench, savings), bench.now.utc)
    assert record.import_kwh == pytest.approx(8, abs=0.2)


def test_what_a_car_took_before_the_clock_was_set_is_counted_once():
    bench = Bench(CHEAP_NIGHTS, charger(), not_before=EVENING + HOUR + 1)
    savings = Savings(bench.core)
    bench.car()
    bench.run(1)
    for _ in range(2):
        bench.wait(5)
        savings.count(bench.now)
        bench.car(32)
    assert month_of(savings, bench.now.utc).import_kwh == pytest.approx(8, abs=0.2)


def test_what_a_crash_left_uncounted_is_not_piled_on_the_hours_before():
    bench = Bench(CHEAP_NIGHTS, charger())
    savings = Savings(bench.core)
    bench.car()
    bench.run(1, lambda: savings.count(bench.now))
    restored = restarted(bench, savings)
    bench.run(0.5)
    restored.count(bench.now)
    assert month_of(restored, bench.now.utc).peak_kw == pytest.approx(8, abs=0.3)


async def test_the_stored_bill_soon_has_a_finished_stay_though_nobody_looks(serve):
    live = await serve(CHEAP_NIGHTS, charger(), WEB, clock=SteppedClock(EVENING))
    for _ in range(15):
        await live.plug("garage", 32)
        await live.clock.advance(MINUTE)
    await live.plug("garage", plugged=False)
    recorder = live.control._recorder
    await recorder.commit_now()
    await live.clock.advance(5)
    await recorder.commit_now()
    with reading_history(live.site.state_dir / FILE_NAME, live.site) as history:
        statement = history.statement(history.month_named("2026-05"))
    assert (statement.month.bill, statement.rest) == pytest.approx((0.6, 0), abs=0.011)
