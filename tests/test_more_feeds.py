"""Day-ahead feeds and the JSON mapping, against made-up replies."""

import asyncio
import json
import re
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from edge.bus import Bus
from edge.clock import SteppedClock
from edge.devices.adapter import Context
from edge.devices.drivers import create_adapter, entries
from edge.devices.feeds.entsoe_zones import ZONES, code_of
from edge.errors import InputError, LinkError
from edge.gateway.plausibility import doubts
from edge.gateway.wiring import adapting, own_drivers
from edge.timeline import DAY, HOUR, Steps, stamp
from tests.support.http import web_server
from tests.support.live import running, until
from tests.support.sites import CHICAGO, EVENING, MARKET, iso, make_site

NOW = EVENING
TOKEN = "made-up/token"
ENTSOE = 'zone = "NL", token_env = "FEED_TOKEN"'
AGILE = 'product = "AGILE-24-10-01", region = "c"'
PATHS = 'time = "t", value = "v"'


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("FEED_TOKEN", TOKEN)


def table(driver, url, api, head=MARKET):
    return f'{head}driver = "{driver}"\nurl = "{url}"\napi = {{{api}}}\n'


def feed_of(site, now=NOW):
    connected, sent = asyncio.Event(), []
    connected.set()
    bus = SimpleNamespace(connected=connected, sent=sent, subscribe=lambda *_: None)
    bus.publish, bus.sync = lambda _, message: sent.append(message), connected.wait
    entry = next(entries(site))
    return create_adapter(entry, entry.driver, Context(site, bus, SteppedClock(now)))


def feed(driver, url, api="", head=MARKET, now=NOW):
    return feed_of(make_site(table(driver, url, api, head)), now)


async def fetch(driver, api, reply, now=NOW):
    """Each price as its start in hours from now, its minutes and its value."""
    with web_server(reply if callable(reply) else lambda _: reply) as server:
        prices = await feed(driver, server.url, api).fetch(now, now)
    return [((p.time.timestamp() - now) / HOUR, p.minutes, p.per_kwh) for p in prices]


def script(day, hours):
    rows = (
        f"[Date.UTC({day.year},{day.month - 1},{day.day},{hour},0,0), {index - 1}.0]"
        for index, hour in enumerate(hours)
    )
    return 200, f"[{', '.join(rows)}]"


@pytest.mark.parametrize(("api", "shift"), [("", -1), ('labels = "start"', 0)])
@pytest.mark.parametrize(
    ("day", "hours", "cents"),
    [
        ((5, 4), range(24), range(-1, 23)),
        ((3, 8), [0, 1, *range(3, 24)], range(-1, 22)),
        ((3, 8), range(24), [-1, 0, *range(2, 23)]),
        ((11, 1), [0, 1, *range(1, 24)], range(-1, 24)),
        ((11, 1), range(24), [-1, 0, *range(23)]),
    ],
)
async def test_comed_day_ahead_gives_each_hour_of_a_day_once(day, hours, cents, api, shift):
    day = datetime(2026, *day, tzinfo=CHICAGO)
    found = await fetch("comed-day-ahead", api, script(day, hours), day.timestamp() - HOUR)
    assert found == [(n + 1 + shift, 60, cent / 100) for n, cent in enumerate(cents)]


async def test_comed_day_ahead_gives_tonight_though_the_history_fails():
    def answer(request):
        day = datetime.strptime(request.query["date"], "%Y%m%d").replace(tzinfo=CHICAGO)
        return script(day, range(24)) if day.day >= 4 else (500, "")

    with web_server(answer) as server:
        prices = await feed("comed-day-ahead", server.url).fetch(NOW - 15 * DAY, NOW)
    assert len(prices) == 48
    assert [r.query["date"] for r in server.requests] == ["20260505", "20260504", "20260503"]


def series(prices, minutes=60, hours=2, curve="A03", start=NOW, extra=""):
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{price}</price.amount></Point>"
        for n, price in prices.items()
    )
    return f"""<TimeSeries>{extra}<currency_Unit.name>EUR</currency_Unit.name>
        <price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>
        <Period><timeInterval><start>{stamp(start):%FT%RZ}</start>
        <end>{stamp(start + hours * HOUR):%FT%RZ}</end></timeInterval>
        <resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"""


def publication(*parts):
    root = "Publication_MarketDocument"
    namespace = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
    return 200, f'<?xml version="1.0"?><{root} xmlns="{namespace}">{"".join(parts)}</{root}>'


def acknowledgement(text):
    root = "Acknowledgement_MarketDocument"
    return f'<{root} xmlns="urn:x"><Reason><code>999</code><text>{text}</text></Reason></{root}>'


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ("A03", [(0, 15, 0.08), (0.25, 15, 0.08), (0.5, 15, -0.005), (0.75, 15, -0.005)]),
        ("A01", [(0, 15, 0.08), (0.5, 15, -0.005)]),
    ],
)
async def test_entsoe_fills_omitted_positions_only_in_variable_blocks(curve, expected):
    reply = publication(series({1: 80, 3: -5}, 15, 1, curve))
    assert await fetch("entsoe", ENTSOE, reply) == expected


@pytest.mark.parametrize(
    ("api", "expected"),
    [
        ("", [(0, 15, 0.01), (0.25, 15, 0.01), (0.5, 15, 0.01), (0.75, 15, 0.01), (1, 60, 0.03)]),
        (", minutes = 60, scale = 2", [(0, 60, 0.04), (1, 60, 0.06)]),
        (", sequence = 2", [(0, 60, 0.5), (1, 60, 0.5)]),
    ],
)
async def test_entsoe_takes_one_auction_at_one_resolution(api, expected):
    auction = "classificationSequence_AttributeInstanceComponent.position"
    contract = "contract_MarketAgreement.type"
    reply = publication(
        series({1: 500}, extra=f"<{auction}>2</{auction}>"),
        series({1: 900}, 15, extra=f"<{contract}>A07</{contract}>"),
        series({1: 20, 2: 30}),
        series({1: 10}, 15, 1),
    )
    assert await fetch("entsoe", ENTSOE + api, reply) == expected


async def test_entsoe_back_fills_in_pages_with_a_token_from_a_file(tmp_path):
    def answer(request):
        start = datetime.strptime(request.query["periodStart"], "%Y%m%d%H%M").replace(tzinfo=UTC)
        return publication(series({1: 50}, hours=240, start=start.timestamp() - HOUR))

    (tmp_path / "token").write_text(f"{TOKEN}\n")
    with web_server(answer) as server:
        api = f'zone = "{ZONES["SE3"]}", token_file = "{tmp_path}/token"'
        entsoe = feed("entsoe", server.url, api)
        assert len(await entsoe.fetch(NOW - 15 * DAY, NOW)) == 17 * 24
        asked = [(r.query["in_Domain"], r.query["securityToken"]) for r in server.requests]
        assert asked == [(ZONES["SE3"], TOKEN)] * 2
        assert "in EUR and the tariff in USD" in (await entsoe.probe()).doubt


@pytest.mark.parametrize("status", [200, 400])
async def test_entsoe_takes_no_data_as_no_news(status):
    reply = status, acknowledgement("No matching data found for Data item")
    assert await fetch("entsoe", ENTSOE, reply) == []


def test_every_zone_passes_the_check_of_its_code():
    assert [code_of(name) for name in ZONES] == list(ZONES.values())


def rate(hours, pence, **changes):
    start = NOW + hours * HOUR
    values = {"value_exc_vat": pence, "value_inc_vat": pence * 1.05, "payment_method": None}
    return values | {"valid_from": iso(start), "valid_to": iso(start + 1800)} | changes


@pytest.mark.parametrize(("api", "values"), [("", [0.21, -0.021]), (", vat = false", [0.2, -0.02])])
async def test_octopus_pages_without_leaving_its_host(api, values):
    def answer(request):
        assert request.path.endswith("/E-1R-AGILE-24-10-01-C/standard-unit-rates/")
        if request.query.get("page") == "2":
            return 200, json.dumps({"next": None, "results": [rate(0, 20), {"bad": 1}]})
        return 200, json.dumps({"next": f"{other.url}/?page=2", "results": [rate(0.5, -2)]})

    with web_server(lambda _: (500, "")) as other:
        found = await fetch("octopus", AGILE + api, answer)
    assert found == [(0, 30, values[0]), (0.5, 30, values[1])]
    assert not other.requests


async def test_octopus_splits_a_rate_with_no_end_and_takes_direct_debit():
    rates = [rate(-99, 20, valid_to=None), rate(0, 99, payment_method="NON_DIRECT_DEBIT")]
    found = await fetch("octopus", AGILE, (200, json.dumps({"results": rates})))
    assert found == [(n / 2, 30, 0.21) for n in range(96)]


@pytest.mark.parametrize(
    ("api", "document"),
    [
        (PATHS, [{"t": iso(NOW + HOUR), "v": "2"}, None, {"t": iso(NOW), "v": 1}]),
        (f'{PATHS}, time_format = "unix"', {"t": [NOW, NOW + HOUR, NOW + 7200], "v": [1, 2, None]}),
        (
            'rows = "a.b", time = "[0]", value = "[1]", time_format = "unix_ms", labels = "end", '
            'unit = "per_mwh", scale = 2',
            {"a": {"b": [[(NOW + HOUR) * 1000, 500], [(NOW + 7200) * 1000, 1000]]}},
        ),
        (
            f'{PATHS}, end = "e", time_format = "%d.%m.%Y %H", timezone = "Europe/Berlin"',
            [{"t": f"05.05.2026 0{n}", "e": f"05.05.2026 0{n + 1}", "v": n} for n in (1, 2)],
        ),
    ],
)
async def test_json_reads_many_shapes(api, document):
    assert await fetch("json", api, (200, json.dumps(document))) == [(0, 60, 1), (1, 60, 2)]


@pytest.mark.parametrize("order", [1, -1])
async def test_json_tells_apart_the_wall_times_that_autumn_repeats(order):
    rows = [{"t": f"2026-11-01T0{hour}:00", "v": n} for n, hour in enumerate([0, 1, 1, 2])]
    now = datetime(2026, 11, 1, tzinfo=CHICAGO).timestamp()
    found = await fetch("json", PATHS, (200, json.dumps(rows[::order])), now)
    assert found == [(n, 60, n) for n in range(4)]


async def test_json_fills_in_dates_and_pages_with_its_header():
    def answer(request):
        if request.path != "/2026/05-04":
            return 404, ""
        page = int(request.query.get("p", 0))
        return 200, json.dumps({"t": iso(NOW + page * HOUR), "v": 1, "n": not page and "?p=1"})

    with web_server(answer) as server:
        url = server.url + "/{day:%Y/%m-%d}?a={start}&b={end:unix}&c={now:%H %z}"
        api = f'{PATHS}, next = "n", header = "X-Key", token_env = "FEED_TOKEN"'
        assert len(await feed("json", url, api).fetch(NOW, NOW)) == 2
    dates = {"a": "2026-05-04T23:00:00Z", "b": str(NOW + 2 * DAY), "c": "18 -0500"}
    assert server.requests[0].query == dates
    assert [request.headers["X-Key"] for request in server.requests] == [TOKEN] * 3


@pytest.mark.parametrize("status", [200, 302])
async def test_json_takes_its_secret_to_no_other_server(status):
    api = f'{PATHS}, next = "n", token_env = "FEED_TOKEN"'
    with web_server(lambda _: (200, "[]")) as other, pytest.raises(LinkError):
        body = json.dumps({"t": iso(NOW), "v": 1, "n": other.url})
        await fetch("json", api, (status, body, {"Location": other.url}))
    assert not other.requests


async def test_a_probe_shows_up_a_wrong_unit():
    with web_server(lambda _: (200, json.dumps({"t": iso(NOW), "v": 85}))) as server:
        prices = feed("json", server.url, f"{PATHS}, minutes = 60")
        (doubt,) = doubts(prices.context.site, None, (await prices.probe()).typical)
        assert "per MWh" in doubt
        api = f'{PATHS}, minutes = 60, unit = "kg_per_kwh"'
        with pytest.raises(LinkError, match="`unit`"):
            await feed("json", server.url, api, "[emissions]\n").probe()


async def test_emissions_reach_the_gateway(mosquitto, tmp_path):
    rows = [{"t": iso(NOW + n * HOUR), "v": grams} for n, grams in enumerate([400, 150])]
    clock = SteppedClock(NOW)
    with web_server(lambda _: (200, json.dumps(rows))) as server:
        emissions = table("json", server.url, f'{PATHS}, unit = "g_per_kwh"', "[emissions]\n")
        site = make_site(emissions, mosquitto.table, folder=tmp_path)
        async with running(site, clock) as live:
            bus = Bus(site.name, live.broker, "devices")
            async with adapting(site, own_drivers(site), bus, clock):
                await until(bus.connected.is_set)
                await bus.sync()
                await clock.advance(1)
                await live.control.settle()
                known = live.control.core.market.emissions.history.over(Steps(NOW, HOUR, 2))
    assert known == pytest.approx([0.4, 0.15])


async def minutes_of_requests(reply, minutes):
    asked = []

    def answer(_):
        asked.append(round((clock.utc - NOW) / 60))
        return reply

    with web_server(answer) as server:
        octopus = feed("octopus", server.url, AGILE)
        clock, task = octopus.context.clock, None
        for _ in range(minutes):
            count = len(asked)
            if task is None or (task.done() and isinstance(task.exception(), LinkError)):
                task = asyncio.create_task(octopus.run())
                await asyncio.sleep(0)
            await until(lambda task=task: task.done() or task in clock._sleepers)
            await clock.advance(0 if len(asked) > count and task.done() else 60)
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
    return asked


async def test_a_day_ahead_feed_waits_until_news_is_near():
    reply = 200, json.dumps({"results": [rate(13, 20)]})
    assert await minutes_of_requests(reply, 95) == [0, 60, 75, 90]


@pytest.mark.parametrize(
    ("headers", "expected"), [({}, [0, 0, 1, 2, 4, 8, 16]), ({"Retry-After": "600"}, [0, 10, 20])]
)
async def test_a_failing_service_is_asked_less_and_less(headers, expected):
    assert await minutes_of_requests((429, "", headers), 28) == expected


@pytest.mark.parametrize(
    ("driver", "api", "reply", "words"),
    [
        ("comed-day-ahead", "", (200, "alert(1)"), "not a list"),
        ("entsoe", ENTSOE, (401, acknowledgement(f"Bad\n{TOKEN}")), "401 Bad ***"),
        ("entsoe", ENTSOE, (200, acknowledgement("Bad made-up%2Ftoken")), "Bad ***"),
        ("entsoe", ENTSOE, (200, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'), "entities"),
        ("entsoe", ENTSOE, (200, "<a>"), "not XML"),
        ("entsoe", ENTSOE, publication(series({1: "n/a"})), "cannot be read"),
        ("octopus", AGILE, (404, '{"detail": "No such tariff."}'), "404 No such tariff."),
        ("octopus", AGILE, (200, "[]"), "not a page"),
        ("octopus", AGILE, (200, '{"results": [], "next": "?page=1"}'), "20 pages"),
        ("json", PATHS, (200, "<html>"), "not JSON"),
        ("json", f'{PATHS}, rows = "data"', (200, "{}"), "nothing at `data`"),
        ("json", PATHS, (200, '[{"t": 1, "v": 1}]'), "`time_format`"),
        ("json", PATHS, (200, '[{"t": "2026-05-05", "v": true}]'), "number at `v`"),
        ("json", PATHS, (200, '[{"t": "2026-05-05", "v": 1}]'), "`minutes`"),
        ("json", PATHS, (200, '{"t": [1, 2], "v": [1]}'), "as long as"),
    ],
)
async def test_a_bad_reply_is_one_line_with_no_secret(driver, api, reply, words):
    with pytest.raises(LinkError, match=re.escape(words)) as error:
        await fetch(driver, api, reply)
    assert "made-up" not in str(error.value) and "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("driver", "url", "api", "words"),
    [
        ("comed", "ftp://127.0.0.1", "", "http://"),
        ("comed-day-ahead", "127.0.0.1", "", "http://"),
        ("json", "", PATHS, "http://"),
        ("json", "http://127.0.0.1/{today}", PATHS, "{day}"),
        ("json", None, 'time = "t"', "`value`"),
        ("json", None, 'time = "t[", value = "v"', "JSON path"),
        ("json", None, f'{PATHS}, timezone = "Mars"', "time zone"),
        ("json", None, f'{PATHS}, unit = "g_per_kwh"', "per_mwh"),
        ("json", None, f'{PATHS}, header = "X-Key"', "token_env"),
        ("entsoe", None, 'zone = "NL"', "token_env"),
        ("entsoe", None, ENTSOE.replace("NL", "DE_L"), '"de-lu"'),
        ("entsoe", None, ENTSOE.replace("NL", "10YNL----------X"), "wrong character"),
        ("octopus", None, AGILE.replace('"c"', '"I"'), "`region`"),
        ("octopus", None, f'{AGILE}, zone = "NL"', "no use for `zone`"),
    ],
)
def test_unusable_settings_are_refused_at_the_start(driver, url, api, words):
    with pytest.raises(InputError, match=re.escape(words)):
        feed(driver, "http://127.0.0.1" if url is None else url, api)


def test_each_documented_entry_makes_its_driver(monkeypatch):
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    page = (Path(__file__).parents[1] / "docs/feeds.md").read_text()
    for text in re.findall(r"```toml\n(.*?)```", page, re.S):
        assert feed_of(make_site(text, latitude=42, longitude=-88))
