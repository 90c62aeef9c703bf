"""What was written against the first release, 4cf9f5b, keeps working.

fixtures/first-release was recorded by running that release, and is never made again.
"""

from pathlib import Path

import pytest

from edge.site.load import parse_site
from tests.promises import surface
from tests.promises.test_public_names import names_in, public_names

RELEASED = Path(__file__).parents[1] / "fixtures/first-release"
SITE_FILES = (RELEASED / "site-files.txt").read_text().split("---\n")
FIELDS = set((RELEASED / "surface.txt").read_text().splitlines())
OF_COMMANDS = {line for line in FIELDS if " --json " in line}


@pytest.mark.parametrize("text", SITE_FILES, ids=range(len(SITE_FILES)))
def test_its_site_files_load(text):
    """Those that it shipped, and each example in its manual."""
    assert f'name = "{parse_site(text, Path("site.toml")).name}"' in text


def test_its_commands_flags_keys_and_topics_remain():
    assert names_in(RELEASED / "public-names.txt") - public_names() == set()


async def test_its_topics_routes_and_measurements_keep_their_fields(tmp_path, mosquitto, influxdb):
    found = await surface.of_a_running_gateway(tmp_path, mosquitto, influxdb)
    assert FIELDS - OF_COMMANDS - found == set()


def test_its_commands_json_keeps_its_keys(tmp_path):
    assert OF_COMMANDS - surface.of_the_commands(tmp_path) == set()
