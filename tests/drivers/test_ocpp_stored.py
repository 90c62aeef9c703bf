"""What the OCPP driver stored under a release still opens."""

import shutil
from pathlib import Path

from tests.drivers.ocpp_station import is_for_a_transaction
from tests.drivers.rig_ocpp import Gateway
from tests.support.sites import EVENING, charger, iso

# Written by a release, with a transaction on each of two connectors. Never make it again.
FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "ocpp-format-1.json"


async def test_a_released_file_keeps_its_transactions_and_its_last_id(tmp_path):
    right = charger("right", driver='"ocpp"', ocpp='{ identity = "garage", connector = 2 }')
    gateway = Gateway(tmp_path, charger(driver='"ocpp"'), right)
    gateway.site.general.state_dir.mkdir(parents=True)
    shutil.copy(FORMAT_1, gateway.site.general.state_dir / "ocpp.json")
    station = gateway.station("1.6", takes=is_for_a_transaction)
    station.transaction = 10710000
    async with gateway.running(), station.online(boot=False):
        await gateway.set(station, 10)
        start = {"connectorId": 2, "idTag": "x", "meterStart": 2000, "timestamp": iso(EVENING)}
        repeated = await station.call("StartTransaction", start)
        following = await station.call("StartTransaction", start | {"meterStart": 3000})
    assert (repeated["transactionId"], following["transactionId"]) == (10710001, 10710002)
