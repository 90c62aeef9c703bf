"""A whole session with a charge point on someone else's OCPP library, in its strict mode."""

import asyncio
import json
import os
from pathlib import Path

import pytest

from tests.drivers.ocpp_station import VERSIONS
from tests.drivers.rig_ocpp import Gateway, linked
from tests.support.servers import PASSWORD, installed
from tests.support.sites import EVENING, iso

PEER = Path(__file__).with_name("ocpp_peer")


@pytest.fixture
def node():
    if not (PEER / "node_modules" / "ocpp-rpc").is_dir():
        reason = "ocpp-rpc is not installed; run npm install in tests/drivers/ocpp_peer"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return installed("node")


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_strict_charge_point_finds_no_fault_in_a_session(node, tmp_path, version):
    (tmp_path / "key").write_text(PASSWORD)
    gateway = Gateway(tmp_path, linked('password_file = "key"', phases=3, switch_phases="true"))
    events = {}

    async def hear(wanted):
        while wanted not in events:
            line = json.loads(await asyncio.wait_for(peer.stdout.readline(), 30))
            assert line["event"] != "fault", line
            events[line["event"]] = line.get("detail")

    async with gateway.running():
        arguments = [f"ws://127.0.0.1:{gateway.port}", version, PASSWORD, iso(EVENING)]
        peer = await asyncio.create_subprocess_exec(
            node, PEER / "charge_point.js", *arguments, stdout=asyncio.subprocess.PIPE
        )
        try:
            await hear("ready")
            gateway.command(10.1, phases=1)
            await hear("SetChargingProfile")
            for _ in range(3):
                await gateway.clock.advance(2)
            for event in ("started", "limited", "GetCompositeSchedule"):
                await hear(event)
            assert await gateway.outcome_of("stop") == "accepted"
            await hear("stopped")
            for action in ("unlock", "reset"):
                assert await gateway.outcome_of(action) == "accepted"
            await hear("Reset")
        finally:
            if peer.returncode is None:
                peer.terminate()
            await peer.wait()
    assert "'limit': 10.1, 'numberPhases': 1" in str(events["limited"])
    assert [r.power_kw for r in gateway.readings["garage"] if r.power_kw] == [2.5]
    assert (gateway.newest.plugged, gateway.newest.energy_kwh) == (False, 0.009)
