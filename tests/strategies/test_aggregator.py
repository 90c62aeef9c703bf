"""Products, quotes and the operator's ceiling, on the pure core."""

import numpy as np
import pytest

from edge import topics
from edge.controllers import reports
from edge.controllers.core import persistence
from edge.controllers.strategies.aggregator.ceiling import ceiling_of
from edge.errors import InputError, Refusal
from edge.timeline import HOUR, MINUTE
from tests.support.bench import Bench
from tests.support.sites import CHEAP_NIGHTS, EVENING, GRID, charger, iso, make_site

AGGREGATOR = '[strategy]\nname = "aggregator"\n'
TWO = charger("a"), charger("b"), GRID


def bench_with(*tables, **general):
    return Bench(CHEAP_NIGHTS, AGGREGATOR, *(tables or [charger()]), **general)


def order(bench, product, kwh, name="garage", hours=None):
    bench.car(name=name)
    if bench.site.grid_meter:
        bench.meter(0)
    bench.request(hours=hours, name=name, product=product, energy_kwh=kwh)
    bench.decide()
    return bench.stay(name).quote


def hours_to(quote):
    return (quote.finish.timestamp() - EVENING) / HOUR


def drive(bench, hours):
    """All cars take what they are offered. Returns each one's kW in each minute."""
    names = [name for name, loadpoint in bench.core.loadpoints.items() if loadpoint.stay]
    history = {name: [] for name in names}
    for _ in range(round(hours * 60)):
        amps = {name: command.level for name, command in bench.decide().items()}
        for seconds in (0, MINUTE):
            bench.wait(seconds)
            for name in names:
                bench.car(amps[name], name)
            if bench.site.grid_meter:
                bench.meter(sum(amps[name] for name in names) / 4)
        for name in names:
            history[name].append(amps[name] / 4)
    return {name: np.array(power_kw) for name, power_kw in history.items()}


def kwh_by(power_kw, quote):
    return power_kw[: round(hours_to(quote) * 60)].sum() / 60


@pytest.mark.parametrize(
    ("kwh", "hours"),
    [
        (4, [2.7, 1.6, 0.6]),
        (8, [5.3, 3.2, 1.1]),
        (12, [8.0, 4.8, 1.7]),
        (16, [10.7, 6.4, 2.2]),
        (20, [13.3, 8.0, 2.8]),
        (24, [16.0, 9.6, 3.3]),
    ],
)
def test_quoted_durations_match_table_one(kwh, hours):
    quotes = [order(bench_with(step_minutes=1), p, kwh) for p in ("green", "blue", "red")]
    assert [round(hours_to(quote), 1) for quote in quotes] == hours
    assert quotes[0].price <= quotes[1].price <= quotes[2].price


@pytest.mark.parametrize(("product", "per_kwh"), [("green", 0.1), ("blue", 0.3), ("red", 0.3)])
def test_a_quote_is_kept_at_its_price_and_never_under_the_least_current(product, per_kwh):
    bench = bench_with()
    quote = order(bench, product, 10)
    power_kw = drive(bench, hours_to(quote) + 0.2)["garage"]
    assert kwh_by(power_kw, quote) >= 9.999
    assert power_kw[power_kw > 0].min() >= 1.5
    assert (quote.per_kwh, quote.price) == (per_kwh, 10 * per_kwh)
    costs = reports.costs(bench.core).products[product]
    assert costs.kwh == pytest.approx(power_kw.sum() / 60, abs=1e-3)
    assert costs.cost == pytest.approx(quote.price, rel=0.02) == costs.revenue


def test_powers_and_prices_come_from_the_site_file():
    table = "[aggregator]\ngreen = {power_kw = 2, per_kwh = 0.5}\nred = {markup_per_kwh = 0.25}\n"
    green = order(bench_with(charger(), table), "green", 10)
    assert (hours_to(green), green.price) == (5, 5)
    assert order(bench_with(charger(), table), "red", 10).price == 5.5


def test_a_quote_is_no_faster_than_the_charger_and_no_later_than_the_driver():
    assert hours_to(order(bench_with(charger(max_amps=16)), "red", 12)) == 3
    assert hours_to(order(bench_with(), "green", 12, hours=2)) == 2
    quote = order(bench_with(), "green", 12, hours=1)
    assert (hours_to(quote), quote.energy_kwh, quote.shortfall_kwh) == (1, 8, 4)


def test_a_quote_leaves_room_for_those_already_given():
    bench = bench_with(*TWO, import_limit_kw=8)
    first, second = order(bench, "red", 7.2, "a"), order(bench, "red", 7.2, "b")
    assert hours_to(first) == 1 and 1.8 <= hours_to(second) <= 2.1
    power_kw = drive(bench, 2.2)
    assert kwh_by(power_kw["a"], first) >= 7.199 and kwh_by(power_kw["b"], second) >= 7.199
    assert (power_kw["a"] + power_kw["b"]).max() <= 8


def test_a_quote_waits_out_a_hard_limit_that_is_under_the_least_current():
    bench = bench_with(charger(), GRID)
    bench.event(2, import_limit_kw=1)
    assert 2.5 <= hours_to(order(bench, "red", 4)) <= 2.7


@pytest.mark.parametrize("mode", ["smart", "now"])
def test_a_departure_comes_before_another_cars_quote_and_an_alert_says_so(mode):
    bench = bench_with(*TWO, import_limit_kw=8)
    order(bench, "red", 7.2, "a")
    bench.car(name="b")
    bench.request(mode, 1, "b", energy_kwh=6)
    bench.decide()
    assert "quote/a" in bench.alerts()
    power_kw = drive(bench, 2)
    assert power_kw["b"][:60].sum() / 60 >= 5.999
    assert bench.stay("a").delivered_kwh >= 7.199


def test_a_quote_stands_until_the_driver_changes_what_it_was_for():
    bench = bench_with()
    quote = order(bench, "green", 9)

    def after(**request):
        bench.wait(1)
        bench.request(**request)
        bench.decide()
        return bench.stay().quote

    assert after(product="green", energy_kwh=9) == after(hours=12) == quote
    assert hours_to(after(hours=3)) == pytest.approx(3, abs=0.01)
    assert after(product="red").product == "red"
    assert after(mode="now") is None


def test_a_quote_made_for_an_older_request_is_not_given():
    bench = bench_with()
    bench.car()
    bench.request(product="green", energy_kwh=9)
    plan_request = bench.core.ask(bench.now)
    bench.request(product="red")
    bench.core.adopt(plan_request, bench.strategy.plan(plan_request.snapshot))
    assert bench.stay().quote is None


def test_a_restart_keeps_the_quote_and_the_costs():
    bench = bench_with()
    quote = order(bench, "red", 7.2)
    drive(bench, 0.5)
    again = bench_with(start=bench.now.utc)
    assert persistence.restore(again.core, persistence.save(bench.core)) == []
    again.car(bench.amps())
    drive(again, 0.7)
    assert again.stay().quote == quote
    assert reports.costs(again.core).products["red"].kwh == pytest.approx(7.2, abs=0.15)


def test_another_strategy_charges_the_car_and_says_that_it_gives_no_quote():
    bench = Bench(CHEAP_NIGHTS, charger())
    assert order(bench, "green", 9) is None
    assert bench.amps() == 32 and "product/garage" in bench.alerts()
    assert "ledger" not in persistence.save(bench.core)


def test_a_site_in_a_fleet_says_that_it_gives_no_quote():
    bench = bench_with(charger(), '[fleet]\nname = "town"\n')
    bench.car()
    bench.request(product="green", energy_kwh=9)
    assert "in a fleet" in bench.alerts()["product/garage"]


@pytest.mark.parametrize(("penalty", "peak_kw"), [(1, 3), (0.01, 8)])
def test_a_ceiling_is_passed_only_where_that_pays(penalty, peak_kw):
    bench = bench_with(start=EVENING + 11 * HOUR)
    bench.event(8, ceiling_kw=3, penalty_per_kwh=penalty)
    order(bench, "green", 9)
    assert drive(bench, 1)["garage"].max() == peak_kw


def test_a_quote_is_kept_over_the_ceiling_and_the_penalty_is_booked():
    bench = bench_with()
    bench.event(8, ceiling_kw=3, penalty_per_kwh=1000)
    quote = order(bench, "red", 7.2)
    assert "ceiling" in bench.alerts()
    assert kwh_by(drive(bench, 1.2)["garage"], quote) >= 7.199
    costs = reports.costs(bench.core).products["red"]
    assert costs.over_ceiling_kwh == pytest.approx(4.2, abs=0.15)
    assert costs.penalty == pytest.approx(1000 * costs.over_ceiling_kwh, abs=0.01)


def test_the_forecast_sets_the_ceiling_wherever_the_operator_does_not():
    bench = bench_with(charger(), "[aggregator]\nforecast_ceiling = true\n")
    order(bench, "green", 9)
    bench.event(1, starts_in=1, ceiling_kw=50)
    snapshot = bench.core.ask(bench.now).snapshot
    assert ceiling_of(bench.site.aggregator, snapshot).import_kw[0] == np.inf
    snapshot.load.mean[100] = 20
    import_kw = ceiling_of(bench.site.aggregator, snapshot).import_kw
    assert import_kw[[0, 11, 12, 23, 24]].tolist() == [21, 21, 50, 50, 21]


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (topics.REQUEST, '"product": "gold"'),
        (topics.REQUEST, '"product": "green", "mode": "off"'),
        (topics.EVENT, f'"end": "{iso(EVENING)}", "penalty_per_kwh": 1'),
        (topics.EVENT, f'"end": "{iso(EVENING)}", "ceiling_kw": -1'),
    ],
)
def test_senseless_messages_are_refused(kind, fields):
    with pytest.raises(Refusal):
        topics.decode(kind, f'{{"time": "{iso(EVENING)}", {fields}}}'.encode())


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("green = {power_kw = 3}", "must not fall"),
        ("red = {per_kwh = 1, markup_per_kwh = 1}", "not both"),
        ("blue = {power_kw = 0}", "power_kw"),
    ],
)
def test_senseless_settings_are_errors(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        make_site(f"[aggregator]\n{keys}\n")


def test_a_car_that_needs_no_plan_is_not_booked_on_old_step_costs():
    bench = bench_with()
    bench.event(1, ceiling_kw=0)
    order(bench, "red", 1)
    bench.request("solar", energy_kwh=5)
    bench.wait(6 * HOUR)
    bench.car(8)
    bench.decide()
    assert bench.core.ledger.step_costs[:2] == (pytest.approx(0.1), None)
