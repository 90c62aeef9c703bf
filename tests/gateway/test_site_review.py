"""What `check` doubts in a site file that is valid."""

import socket
from datetime import date

import pytest

from edge.gateway.check import check
from edge.gateway.check.ports import port_doubts
from edge.gateway.check.site_file import site_doubts
from edge.storage.folder import occupying
from tests.support.servers import free_port
from tests.support.sites import make_site

BATTERY = '[[batteries]]\nid = "b"\ncapacity_kwh = 10\nmax_charge_kw = 5000\nmax_discharge_kw = 5\n'


def doubts(*tables, **general):
    return [text for _, text in site_doubts(make_site(*tables, **general), date(2026, 5, 4))]


def tariff(*rates, more=""):
    return f"[tariff]\nenergy = [{', '.join(f'{{ {rate} }}' for rate in rates)}]\n{more}\n"


def chargers(volts, count=1):
    return f'[[chargers]]\nid = "c"\nphases = 3\nmax_amps = 32\nvolts = {volts}\ncount = {count}\n'


@pytest.mark.parametrize(
    ("table", "general", "words"),
    [
        (
            tariff('hours = "07:00-22:59", per_kwh = 0.3', 'hours = "23:00-06:00", per_kwh = 0.1'),
            {},
            "06:00-07:00, 22:59-23:00 on any day, so power counts as free",
        ),
        (tariff('days = "weekdays", per_kwh = 0.3'), {}, "104 days of the year, first on Saturday"),
        (tariff('season = "1 Jan to 30 Nov", per_kwh = 0.3'), {}, "on 31 days"),
        (tariff("per_kwh = 28"), {}, "write 0.28"),
        (tariff("per_kwh = 0.3", more="demand = [{ per_kw = 9 }]"), {}, "no grid meter"),
        (tariff("per_kwh = 128", more='currency = "SEK"'), {}, "write 1.28"),
        (tariff("per_kwh = 0.3", more="export_per_kwh = 8"), {}, "export rate of 8"),
        (chargers(230), {"import_limit_kw": 20000}, "import_limit_kw = 20000 is very large"),
        (chargers(230), {"export_limit_kw": 3680}, "write 3.68"),
        (BATTERY, {}, "max_charge_kw = 5000"),
        (chargers(400, 54), {}, "about 231"),
    ],
)
def test_a_likely_slip_is_doubted_once(table, general, words):
    (text,) = doubts(table, **general)
    assert words in text


@pytest.mark.parametrize(
    ("table", "general"),
    [
        (tariff('hours = "16:00-21:00", days = "weekdays", per_kwh = 0.7', "per_kwh = 0.3"), {}),
        (tariff('hours = "23:00-07:00", per_kwh = 0.1', 'hours = "07:00-23:00", per_kwh = 0'), {}),
        (tariff("per_kwh = 28", more='currency = "JPY"'), {}),
        (chargers(277, 100), {"import_limit_kw": 2000}),
    ],
)
def test_a_sound_site_is_not_doubted(table, general):
    assert doubts(table, **general) == []


def test_two_parts_on_one_port_are_doubted():
    port = free_port()
    (doubt,) = port_doubts(make_site(f'[web]\nlisten = "127.0.0.1:{port}"\n', broker_port=port))
    assert (doubt.subject, "in use" in doubt.text) == ("page", True)


async def test_a_busy_port_is_doubted_unless_this_sites_gateway_runs(mosquitto, tmp_path):
    async def doubted():
        return [finding.subject async for finding in check(site, 0) if finding.level == "doubt"]

    with socket.create_server(("127.0.0.1", 0)) as taken:
        web = f'[web]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"\n'
        site = make_site(tariff("per_kwh = 28"), web, mosquitto.table, folder=tmp_path)
        assert await doubted() == ["tariff", "page"]
        with occupying(site.general.state_dir):
            assert await doubted() == ["tariff"]
