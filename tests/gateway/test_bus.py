"""A broker that stalls, or comes back."""

import asyncio
import signal
import socket
from importlib.metadata import version
from pathlib import Path

import pytest

from edge.bus import Bus, connection
from edge.errors import LinkError
from edge.gateway.wiring import controlling
from edge.runtime.clock import SteppedClock
from edge.site.services import Mqtt
from tests.support.live import outsider, running, until
from tests.support.sites import EVENING, GRID, charger, make_site


@pytest.fixture
def site(mosquitto, tmp_path):
    return make_site(charger(), GRID, mosquitto.table, folder=tmp_path, import_limit_kw=10)


async def test_a_cut_that_a_stalled_broker_made_us_drop_is_sent_when_it_catches_up(
    site, mosquitto, monkeypatch
):
    async with running(site) as live:
        await live.other.send("telemetry/grid/main", power_kw=1)
        await live.other.car()
        await live.other.setpoint(32)
        monkeypatch.setattr(connection, "_MOST_UNSENT", 200)
        mosquitto.process.send_signal(signal.SIGSTOP)
        try:
            for _ in range(400):
                live.control.bus.publish_raw("tidewatt/other/filler", bytes(60_000))
                await asyncio.sleep(0)
            await live.clock.advance(31)  # The meter is now silent.
        finally:
            mosquitto.process.send_signal(signal.SIGCONT)
        await live.other.setpoint(6)


async def test_a_stop_just_after_a_reconnection_still_leaves_the_safe_current(site, mosquitto):
    clock = SteppedClock(EVENING)
    async with outsider(mosquitto.url, lambda: clock.utc) as other:
        async with controlling(site, site.mqtt, clock) as control:
            await until(control.bus.connected.is_set)
            await other.send("telemetry/grid/main", power_kw=1)
            await other.car()
            await other.setpoint(32)
            control.bus._connection._client.socket().shutdown(socket.SHUT_RDWR)
            await until(lambda: not control.bus.connected.is_set())
            await until(control.bus.connected.is_set)
        await other.expect("setpoint/charger/garage", amps=6, reason="the gateway is stopping")


async def test_a_broker_that_never_answers_is_left_with_no_open_socket(monkeypatch):
    monkeypatch.setattr(connection, "PATIENCE_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as server:
        bus = Bus("home", Mqtt(url=f"mqtt://127.0.0.1:{server.getsockname()[1]}"), "test")
        with pytest.raises(LinkError, match="timed out"):
            await bus.run()
        link, _ = server.accept()
        link.settimeout(5)
        with link, link.makefile("rb") as sent:
            assert b"MQTT" in sent.read()


def test_no_newer_aiomqtt_is_allowed_than_the_one_that_these_tests_run_on():
    project = (Path(__file__).parents[2] / "pyproject.toml").read_text()
    (requirement,) = [line for line in project.splitlines() if '"aiomqtt' in line]
    assert f'<={version("aiomqtt")}"' in requirement
