"""Alerts that reach a webhook, ntfy or Apprise."""

import json
import os
import re
from importlib.util import find_spec
from pathlib import Path
from threading import Event

import pytest

from edge.errors import InputError, LinkError
from edge.gateway.check import check
from edge.gateway.notices import services
from edge.gateway.notices.outbox import MAX_WAITING, SETTLE_SECONDS, Outbox, OutboxState
from edge.gateway.notices.services import create_services
from edge.messages import Alert
from edge.runtime.clock import SteppedClock
from edge.timeline import HOUR, Now, stamp
from tests.support.http import web_server
from tests.support.live import running, until
from tests.support.sites import EVENING, GRID, charger, iso, make_site

LATE = Alert(stamp(EVENING), "shortfall/garage", True, "the car at garagé will be late")


def notify(url, more=""):
    return f'[[notify]]\nurl = "{url}"\n{more}\n'


def told(server):
    return [(body["key"], body["active"]) for body in (json.loads(r.body) for r in server.requests)]


async def pass_time(live, seconds, condition=None):
    """With a condition, until it holds."""
    for _ in range(2000 if condition else 3):
        await live.clock.advance(seconds)
        await live.control.settle()
        if condition and condition():
            return
    assert not condition


@pytest.fixture
def apprise():
    if not find_spec("apprise"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("apprise is not installed")


async def test_a_late_car_is_told_once_and_again_when_it_clears(tmp_path):
    with web_server(lambda _: (204, "")) as server:
        tables = charger(), notify(server.url, 'only = ["shortfall"]')
        site, clock = make_site(*tables, folder=tmp_path, broker_port=0), SteppedClock(EVENING)
        async with running(site, clock) as live:
            await live.other.car(32)
            await live.other.send("request/garage", departure=iso(EVENING + HOUR), energy_kwh=30)
            await pass_time(live, 1, lambda: server.requests)
            stored = live.control._recorder._database._written
            await until(lambda: any(b'"waiting":[]' in json for json in stored.copy().values()))
        async with running(site, clock) as live:
            await pass_time(live, 100)
            assert told(server) == [("shortfall/garage", True)]
            await live.other.send("request/garage", departure=iso(EVENING + 9 * HOUR))
            await pass_time(live, 1, lambda: len(server.requests) == 2)
    first, last = (json.loads(request.body) for request in server.requests)
    assert re.fullmatch(r"The car at garage will leave 2\d\.\d kWh short.*", first["message"])
    assert (first["site"], last["active"], last["title"]) == (
        "home",
        False,
        "Tidewatt home: cleared",
    )


async def test_what_waits_or_clears_across_a_restart_is_sent_in_order(tmp_path):
    status = [503]
    with web_server(lambda _: (status[0], "")) as server:
        site = make_site(GRID, notify(server.url), folder=tmp_path, broker_port=0)
        async with running(site, clock := SteppedClock(EVENING)) as live:
            await pass_time(live, 10, lambda: server.requests)
        status[0] = 200
        server.requests.clear()
        async with running(site, clock) as live:
            await pass_time(live, 0.01, lambda: server.requests)
            await pass_time(live, 1)
            assert told(server) == [("silent/grid/main", True)]
            await live.other.send("telemetry/grid/main", power_kw=1)
            await pass_time(live, 0.1, lambda: len(server.requests) == 2)
    assert told(server)[1] == ("silent/grid/main", False)


async def test_a_destination_that_hangs_or_fails_holds_up_nothing(tmp_path, caplog):
    def answer(request):
        release.wait(30)
        return 400, f"Cannot POST {request.path}?key={request.query['key']}"

    release = Event()
    with web_server(answer) as bad, web_server(lambda _: (200, "")) as good:
        tables = notify(f"{bad.url}/hook/s3cret-path?key=s3cret-key"), notify(good.url)
        async with running(make_site(charger(), *tables, folder=tmp_path, broker_port=0)) as live:
            await pass_time(live, 50, lambda: bad.requests and good.requests)
            await live.other.car()
            await live.other.setpoint(32)
            assert len(bad.requests) == 1
            release.set()
            await pass_time(live, 0.5, lambda: any(not active for _, active in told(bad)))
            await pass_time(live, 0.5, lambda: any("notify/" in key for key, _ in told(good)))
    assert told(bad)[:5] == [("silent/charger/garage", True)] * 4 + [
        ("silent/charger/garage", False)
    ]
    assert "400 Cannot POST /hook/***?key=***" in caplog.text
    assert "s3cret" not in caplog.text + str([request.body for request in good.requests])
    assert not any(b"s3cret" in file.read_bytes() for file in tmp_path.glob("state/home/*"))


def notices(outbox, alerts, seconds, is_known=True):
    outbox.update(alerts, Now(EVENING + seconds, seconds), lambda _: is_known)
    found, outbox.record.waiting = outbox.record.waiting, []
    return [notice.active for notice in found]


def test_an_alert_that_comes_and_goes_is_cleared_only_once_it_stays_away():
    outbox = Outbox(OutboxState())
    sent = [notices(outbox, {} if minute % 2 else {"a": "x"}, 60 * minute) for minute in range(100)]
    assert sent == [[True], [False], [True], [False], [True]] + [[]] * 95
    assert notices(outbox, {}, 98 * 60 + SETTLE_SECONDS) == [False]


def test_an_alert_that_is_rare_is_cleared_at_once_each_time():
    outbox = Outbox(OutboxState())
    for start in range(0, 4 * SETTLE_SECONDS, SETTLE_SECONDS):
        assert notices(outbox, {"a": "x"}, start) == [True]
        assert notices(outbox, {}, start + 1) == [False]


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("shortfal", "shortfall"),
        ("Fault", "fault"),
        ("fault/garag", "fault/garage"),
        ("silent/main", "silent/grid/main"),
    ],
)
def test_a_misspelt_only_is_refused_with_the_nearest_alert(key, meant):
    def site(key):
        return make_site(charger(), GRID, notify("http://127.0.0.1/", f'only = ["{key}"]'))

    with pytest.raises(InputError, match=f'did you mean "{meant}"'):
        create_services(site(key))
    assert create_services(site(meant))[0].settings.wants(meant)


def test_only_takes_each_documented_kind_of_alert():
    page = (Path(__file__).parents[2] / "docs/guides/troubleshooting.md").read_text()
    rows = re.findall(r"^\| (`.*?) \|", page.partition("## The alerts")[2], re.M)
    kinds = re.findall(r"`(\w[\w ]*)", "".join(rows))
    table = notify("http://127.0.0.1/", f"only = {json.dumps(kinds)}")
    assert len(create_services(make_site(table))[0].settings.only) > 20


def test_an_alert_from_before_a_restart_clears_only_when_it_could_have_come_back():
    outbox = Outbox(OutboxState({"a": "x", "b": "y"}))
    assert notices(outbox, {"a": "other words"}, 0, is_known=False) == []
    assert notices(outbox, {}, 1, is_known=False) == [False]
    assert notices(outbox, {}, 2) == [False]


def test_only_the_newest_notices_wait():
    outbox = Outbox(OutboxState())
    outbox.update({str(n): "x" for n in range(500)}, Now(EVENING, 0), bool)
    assert (len(outbox.record.waiting), outbox.record.waiting[-1].key) == (MAX_WAITING, "499")


async def test_ntfy_gets_text_with_a_title_and_a_late_notice_says_when(monkeypatch):
    monkeypatch.setenv("TOKEN", "tk_made-up")
    with web_server(lambda _: (200, "{}")) as server:
        table = notify(f"{server.url}/topic", 'service = "ntfy"\ntoken_env = "TOKEN"')
        await create_services(make_site(table))[0].send(LATE, EVENING + HOUR)
    (request,) = server.requests
    assert request.body.decode() == "The car at garagé will be late (at 18:00 on 2026-05-04)"
    headers = [request.headers[name] for name in ("Title", "Priority", "Authorization")]
    assert (request.path, headers) == (
        "/topic",
        ["Tidewatt home: alert", "high", "Bearer tk_made-up"],
    )


async def test_a_login_in_an_address_from_a_file_is_sent_as_one(tmp_path):
    with web_server(lambda _: (200, "")) as server:
        (tmp_path / "url").write_text(server.url.replace("//", "//me:p%40ss@") + "\r\n")
        site = make_site('[[notify]]\nurl_file = "url"\n', folder=tmp_path)
        await create_services(site)[0].send(LATE, EVENING)
    assert server.requests[0].headers["Authorization"] == "Basic bWU6cEBzcw=="


async def test_apprise_sends_and_its_failure_shows_no_secret(apprise):
    statuses = [401, 200]
    with web_server(lambda _: (statuses.pop(), "")) as server:
        (service,) = create_services(
            make_site(notify(server.url.replace("http", "json") + "/s3cret"))
        )
        await service.send(LATE, EVENING)
        with pytest.raises(LinkError, match="401") as raised:
            await service.send(LATE, EVENING)
    body = json.loads(server.requests[0].body)
    assert (body["message"], body["type"]) == ("The car at garagé will be late", "warning")
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("[[notify]]\n", "give one of url"),
        ('[[notify]]\nurl_env = "NOT_SET"\n', "url_env names"),
        (notify("ntfy.sh/s3cret"), "must start with http"),
        (notify("https://ntfy.sh/"), "must end with the topic"),
        (notify("tgram://s3cret/1"), r"tidewatt\[notify\]"),
        (notify("http://127.0.0.1/s3cret") * 2, "the same `url`"),
    ],
)
def test_a_wrong_table_is_refused_without_its_address(table, words, monkeypatch):
    monkeypatch.setattr(services, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=words) as raised:
        create_services(make_site(table))
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(("asked", "levels"), [(False, ["note", "note"]), (True, ["ok", "fail"])])
async def test_check_sends_a_test_only_when_asked(asked, levels, mosquitto, tmp_path):
    with web_server(lambda request: (200 if request.path == "/a" else 404, "")) as server:
        tables = notify(f"{server.url}/a"), notify(f"{server.url}/b"), mosquitto.table
        findings = [f async for f in check(make_site(*tables, folder=tmp_path), 0, asked)]
    assert [f.level for f in findings if f.subject.startswith("notify")] == levels
    assert told(server) == [("test", True)] * 2 * asked


def test_each_documented_table_makes_its_service(apprise, monkeypatch):
    monkeypatch.setenv("TELEGRAM_URL", "tgram://1:made-up/2")
    page = (Path(__file__).parents[2] / "docs/reference/notices.md").read_text()
    site = make_site(*re.findall(r"```toml\n(.*?)```", page, re.S))
    assert [type(one).__name__ for one in create_services(site)] == ["Ntfy", "Webhook", "Apprise"]
