"""The examples of docs/reference/tariffs.md: each makes its feeds, and bills a month as by hand."""

import re
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import pytest

from edge.backtest.billing import make_statement
from edge.devices.adapter import Context
from edge.devices.drivers import create_adapter, entries
from edge.runtime.clock import SteppedClock
from edge.timeline import DAY, HOUR, midnight, stamp
from tests.support.sites import make_site, write_series

PAGE = (Path(__file__).parents[2] / "docs/reference/tariffs.md").read_text()
EXAMPLES = dict(re.findall(r"\n### (.*?)\n.*?```toml\n(.*?)```", PAGE, re.S))
# Each day: 1 kW, but 6 kW from 18:00 to 19:00, and 2 kW exported from 12:00 to 13:00.
KW_BY_HOUR = {12: -2, 18: 6}
# For April 2026. The market is at 0.1, and a file of export prices has 0.04.
BOUGHT, SOLD = 30 * 28, 30 * 2
BY_HAND = {
    # 15 days of May and 16 of June, each with 10 kWh in the peak.
    "California": (
        "America/Los_Angeles",
        15 * (10 * 0.40 + 18 * 0.37 - 11 * 0.08) + 16 * (10 * 0.52 + 18 * 0.40 - 13.5 * 0.08),
    ),
    "ComEd": ("America/Chicago", BOUGHT * 0.185 + 45),
    "United Kingdom": ("Europe/London", BOUGHT * 0.1 - SOLD * 0.04 + 30 * 0.5),
    "Netherlands": ("Europe/Amsterdam", (BOUGHT * 0.21 - 5) * 1.21 - SOLD * 0.08),
    # For January: 5 kWh a day are low, 9 high and 14 standard.
    "Germany": (
        "Europe/Berlin",
        (31 * (5 * 0.19 + 9 * 0.29 + 14 * 0.25) + 12) * 1.19 - 31 * 2 * 0.08,
    ),
    "Flanders": ("Europe/Brussels", (BOUGHT * 0.222 + 6 * 4.45) * 1.06 - SOLD * 0.1),
    # 19 working days, each with 20 kWh between 06:00 and 22:00.
    "Norway": ("Europe/Oslo", (BOUGHT * (1.15 + 0.26) + 19 * 20 * 0.1 + 320) * 1.25),
    # To Amber, a positive feed-in price is one that you pay.
    "Australia": ("Australia/Brisbane", BOUGHT * 0.1 + SOLD * 0.04 + 30 * (1.8 + 6 * 0.2)),
}
FIRST_DAYS = {"California": date(2026, 5, 17), "Germany": date(2026, 1, 1)}


def test_every_region_has_its_example_and_every_table_on_the_page_loads():
    assert EXAMPLES.keys() == BY_HAND.keys()
    for text in re.findall(r"```toml\n(.*?)```", PAGE, re.S):
        assert make_site(text).tariff != make_site().tariff


@pytest.mark.parametrize("region", BY_HAND)
def test_a_month_costs_what_it_does_by_hand(region, tmp_path, monkeypatch):
    zone, total = BY_HAND[region]
    site = make_site(EXAMPLES[region], timezone=f'"{zone}"')
    start = midnight(FIRST_DAYS.get(region, date(2026, 4, 1)), site.zone)
    end = start + (31 if region in FIRST_DAYS else 30) * DAY

    def series(column, value_at):
        return write_series(tmp_path / f"{column}.csv", column, value_at, start, end, HOUR)

    files = {"load": series("load_kw", lambda t: KW_BY_HOUR.get(stamp(t, site.zone).hour, 1))}
    if site.tariff.market:
        files["prices"] = series("price", lambda _: 0.1)
    if site.tariff.export_market:
        files["export_prices"] = series("export price", lambda _: 0.04)
    statement = make_statement(site, **files)
    assert [month.is_whole for month in statement.months] == [True]
    assert statement.total == pytest.approx(total)

    for service in ("ENTSOE", "AMBER"):
        monkeypatch.setenv(f"{service}_TOKEN", "made-up")
    context = Context(site, SimpleNamespace(subscribe=lambda *_: None), SteppedClock(start))
    feeds = [create_adapter(entry, entry.driver, context) for entry in entries(site)]
    assert len(feeds) == len(files) - 1
