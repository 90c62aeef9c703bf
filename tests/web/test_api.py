import aiohttp
import pytest

from edge.controllers.accounting.savings import Savings
from edge.errors import InputError
from tests.support.bench import Bench
from tests.support.live import running, until
from tests.support.sites import CHEAP_NIGHTS, GRID, charger, make_site
from tests.web.conftest import WEB


@pytest.fixture
async def live(mosquitto, tmp_path, request, monkeypatch):
    monkeypatch.setenv("PAGE_PASSWORD", "sésame")
    tables = CHEAP_NIGHTS, charger(), GRID, mosquitto.table, WEB, getattr(request, "param", "")
    async with (
        running(make_site(*tables, folder=tmp_path)) as live,
        aiohttp.ClientSession() as http,
    ):

        async def call(path, json=None, **options):
            method = "GET" if json is None and "data" not in options else "POST"
            async with http.request(method, live.page + path, json=json, **options) as reply:
                return reply.status, await reply.json()

        live.call = call
        await live.other.car()
        await live.other.setpoint(32)
        yield live


async def test_a_request_through_the_api_gives_a_ready_time_a_cost_and_a_reason(live):
    wish = {"departure": live.other.iso(13 * 3600), "energy_kwh": 16}
    assert (await live.call("api/chargers/garage", wish))[0] == 200
    await live.other.setpoint(0)
    _, state = await live.call("api/state")
    (garage,) = state["chargers"]
    assert (garage["ready"], garage["cost"]) == ("2026-05-05T06:00:00Z", pytest.approx(1.6))
    assert garage["reason"] == "waiting for cheaper power"
    assert state["power_kw"] == {"grid": None, "load": None, "cars": 0}
    assert [device["is_silent"] for device in state["devices"]] == [True, False]
    _, outlook = await live.call("api/outlook")
    assert sum(outlook["cars_kw"]) / 12 == pytest.approx(16)


@pytest.mark.parametrize(
    ("path", "options", "status"),
    [
        ("garage", {"json": {"mode": "off"}, "headers": {"Origin": "http://other.test"}}, 403),
        ("garage", {"json": {"mode": "off"}, "headers": {"Origin": "null"}}, 403),
        ("garage", {"json": {"mode": "off"}, "headers": {"Host": "rebound.test"}}, 421),
        ("garage", {"data": '{"mode": "off"}'}, 415),
        ("garage", {"json": {"mode": "turbo"}}, 400),
        ("garage", {"json": ["off"]}, 400),
        ("garage", {"json": {"mode": "off", "departure": "2020-01-01T00:00Z"}}, 400),
        ("garage", {"json": {"mode": "off", "energy": 5}}, 400),
        ("garage", {"json": {"mode": "off" * 6000}}, 413),
        ("shed", {"json": {"mode": "off"}}, 404),
    ],
)
async def test_other_origins_unknown_hosts_and_bad_requests_change_nothing(
    live, path, options, status
):
    answer, body = await live.call(f"api/chargers/{path}", **options)
    assert (answer, list(body)) == (status, ["error"])
    assert live.control.core.loadpoints["garage"].stay.request.mode == "smart"


@pytest.mark.parametrize("live", ['password_env = "PAGE_PASSWORD"\n'], indirect=True)
async def test_with_a_password_only_the_health_check_is_open(live, mosquitto):
    for authorization, status in [("", 401), ("Bearer no", 401), ("Basic OnPDqXNhbWU=", 200)]:
        assert (await live.call("api/state", headers={"Authorization": authorization}))[0] == status
    assert (await live.call("api/state", headers={"Authorization": "Bearer sésame"}))[0] == 200
    assert (await live.call("api/chargers/garage", {"mode": "off"}))[0] == 401
    assert await live.call("healthz") == (200, {"broker": True})
    mosquitto.stop()
    await until(lambda: not live.control.bus.connected.is_set())
    assert (await live.call("healthz"))[0] == 503


def test_off_loopback_the_page_needs_a_password():
    with pytest.raises(InputError, match="needs a password"):
        make_site('[web]\nlisten = "0.0.0.0:8480"\n')


def test_the_months_saving_and_a_stays_cost_are_as_worked_out_by_hand():
    bench = Bench(CHEAP_NIGHTS, charger())
    savings, restored = Savings(bench.core), Savings(bench.core)
    bench.car()
    bench.request(hours=13, energy_kwh=16)
    bench.run(13, lambda: savings.count(bench.now))
    restored.restore(savings.state())
    assert restored.stay_cost("garage") == pytest.approx(16 * 0.1, abs=0.02)
    assert restored.month_seen(bench.now.utc).record().saving == pytest.approx(16 * 0.2, abs=0.03)
