"""A feed's table in the site file."""

import re
from pathlib import Path

import pytest

from edge.errors import InputError
from tests.feeds.rig import AGILE, ENTSOE, PATHS, TOKEN, feed, feed_of
from tests.support.sites import make_site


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
        ("json", "http://127.0.0.1/?key={token}", PATHS, "token_env"),
        ("json", "http://{day}.localhost/", PATHS, "after its host"),
        ("json", None, f'{PATHS}, where = {{ "a[" = 1 }}', "JSON path"),
        ("json", None, f'{PATHS}, ca_file = "{__file__}"', "not a PEM certificate"),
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
    for service in ("ENTSOE", "AMBER", "TIBBER"):
        monkeypatch.setenv(f"{service}_TOKEN", TOKEN)
    page = (Path(__file__).parents[2] / "docs/reference/feeds.md").read_text()
    for text in re.findall(r"```toml\n(.*?)```", page, re.S):
        assert feed_of(make_site(text, latitude=42, longitude=-88))
