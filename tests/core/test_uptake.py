"""Cars that take less than they are offered, taper, or sleep."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from edge.backtest.outcome import run_backtest
from edge.backtest.scenario import read_scenario
from edge.common.tails import TailTemplate, TemplateFile
from edge.controllers import reports
from edge.controllers.core import persistence
from edge.learners.tails.detector import TailDetector
from tests.support.bench import Bench
from tests.support.live import running
from tests.support.sites import CHEAP_NIGHTS, charger, make_site, write_nights
from tests.support.tapers import curve, watched


def drive(bench, seconds, **takes):
    """Each named car takes up to so many amps."""
    for _ in range(seconds // 5):
        bench.wait(5)
        for name, most in takes.items():
            bench.car(min(most, bench.commands[name].level if bench.commands else 0), name)
        bench.decide()
    return [bench.commands[name].level for name in takes]


def test_current_that_a_car_does_not_use_is_lent_and_comes_back_promptly():
    bench = Bench(charger("a"), charger("b"), fuse_amps=40)
    assert drive(bench, 10, a=8, b=32) == [20, 20]
    assert drive(bench, 120, a=8, b=32) == [10, 30]
    assert drive(bench, 5, a=32, b=32) == [20, 20]
    assert drive(bench, 240, a=0, b=32)[1] == 32


def test_a_car_that_draws_less_than_offered_is_planned_at_what_it_takes_after_a_restart_too():
    bench = Bench(CHEAP_NIGHTS, charger())
    drive(bench, 300, garage=12)
    bench.car(plugged=False)
    again = Bench(CHEAP_NIGHTS, charger())
    persistence.restore(again.core, persistence.save(bench.core))
    again.car()
    again.request(hours=13, energy_kwh=30)
    again.decide()
    assert np.count_nonzero(again.core.plan.cars["garage"].power_kw) == 120


def test_a_sleeping_car_gets_a_few_wake_ups_and_then_an_alert():
    bench = Bench(charger())
    bench.request("now", energy_kwh=9)
    levels = [drive(bench, 5, garage=0)[0] for _ in range(360)]
    assert np.count_nonzero(np.diff(levels) < 0) == 3
    assert "asleep/garage" in bench.alerts()
    assert bench.stay().delivered_kwh == 0
    assert drive(bench, 20, garage=32) == [32]
    assert bench.alerts() == {}


def test_never_pause_keeps_the_minimum_while_the_plan_waits():
    bench = Bench(CHEAP_NIGHTS, charger(never_pause="true"))
    bench.request(hours=13, energy_kwh=20)
    assert drive(bench, 10, garage=32) == [6]


def test_once_a_tail_is_known_the_planner_starts_early_enough(tmp_path):
    late = CHEAP_NIGHTS.replace("23:00-06:00", "05:00-08:00")
    sessions, short = write_nights(tmp_path / "s.csv", nights=5, kwh=16), {}
    for aware in ("true", "false"):
        site = make_site(late, charger(), f"[strategy]\ntail_aware = {aware}\n")
        scenario = replace(read_scenario(site, sessions=sessions), has_tails=True)
        trace = run_backtest(scenario, "planner")[1]
        short[aware] = 64 - sum(row.power_kw for row in trace if row.id != "n0") / 12
    assert short["true"] < 0.25 * short["false"]


async def test_the_gateway_loads_templates_and_says_what_the_car_is_doing(mosquitto, tmp_path):
    template = TailTemplate("slow", 9, 32, 7200, tuple(np.linspace(1, 0.1, 32).tolist()))
    (tmp_path / "t.json").write_bytes(msgspec.json.encode(TemplateFile(1, (template,))))
    tables = charger(), mosquitto.table, '[strategy]\ntail_templates = "t.json"\n'
    async with running(make_site(*tables, folder=tmp_path)) as live:
        await live.other.send("request/garage", mode="now", energy_kwh=16)
        await live.other.car()
        state = await live.other.expect("car/garage", phase="pilot")
        assert state["left_minutes"] == pytest.approx(120 + 54, abs=2)
        for amps in [32] * 8 + [24] * 4:
            await live.control.settle()
            await live.clock.advance(20)
            await live.other.car(amps)
        assert (await live.other.expect("car/garage", phase="tail"))["most_amps"] == 24
        assert reports.car_state(live.control.core, "garage", 0).left_kwh > 0


class Car:
    """It takes a share of its offer, is slow to rise, and is measured with noise."""

    def __init__(self, share=1.0, most=32, noise=0.02):
        self.share, self.most, self.noise = share, most, noise
        self.amps, self.random = 0.0, np.random.default_rng(0)

    def follow(self, offer, seconds):
        self.amps = min(self.amps + seconds / 2, self.share * offer, self.most)
        return self.amps * (1 + self.noise * self.random.normal())


def follow(bench, seconds, every=10, **cars):
    """Returns the offers, with a column for each car."""
    offers = []
    for _ in range(seconds // every):
        bench.wait(every)
        for name, car in cars.items():
            offer = bench.commands[name].level if bench.commands else 0
            bench.car(car.follow(offer, every), name)
        offers.append([bench.decide()[name].level for name in cars])
    return np.array(offers)


@pytest.mark.parametrize("every", [2, 15, 60])
@pytest.mark.parametrize("share", [0.85, 0.92, 1])
def test_a_slow_car_that_keeps_under_a_moving_pilot_has_no_tail(share, every):
    car, watch, phases = Car(share), TailDetector(), set()
    restless = np.repeat(car.random.uniform(8, 32, 150), 6)
    offers = [*np.repeat([32, 29, 32, 26, 0, 32, 16, 32], 610), *restless, *[32] * 600]
    for second, offer in enumerate(offers):
        amps = car.follow(offer, 1)
        if second % every == 0:
            phases.add(watch.learn_one(second, amps, offer))
    assert {"tail", "done"}.isdisjoint(phases)


def test_a_dip_is_taken_back_under_a_lower_offer_too():
    offers = np.repeat([32, 32, 24], [300, 60, 120])
    assert watched(np.repeat([32.0, 16, 24], [300, 60, 120]), offers)[1][-1] == "pilot"


def test_a_car_that_keeps_under_any_offer_is_not_talked_down_by_lending():
    bench = Bench(charger("a"), charger("b"), fuse_amps=50)
    bench.request(name="a", hours=1, energy_kwh=20)
    assert follow(bench, 900, a=Car(0.85), b=Car())[-60:, 0].min() == 32


def test_a_lender_that_cannot_reach_into_its_margin_gets_its_share_back():
    bench, cold = Bench(charger("a"), charger("b"), fuse_amps=50), Car(0.85, most=15.5, noise=0)
    assert follow(bench, 300, a=cold, b=Car())[-1, 0] == 18
    cold.most = 32
    assert follow(bench, 900, a=cold, b=Car())[-1, 0] == pytest.approx(25, abs=0.5)


def test_a_car_known_to_keep_under_its_offer_starts_early_enough():
    bench = Bench(CHEAP_NIGHTS.replace("23:00-06:00", "19:00-23:00"), charger())
    follow(bench, 600, 60, garage=Car(0.92, noise=0))
    bench.car(plugged=False)
    bench.request(hours=3, energy_kwh=20)
    follow(bench, 3 * 3600, 60, garage=Car(0.92, noise=0))
    assert bench.stay().delivered_kwh > 19.9


def test_wake_ups_keep_their_distance_when_samples_miss_the_break():
    bench, breaks = Bench(charger()), []
    for second in range(0, 1500, 10):
        if second % 60 == 0:
            bench.car()
        breaks += [second] * (bench.reason() == "waking the car")
        bench.wait(10)
    assert len(breaks) == 9
    assert np.diff(breaks[::3]).min() >= 180


def test_a_car_that_would_not_wake_leaves_the_only_turn_to_one_that_charges():
    bench = Bench(charger("a"), charger("b"), fuse_amps=10)
    bench.request("now", name="a", energy_kwh=9)
    offers = follow(bench, 4500, 15, a=Car(most=0), b=Car())
    assert "asleep/a" in bench.alerts()
    assert offers[-120:, 1].min() == pytest.approx(10, abs=0.5)


def test_a_tail_goes_on_after_a_restart_with_a_new_clock():
    watch, _ = watched(curve("linear", 3600)[:1000])
    watch = msgspec.json.decode(msgspec.json.encode(watch), type=TailDetector)
    assert {watch.learn_one(5 * n, 18, 32) for n in range(24)} == {"tail"}
