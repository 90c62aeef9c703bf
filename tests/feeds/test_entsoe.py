"""ENTSO-E, against made-up replies."""

from datetime import UTC, datetime

import pytest

from edge.devices.feeds.entsoe_zones import ZONES, code_of
from edge.timeline import DAY, HOUR, stamp
from tests.feeds.rig import ENTSOE, TOKEN, complaint, feed, fetch
from tests.support.http import web_server
from tests.support.sites import EVENING


def series(prices, minutes=60, hours=2, curve="A03", start=EVENING, extra=""):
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
        assert len(await entsoe.fetch(EVENING - 15 * DAY, EVENING)) == 17 * 24
        asked = [(r.query["in_Domain"], r.query["securityToken"]) for r in server.requests]
        assert asked == [(ZONES["SE3"], TOKEN)] * 2
        assert "in EUR and the tariff in USD" in (await entsoe.probe()).doubt


@pytest.mark.parametrize("status", [200, 400])
async def test_entsoe_takes_no_data_as_no_news(status):
    reply = status, acknowledgement("No matching data found for Data item")
    assert await fetch("entsoe", ENTSOE, reply) == []


def test_every_zone_passes_the_check_of_its_code():
    assert [code_of(name) for name in ZONES] == list(ZONES.values())


@pytest.mark.parametrize(
    ("api", "reply", "words"),
    [
        (ENTSOE, (401, acknowledgement(f"Bad\n{TOKEN}")), "401 Bad ***"),
        (ENTSOE, (200, acknowledgement("Bad made-up%2Ftoken")), "Bad ***"),
        (ENTSOE, (200, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'), "entities"),
        (ENTSOE, (200, "<a>"), "not XML"),
        (ENTSOE, publication(series({1: "n/a"})), "cannot be read"),
    ],
)
async def test_a_bad_reply_is_one_line_with_no_secret(api, reply, words):
    assert words in await complaint("entsoe", api, reply)


def auction(number):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return f"<{tag}>{number}</{tag}>"


async def test_entsoe_takes_another_auction_only_until_the_wanted_one_comes():
    today = series({1: 10}, hours=20, extra=auction(1)), series({1: 20}, hours=20, extra=auction(2))
    tomorrow = [series({1: 30}, start=EVENING + 20 * HOUR, extra=auction(2))]
    with web_server(lambda _: publication(*today, *tomorrow)) as server:
        entsoe = feed("entsoe", server.url, ENTSOE)
        assert [p.per_kwh for p in await entsoe.fetch(EVENING, EVENING)] == [0.01] * 20 + [0.03] * 2
        assert entsoe.seconds_to_next_poll(EVENING + 21 * HOUR, EVENING) == 900
        tomorrow.append(series({1: 40}, start=EVENING + 20 * HOUR, extra=auction(1)))
        assert (await entsoe.fetch(EVENING, EVENING))[-1].per_kwh == 0.04
        assert entsoe.seconds_to_next_poll(EVENING + 21 * HOUR, EVENING) == 3 * HOUR


async def test_entsoe_gives_today_though_the_history_and_tomorrow_are_bad():
    def answer(request):
        if request.query["periodEnd"] < "20260504":
            return 503, ""
        return publication(series({1: 50}), series({1: "n/a"}, start=EVENING + DAY))

    with web_server(answer) as server:
        assert len(await feed("entsoe", server.url, ENTSOE).fetch(EVENING - 15 * DAY, EVENING)) == 2
