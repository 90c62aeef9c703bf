"""Octopus, against made-up replies."""

import json

import pytest

from tests.feeds.rig import AGILE, complaint, fetch, rate
from tests.support.http import web_server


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
    ("api", "reply", "words"),
    [
        (AGILE, (404, '{"detail": "No such tariff."}'), "404 No such tariff."),
        (AGILE, (200, "[]"), "not a page"),
        (AGILE, (200, '{"results": [], "next": "?page=1"}'), "20 pages"),
    ],
)
async def test_a_bad_reply_is_one_line_with_no_secret(api, reply, words):
    assert words in await complaint("octopus", api, reply)
