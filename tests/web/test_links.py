"""A driver's link shows and changes one vehicle or charger, and nothing else on any route."""

import json
import logging

import pytest
from aiohttp import web

from edge.timeline import MINUTE
from tests.support.history import store_history
from tests.support.sites import BATTERY, CHEAP_NIGHTS, charger, make_site
from tests.web.conftest import LOCKED, PASSWORD, VAN, VEHICLES, WEB

TABLES = CHEAP_NIGHTS, charger("bay", count=2), BATTERY, VEHICLES
OWNERS = [{"kind": "vehicle", "name": "Zoë"}, {"kind": "charger", "name": "bay-1"}]


@pytest.fixture
def routes(monkeypatch):
    """Those that the page really serves, so that a new one cannot be left untested."""
    served, add_routes = [], web.Application.add_routes
    monkeypatch.setattr(
        web.Application, "add_routes", lambda app, new: served.extend(add_routes(app, new))
    )
    return served


async def garage(serve, tmp_path, owner):
    """Zoë is at bay-1, and the van at bay-2."""
    store_history(make_site(*TABLES, folder=tmp_path), 6, 5, ["Zoë", VAN])
    live = await serve(*TABLES, LOCKED)
    await live.plug("bay-1", tag="04a1b2c3")
    await live.plug("bay-2", vehicle=VAN)
    _, link = await live.call("api/links", owner)
    return live, link, link["url"].partition("#")[2]


@pytest.mark.parametrize("owner", OWNERS)
async def test_every_route_keeps_a_link_to_its_own(serve, routes, tmp_path, owner):
    live, _, token = await garage(serve, tmp_path, owner)
    neighbours = [{"kind": "vehicle", "name": VAN}, {"kind": "charger", "name": "bay-2"}]
    bodies = [{"mode": "off"}, {"action": "stop"}, *(n | {"routine": []} for n in neighbours)]
    assert len(routes) > 20
    for route in routes:
        path = route.resource.canonical[1:].format(id="bay-2", name="")
        is_drivers = path.startswith("driver/api/")
        query = "?month=2026-04&charger=bay-2&vehicle==1%2B<b>van</b>"
        for body in [None] if route.method in ("GET", "HEAD") else bodies:
            status, answer = await live.call(path + query, body, route.method, token)
            if path in ("healthz", "driver/"):
                continue
            assert status in ((400, 403) if body else (200,)) if is_drivers else status == 401
            assert not any(word in str(answer) for word in ("van", "bay-2", "battery", "04a1b2c3"))
            assert '"bill": 2' not in json.dumps(answer, default=str)
            if is_drivers:
                assert (await live.call(path + query, body, route.method, None))[0] == 401
                assert (await live.call(path + query, body, route.method, PASSWORD))[0] == 401
    core = live.control.core
    assert core.loadpoints["bay-2"].stay.request.mode == "smart"
    assert not (core.settings.charger_routines or core.settings.vehicle_routines)


@pytest.mark.parametrize("owner", OWNERS)
async def test_a_link_changes_its_own_but_cannot_put_the_bill_on_another(serve, tmp_path, owner):
    live, _, token = await garage(serve, tmp_path, owner)
    _, state = await live.call("driver/api/chargers/bay-1", {"mode": "off"}, secret=token)
    assert [(each["id"], each["mode"]) for each in state["chargers"]] == [("bay-1", "off")]
    for body in ({"vehicle": VAN}, {"clear": ["vehicle"]}):
        assert (await live.call("driver/api/chargers/bay-1", body, secret=token))[0] == 403
    routine = owner | {"routine": [{"departure": "07:00", "energy_kwh": 5}]}
    _, (own,) = await live.call("driver/api/routines", routine, secret=token)
    assert own["is_edited"]
    _, months = await live.call("driver/api/months", secret=token)
    # A charger's link shows no stay from before it was made.
    assert [(m["cars"]["sessions"], m["bill"]) for m in months] == [(3, None)] * (
        owner == OWNERS[0]
    )


async def test_a_vehicles_link_follows_it_and_leaves_its_last_charger(serve, tmp_path):
    live, _, token = await garage(serve, tmp_path, OWNERS[0])
    for name in ("bay-1", "bay-2"):
        await live.plug(name, plugged=False)
    await live.plug("bay-2", tag="04A1B2C3")
    assert (await live.call("driver/api/chargers/bay-1", {"mode": "off"}, secret=token))[0] == 403
    assert (await live.call("driver/api/chargers/bay-2", {"mode": "now"}, secret=token))[0] == 200


async def test_a_link_outlasts_a_restart_until_revoked_and_is_never_kept_or_logged(
    serve, tmp_path, caplog
):
    caplog.set_level(logging.DEBUG)
    _, link, token = await garage(serve, tmp_path, OWNERS[0])
    live = await serve(*TABLES, LOCKED)
    assert (await live.call("driver/api/state", secret=token))[0] == 200
    assert token not in str(await live.call("api/links"))
    assert await live.call(f"api/links/{link['id']}", {}, "DELETE") == (200, [])
    assert (await live.call("driver/api/state", secret=token))[0] == 401
    live = await serve(*TABLES, LOCKED)
    assert (await live.call("driver/api/state", secret=token))[0] == 401
    stored = b"".join(file.read_bytes() for file in live.site.state_dir.glob("tidewatt*"))
    assert token.encode() not in stored and token not in caplog.text


async def test_wrong_passwords_and_tokens_are_rate_limited(serve, tmp_path, monkeypatch):
    monkeypatch.setattr("edge.web.guard._SECONDS_PER_GUESS", 0)
    live, _, token = await garage(serve, tmp_path, OWNERS[0])
    for path in ("driver/api/state", "api/state"):
        assert {(await live.call(path, secret="old"))[0] for _ in range(20)} == {401}
        statuses = [(await live.call(path, secret=f"guess{n}"))[0] for n in range(11)]
        assert statuses == [401] * 9 + [429] * 2
    assert (await live.call("api/state"))[0] == 429
    assert (await live.call("driver/api/state", secret=token))[0] == 200
    await live.clock.advance(5 * MINUTE + 1)
    assert (await live.call("api/state"))[0] == 200


async def test_with_no_password_there_are_no_links(serve):
    status, body = await (await serve(*TABLES, WEB)).call("api/links", OWNERS[0])
    assert status == 409 and "set a password" in body["error"]
