"""The examples on the drivers' pages are sites that load."""

import re
from pathlib import Path

import pytest

from edge.bus import Bus
from edge.devices.adapter import Context
from edge.devices.drivers import create_adapter, entries
from edge.gateway.wiring import own_drivers
from edge.runtime.clock import SteppedClock
from edge.site.services import Mqtt
from tests.drivers.rig_modbus import CHARGER_MAP
from tests.support.sites import EVENING, make_site

DOCS = Path(__file__).parents[2] / "docs/reference"
PAGES = ["ocpp", "serial", "modbus", "home-assistant"]
PAGES += [f"{link}-devices" for link in ("mqtt", "http", "home-assistant")]


@pytest.mark.parametrize("page", PAGES)
def test_each_documented_entry_makes_its_driver(page, tmp_path, monkeypatch):
    for secret in ("GARAGE_PASSWORD", "POWERWALL_PASSWORD", "HOME_ASSISTANT_TOKEN"):
        monkeypatch.setenv(secret, "made-up")
    monkeypatch.setattr("edge.devices.ocpp.server.tls_context", lambda _: None)
    (tmp_path / "cp0042.password").write_text("made-up")
    (tmp_path / "wallbox.toml").write_text(CHARGER_MAP)
    examples = re.findall(r"```toml\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.S)
    assert examples
    for text in examples:
        is_borrowed = 'driver = "home-assistant"' in text
        site = make_site(text, examples[0] * is_borrowed, folder=tmp_path)
        bus = Bus(site.name, Mqtt(url="mqtt://127.0.0.1"), "test")
        context = Context(site, bus, SteppedClock(EVENING))
        assert [create_adapter(*pair, context) for pair in own_drivers(site).items()]
        assert not any(entry.unused_tables for entry in entries(site))
