import pytest

from edge.devices.ocpp import rpc
from edge.gateway import supervisor
from tests.drivers.rig_ocpp import Gateway


@pytest.fixture(autouse=True)
def quick_restarts(monkeypatch):
    monkeypatch.setattr(supervisor, "FIRST_DELAY_SECONDS", 0.02)


@pytest.fixture
async def gateway(tmp_path, monkeypatch):
    """An OCPP charger's driver, which reads its station as fast as a test can talk."""
    monkeypatch.setattr(rpc, "BURST_MESSAGES", 10_000)
    async with Gateway(tmp_path).running() as gateway:
        yield gateway
