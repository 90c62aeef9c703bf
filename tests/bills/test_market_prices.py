"""Factors on market prices, and export prices of their own: alike from feeds and from files."""

import json

import pytest

from edge.runtime.clock import SteppedClock
from edge.timeline import DAY, HOUR, Steps
from tests.feeds.rig import gateway_with
from tests.support.live import tidewatt
from tests.support.sites import EVENING, make_site, site_text, write_series

MARKETS = """[tariff.market]
driver = "file"
file = "in.csv"
unit = "per_mwh"
factor = 2
api = { scale = 1.5 }
[tariff.export_market]
driver = "file"
file = "out.csv"
"""


@pytest.fixture
def folder(tmp_path):
    for name, column, value_at in (
        ("in", "price", lambda _: 100),
        ("out", "price", lambda _: 0.04),
        ("better", "price", lambda _: 0.07),
        ("load", "load_kw", lambda t: 1 if t < EVENING + 20 * HOUR else -1),
    ):
        write_series(tmp_path / f"{name}.csv", column, value_at, EVENING, EVENING + DAY, HOUR)
    (tmp_path / "site.toml").write_text(site_text(MARKETS, step_minutes=60))
    return tmp_path


@pytest.mark.parametrize(("command", "key"), [("bill", "total"), ("backtest", "bill")])
def test_the_commands_scale_price_files_and_take_export_prices(folder, command, key):
    words = f"{command} site.toml --load load.csv --export-prices better.csv --json"
    result = tidewatt(*words.split(), cwd=folder)
    assert json.loads(result.stdout)[key] == pytest.approx(20 * 0.3 - 4 * 0.07)
    assert "multiplied by its api.scale of 1.5" in result.stderr


async def test_a_gateway_keeps_its_two_feeds_apart(folder, mosquitto):
    site, clock = make_site(MARKETS, mosquitto.table, folder=folder), SteppedClock(EVENING)
    async with gateway_with(site, clock) as (live, _):
        await clock.advance(1)
        await live.control.settle()
        market, steps = live.control.core.market, Steps(EVENING, HOUR, 24)
        assert market.as_billed(steps).mean == pytest.approx(0.15)
        assert market.exports_as_billed(steps).mean == pytest.approx(0.04)
