"""Prices from a CSV file."""

import pytest

from edge.errors import InputError
from edge.gateway.supervisor import supervised
from edge.runtime.clock import SteppedClock
from edge.timeline import DAY, HOUR, Steps
from tests.feeds.rig import fed, feed_of
from tests.support.live import until
from tests.support.sites import EVENING, MARKET, make_site, write_series


async def test_a_price_file_is_published_ahead_in_its_unit_and_read_again(mosquitto, tmp_path):
    def write(value):
        write_series(tmp_path / "p.csv", "price", lambda _: value, EVENING, EVENING + DAY, HOUR)

    write(50)
    driver = 'driver = "file"\nfile = "p.csv"\nunit = "per_mwh"\n'
    site = make_site(MARKET, driver, mosquitto.table, folder=tmp_path)
    async with fed(site, SteppedClock(EVENING)) as after:
        assert set(await after(1, Steps(EVENING, 300, 288))) == {0.05}
        write(125)
        assert set(await after(10, Steps(EVENING, 300, 288))) == {0.125}


async def test_the_unit_that_a_price_file_states_wins_over_the_sites(mosquitto, tmp_path):
    write_series(tmp_path / "p.csv", "price (USD/MWh)", lambda _: 50, EVENING, EVENING + DAY, HOUR)
    site = make_site(MARKET, 'driver = "file"\nfile = "p.csv"\n', mosquitto.table, folder=tmp_path)
    async with fed(site, SteppedClock(EVENING)) as after:
        assert set(await after(1, Steps(EVENING, 300, 288))) == {0.05}


async def test_a_price_file_that_is_missing_at_the_start_is_read_when_it_comes(tmp_path):
    prices = feed_of(make_site(MARKET, 'driver = "file"\nfile = "p.csv"\n', folder=tmp_path))
    with pytest.raises(InputError, match="cannot be read"):
        await prices.run()
    write_series(tmp_path / "p.csv", "price", lambda _: 0.2, EVENING, EVENING + DAY, HOUR)
    async with supervised({"prices": prices.run}):
        assert len(await until(lambda: prices.context.bus.sent)) == 24
