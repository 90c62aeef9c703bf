"""The planner's batteries under uncertainty, and between plans."""

from pathlib import Path

import numpy as np
import pytest

from edge import topics
from edge.backtest.outcome import run_backtest
from edge.backtest.scenario import Scenario
from edge.files.samples import Samples
from edge.simulation import generated
from edge.timeline import DAY, HOUR, Steps
from tests.strategies.homes import FLAT, home
from tests.support.bench import Bench
from tests.support.sites import BATTERY, CHEAP_NIGHTS, CHICAGO, EVENING, GRID, MARKET, make_site

NOON = EVENING - 6 * HOUR
MIDNIGHT = EVENING + 6 * HOUR
SELLING = FLAT + "export_per_kwh = 0.03\n"
SOLAR = '[[meters]]\nid = "roof"\nrole = "solar"\n'
SPOT = "[tariff]\nenergy = [{per_kwh = 0.1}]\nexport_market_share = 1\n" + MARKET
FLOW = BATTERY + 'chemistry = "flow"\ninitial_soc = 0.1\n'


def sampled(value_at, history_days, days):
    steps = Steps(MIDNIGHT - history_days * DAY, HOUR, (history_days + days) * 24)
    return Samples(Path(), steps.starts, np.array([value_at(t) for t in steps.starts]), HOUR)


def scenario(*tables, load, sun=None, prices=None, history_days=0, days=3, **general):
    site = make_site(*tables, step_minutes=60, latitude=42, longitude=-88, **general)
    series = {"load": load, "pv": sun, "prices": prices}
    series = {name: sampled(f, history_days, days) for name, f in series.items() if f}
    return Scenario(site, Steps(MIDNIGHT, HOUR, days * 24), [], **series)


def weather(seed, load_kw=0.8, solar_kw=6):
    return {
        "load": lambda t: generated.load_kw(t, CHICAGO, load_kw, seed),
        "sun": lambda t: generated.solar_kw(t, 42, -88, solar_kw, seed),
    }


def hour_of(moment):
    return (moment - MIDNIGHT) % DAY / HOUR


def powers_kw(scenario, trace, name="battery"):
    power_kw = np.zeros(scenario.steps.count)
    for step, _, kw in (row for row in trace if row.id == name):
        power_kw[step] = kw
    return power_kw


@pytest.mark.parametrize("seed", range(10))
def test_on_a_flat_rate_the_bill_is_never_above_the_inverters_own(seed):
    random = np.random.default_rng(seed)
    per_kwh = random.uniform(0.1, 3)
    tariff = f"[tariff]\nenergy = [{{per_kwh = {per_kwh}}}]\n"
    tariff += f"export_per_kwh = {per_kwh * random.choice([0, 0.2, 0.6])}\n"
    batteries = (
        f'[[batteries]]\nid = "b{n}"\ncapacity_kwh = {random.uniform(3, 25)}\n'
        f"max_charge_kw = 5\nmax_discharge_kw = 5\ninitial_soc = {random.uniform(0.1, 1)}\n"
        f"may_export = {random.choice(['true', 'false'])}\nwear_per_kwh = {0.05 * per_kwh}\n"
        for n in range(1 + seed % 2)
    )
    series = weather(seed, random.uniform(0.3, 2), random.uniform(2, 12))
    history_days = int(random.choice([0, 2, 9]))
    house = scenario(tariff, *batteries, history_days=history_days, **series)
    ours, own = (run_backtest(house, name)[0] for name in ("planner", "self-consumption"))
    assert ours.bill <= own.bill + 0.003 * abs(own.bill)


def test_the_night_charge_hedges_between_dull_days_and_bright_ones():
    """A bright day needs nothing, and a dull one 10 kWh. The mean day would need nothing."""
    tariff = '[tariff]\nenergy = [{hours = "00:00-06:00", per_kwh = 0.1}, {per_kwh = 0.6}]\n'
    is_bright = np.random.default_rng(1).random(99) < 0.6

    def sun_kw(moment):
        return 4.0 * (8 <= hour_of(moment) < 16) * is_bright[int(moment // DAY) % 99]

    house = scenario(
        tariff, BATTERY, load=lambda t: 0.8, sun=sun_kw, history_days=30, days=8, holidays='"none"'
    )
    outcome, trace = run_backtest(house, "planner")
    at_night_kwh = powers_kw(house, trace).reshape(-1, 24)[:, :6].sum(axis=1)
    assert np.median(at_night_kwh) > 4
    assert outcome.share_of_hindsight > 0.6


def test_after_price_spikes_the_battery_is_kept_full_for_the_next():
    def stored_kwh(spike):
        def price(moment):
            is_spike = MIDNIGHT - 6 * HOUR <= moment < MIDNIGHT - 4 * HOUR
            return spike if is_spike else 0.1 + 0.01 * np.sin(moment)

        battery = BATTERY + "may_export = true\ninitial_soc = 0.1\n"
        house = scenario(SPOT, battery, load=lambda t: 0.3, prices=price, history_days=20, days=1)
        return powers_kw(house, run_backtest(house, "planner")[1])[:6].sum()

    assert stored_kwh(0.1) < 1
    assert stored_kwh(10) > 6


def sunny(*tables, soc=0.3):
    bench = Bench(*tables, GRID, start=NOON)
    bench.battery(soc)
    bench.meter(-7)
    return bench


def after(bench, base_kw, soc=0.3):
    power_kw = bench.decide()["battery"].level
    bench.wait(20)
    bench.battery(soc, power_kw)
    bench.meter(base_kw + power_kw)
    return bench.decide()["battery"][:3]


def test_a_cloud_turns_storing_into_covering_with_no_new_plan():
    bench = sunny(SELLING, BATTERY)
    assert bench.decide()["battery"][:3] == (5, "storing surplus sun", "self_consume")
    plan = bench.core.plan
    assert after(bench, 1.5) == (-1.5, "covering the load", "self_consume")
    assert bench.core.plan is plan


def test_before_dear_hours_it_holds_what_it_has_and_still_stores_sun():
    tariff = '[tariff]\nenergy = [{hours = "13:00-23:00", per_kwh = 0.5}, {per_kwh = 0.2}]\n'
    battery = BATTERY + "may_charge_from_grid = false\n"
    bench = home(tariff, battery, soc=0.3, start=NOON)
    assert bench.decide()["battery"][:3] == (0, "keeping its energy for later", "hold")
    assert after(bench, -2) == (2, "storing surplus sun", "hold")


def test_it_buys_only_on_purpose_and_says_so():
    tariff = '[tariff]\nenergy = [{hours = "13:00-23:00", per_kwh = 0.5}, {per_kwh = 0.2}]\n'
    bench = home(tariff, BATTERY, soc=0.1, start=NOON)
    assert bench.decide()["battery"][:3] == (5, "charging from the grid for later", "power")


@pytest.mark.parametrize(
    ("tables", "soc", "command"),
    [
        (BATTERY, 1, (0, "it is full", "self_consume")),
        (BATTERY + "max_soc = 0.9\n", 0.9, (0, "it is full", "power")),
        (BATTERY + "holds_meter = false\n", 0.3, (5, "storing surplus sun", "power")),
        (BATTERY + BATTERY.replace('"battery"', '"b"'), 0.3, (5, "storing surplus sun", "power")),
    ],
)
def test_the_inverter_has_the_job_only_where_it_would_do_the_same(tables, soc, command):
    assert sunny(SELLING, tables, soc=soc).decide()["battery"][:3] == command


@pytest.mark.parametrize(
    ("keys", "reason"), [("", "it is empty"), ("reserve_soc = 0.3\n", "it is down to its reserve")]
)
def test_at_its_floor_it_is_told_to_hold(keys, reason):
    bench = home(FLAT, BATTERY + keys, soc=0.3 if keys else 0.1)
    assert bench.decide()["battery"][:3] == (0, reason, "hold")


def test_a_plan_that_is_not_renewed_leaves_the_battery_to_itself():
    bench = home(CHEAP_NIGHTS, BATTERY)
    bench.decide()
    bench.wait(400)
    bench.battery(0.8)
    bench.meter(2)
    assert "battery" not in bench.core.command(bench.now)


@pytest.mark.parametrize(
    ("price", "keys", "soc", "limit_kw"),
    [(-0.05, "curtail = true\n", 1, 1), (0.05, "curtail = true\n", 1, None), (-0.05, "", 1, None)],
)
def test_solar_is_held_to_what_the_site_uses_while_exporting_costs_money(
    price, keys, soc, limit_kw
):
    bench = Bench(SPOT, BATTERY, GRID, SOLAR + keys, start=NOON)
    bench.price(price, minutes=1440)
    bench.battery(soc)
    bench.meter(8, kind=topics.SOLAR, name="roof")
    bench.meter(-7)
    command = bench.decide().get("solar/roof")
    assert (command and command.level) == limit_kw


def test_a_curtailed_inverter_leaves_room_for_the_battery_and_is_not_learned_as_weak_sun():
    bench = Bench(SPOT, BATTERY, GRID, SOLAR + "curtail = true\n", start=NOON)
    bench.price(-0.05, minutes=1440)
    bench.battery(0.1)
    bench.meter(8, kind=topics.SOLAR, name="roof")
    bench.meter(-7)
    assert bench.decide()["solar/roof"].level == 6
    bench.wait(5)
    bench.meter(6, kind=topics.SOLAR, name="roof")
    assert bench.core.learning.signals["solar"].history.over(Steps(NOON, 900, 1)) == [8]


def test_a_backtest_curtails_and_counts_the_saving():
    series = {"load": lambda t: 1.0, "sun": lambda t: 4.0 * (10 <= hour_of(t) < 14)}
    series["prices"] = lambda t: -0.05 if 12 <= hour_of(t) < 15 else 0.05
    house = scenario(SPOT, GRID, SOLAR + "curtail = true\n", days=1, **series)
    outcome, trace = run_backtest(house, "planner")
    assert powers_kw(house, trace, "solar/curtailed").nonzero()[0].tolist() == [12, 13]
    assert outcome.saving == pytest.approx(2 * 3 * 0.05)
    assert outcome.share_of_hindsight == pytest.approx(1)


def test_a_flow_battery_takes_its_hours_from_the_tariff():
    tariff = """[tariff]
    energy = [{hours = "01:00-05:00", per_kwh = 0.1}, {hours = "09:00-14:00", per_kwh = 0.5},
              {per_kwh = 0.25}]\n""".replace(",\n", ", ")
    house = scenario(tariff, FLOW, load=lambda t: 2.0, history_days=5)
    outcome, trace = run_backtest(house, "planner")
    by_hour_kw = powers_kw(house, trace).reshape(-1, 24).mean(axis=0)
    assert by_hour_kw[1:5].sum() > 9 > 0.01 > by_hour_kw.clip(0)[5:].sum()
    assert by_hour_kw[9:14].sum() < -8
    assert outcome.share_of_hindsight > 0.9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tariff", [FLAT + "export_per_kwh = 0.09\n", SELLING, CHEAP_NIGHTS])
def test_a_flow_battery_skips_a_cycle_that_does_not_pay(tariff, seed):
    lossy = FLOW + "charge_efficiency = 0.8\ndischarge_efficiency = 0.8\n"
    outcome, trace = run_backtest(
        scenario(tariff, lossy, history_days=9, **weather(seed)), "planner"
    )
    assert outcome.bill <= outcome.bill_on_arrival
    assert bool(trace) == ("0.09" not in tariff)


def test_no_battery_spends_anothers_window():
    """The first may not buy, and the second loses too much for buying to pay."""
    tariff = '[tariff]\nenergy = [{hours = "13:00-23:00", per_kwh = 0.3}, {per_kwh = 0.2}]\n'
    lossy = BATTERY.replace('"battery"', '"lossy"') + "charge_efficiency = 0.5\n"
    bench = home(tariff, BATTERY + "may_charge_from_grid = false\n", lossy, soc=0.1, start=NOON)
    bench.battery(0.1, name="lossy")
    assert [command.level for command in bench.decide().values()] == [0, 0]


def test_with_no_meter_the_battery_is_left_to_follow_its_own():
    bench = Bench(FLAT, BATTERY)
    bench.battery(0.5)
    assert not bench.decide()


def test_an_inverter_in_shade_leaves_its_share_of_the_limit_to_the_other():
    roofs = (SOLAR.replace("roof", name) + "curtail = true\n" for name in ("east", "west"))
    bench, limits_kw = Bench(SPOT, GRID, *roofs, start=NOON), {"east": 9, "west": 9}
    bench.price(-0.05, minutes=1440)
    for west_kw in (5, 0.3, 0.3, 0.3):
        given_kw = {"east": min(5, limits_kw["east"]), "west": min(west_kw, limits_kw["west"])}
        for name, power_kw in given_kw.items():
            bench.meter(power_kw, kind=topics.SOLAR, name=name)
        bench.meter(4 - sum(given_kw.values()))
        limits_kw = {name: bench.decide()[f"solar/{name}"].level for name in given_kw}
        bench.wait(2)
    assert sum(given_kw.values()) == pytest.approx(4)


def test_the_first_day_is_planned_alike_in_any_currency():
    def bill(scale):
        tariff = SPOT.replace("0.1", str(0.1 * scale))
        series = weather(1) | {"prices": lambda t: scale * (0.15 + 0.05 * np.sin(t / 9000))}
        return run_backtest(scenario(tariff, BATTERY, days=1, **series), "planner")[0].bill / scale

    assert bill(100) == pytest.approx(bill(1), rel=0.02)
