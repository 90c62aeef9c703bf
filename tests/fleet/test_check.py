"""What `tidewatt check` says of a site's fleet."""

import pytest

from edge.gateway.check import check
from tests.fleet.support import FleetBroker
from tests.support.servers import PASSWORD, free_port
from tests.support.sites import charger, make_site

BRIDGED = '[fleet]\nname = "town"\n'


async def of_the_fleet(folder, *tables):
    site = make_site(charger(), *tables, folder=folder, broker_port=free_port())
    return [(f.level, f.text) async for f in check(site, 0) if f.subject == "fleet"]


async def test_the_login_to_the_fleets_broker_is_tried(tmp_path):
    with FleetBroker(tmp_path / "hub", ["home", "shop"]) as hub:
        accepted = "ok", f"{hub.url} accepts the connection"
        assert await of_the_fleet(tmp_path, hub.joining("home")) == [accepted]
        (level, text), _ = await of_the_fleet(tmp_path, hub.joining("shop"))
        assert level == "doubt" and '"home"' in text
        (hub.folder / "password").write_text(f"not-{PASSWORD}")
        ((level, text),) = await of_the_fleet(tmp_path, hub.joining("home"))
        assert level == "fail" and "authorized" in text and PASSWORD not in text
    (hub.folder / "password").unlink()
    ((level, text),) = await of_the_fleet(tmp_path, hub.joining("home"))
    assert level == "fail" and "password" in text


@pytest.mark.parametrize(
    ("tables", "levels"),
    [
        ("", []),
        (BRIDGED, ["doubt"]),
        (f'{BRIDGED}[strategy]\nname="aggregator"\n', ["doubt", "doubt"]),
    ],
)
async def test_settings_that_cannot_work_in_a_fleet_are_named(tmp_path, tables, levels):
    assert [level for level, _ in await of_the_fleet(tmp_path, tables)] == levels
