"""The aggregator in a backtest, and in a running gateway."""

from datetime import date

import msgspec
import pytest

from edge.backtest.outcome import run_backtest
from edge.backtest.scenario import read_scenario
from edge.errors import InputError
from edge.storage.database import HistoryRow
from edge.storage.lines import lines
from edge.timeline import HOUR
from tests.support.live import running
from tests.support.sites import CHEAP_NIGHTS, EVENING, charger, iso, make_site, write_series

AGGREGATOR = '[strategy]\nname = "aggregator"\n'


def write_stays(path, products):
    rows = (
        f"s{n},bay-{n + 1},{iso(EVENING + n * 900)},{iso(EVENING + 14 * HOUR)},10,{product}\n"
        for n, product in enumerate(products)
    )
    path.write_text(f"id,charger,arrival,departure,energy_kwh,product\n{''.join(rows)}")
    return path


def test_a_crowded_backtest_keeps_its_quotes_and_its_products_add_up_to_the_bill(tmp_path):
    site = make_site(CHEAP_NIGHTS, charger("bay", count=8), import_limit_kw=11, step_minutes=15)
    products = ["red", "Blue", "red", "green", "", "blue", "green", "red"]
    scenario = read_scenario(site, sessions=write_stays(tmp_path / "stays.csv", products))
    outcome, _ = run_backtest(scenario, "aggregator")
    sold = outcome.products
    assert (sold.quotes, sold.quotes_missed) == (7, 0)
    kwh = {name: round(costs.kwh, 2) for name, costs in sold.costs.items()}
    assert kwh == {"green": 20, "blue": 20, "red": 30, "none": 10}
    assert sum(costs.cost for costs in sold.costs.values()) == pytest.approx(outcome.bill, abs=1e-3)
    assert sold.costs["green"].cost_per_kwh < sold.costs["red"].cost_per_kwh
    assert run_backtest(scenario, "planner")[0].products is None


def test_cars_keep_under_a_ceiling_from_the_load_forecast(tmp_path):
    def load_kw(moment):
        return 20 if (moment - EVENING) % (24 * HOUR) < 2 * HOUR else 12

    days = EVENING - 8 * 24 * HOUR, EVENING + 30 * HOUR
    files = {
        "load": write_series(tmp_path / "load.csv", "load_kw", load_kw, *days, 900),
        "sessions": write_stays(tmp_path / "stays.csv", ["", "", "", ""]),
    }
    peaks_kw = []
    for keys in ("", "forecast_ceiling = true"):
        tables = CHEAP_NIGHTS, charger("bay", count=4), f"[aggregator]\n{keys}\n"
        first = date(2026, 5, 4)
        scenario = read_scenario(make_site(*tables, step_minutes=15), first=first, **files)
        outcome, _ = run_backtest(scenario, "aggregator")
        assert outcome.shortfall_kwh < 0.01
        peaks_kw.append(outcome.peak_kw)
    assert peaks_kw[0] > 40 and peaks_kw[1] < 22


def test_an_unknown_product_names_its_line(tmp_path):
    site = make_site(charger("bay", count=2))
    with pytest.raises(InputError, match=r'line 3: .* did you mean "green"'):
        read_scenario(site, sessions=write_stays(tmp_path / "stays.csv", ["red", "gren"]))


async def test_a_quote_is_published_and_outlives_the_gateway(tmp_path):
    site = make_site(CHEAP_NIGHTS, AGGREGATOR, charger(), folder=tmp_path, broker_port=0)
    async with running(site) as live:
        await live.other.car(energy_kwh=0)
        await live.other.send("request/garage", product="green", energy_kwh=12)
        quote = await live.other.expect("quote/garage", product="green", price=1.2)
        assert quote["finish"] == "2026-05-05T07:00:00Z"
        await live.other.setpoint(0)
        await live.control.hand_over()
    async with running(site) as live:
        await live.clock.advance(1)
        await live.other.car(energy_kwh=0)
        await live.other.send("request/garage", product="green")
        assert await live.other.expect("quote/garage") == quote
        await live.other.car(energy_kwh=0.5)
        await live.control.settle()
        await live.clock.advance(300)
        costs = await live.other.expect("costs")
    assert costs["products"]["green"]["revenue"] == 0.05
    point = HistoryRow(0, "costs", msgspec.json.encode(costs).decode())
    assert next(lines("home", point)).startswith("costs,product=green,site=home kwh=0.5,cost=0.15")
