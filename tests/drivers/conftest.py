import pytest

from edge.devices.ocpp import rpc
from tests.drivers.rig_ocpp import Gateway


@pytest.fixture
async def gateway(tmp_path, monkeypatch):
    """An OCPP charger's driver, which reads its station as fast as a test can talk."""
    monkeypatch.setattr(rpc, "BURST_MESSAGES", 10_000)
    async with Gateway(tmp_path).running() as gateway:
        yield gateway
