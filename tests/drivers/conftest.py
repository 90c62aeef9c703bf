import subprocess

import pytest

from edge.devices.ocpp import rpc
from edge.gateway import supervisor
from tests.drivers.rig_ocpp import Gateway
from tests.support.servers import installed


@pytest.fixture(autouse=True)
def quick_restarts(monkeypatch):
    monkeypatch.setattr(supervisor, "FIRST_DELAY_SECONDS", 0.02)


@pytest.fixture
async def gateway(tmp_path, monkeypatch):
    """An OCPP charger's driver, which reads its station as fast as a test can talk."""
    monkeypatch.setattr(rpc, "BURST_MESSAGES", 10_000)
    async with Gateway(tmp_path).running() as gateway:
        yield gateway


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """Signed by itself, and for another name than the one that it is reached by."""
    path = tmp_path_factory.mktemp("tls") / "device.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=powerwall"
    command = [installed("openssl"), *options.split(), "-keyout", "-", "-out", "-"]
    path.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
    return path
