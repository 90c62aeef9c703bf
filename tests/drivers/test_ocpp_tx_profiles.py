"""An OCPP charger that takes no default profile is limited one transaction at a time."""

import pytest

from tests.drivers.ocpp_station import VERSIONS, is_for_a_transaction
from tests.drivers.rig_ocpp import Gateway
from tests.support.live import until
from tests.support.sites import charger

pytestmark = pytest.mark.parametrize("version", VERSIONS)

STARTS = ("RemoteStartTransaction", "RequestStartTransaction")
TOLD = charger(driver='"ocpp"', ocpp="{ tx_profile = true }")


async def tries_end(gateway, station):
    """Let the driver get through all the shapes that it will try."""
    count = -1
    while count != (count := len(station.asked("SetChargingProfile"))):
        await gateway.passes(station, 4, step=1)


async def test_rejected_default_profiles_fall_back_to_a_tx_profile_that_lapses(gateway, version):
    async with gateway.station(version, takes=is_for_a_transaction).online() as station:
        await station.begin()
        await gateway.set(station, 16)
        station.calls.clear()
        await gateway.set(station, 0)
        assert len(station.asked("SetChargingProfile")) == 1
    gateway.clock.skip(149)
    assert station.limit() == 0
    gateway.clock.skip(2)
    assert station.limit() == 6


async def test_a_tx_profile_falls_back_to_watts_and_a_relative_schedule(gateway, version):
    def takes(profile):
        form = profile["chargingRateUnit"], profile["chargingProfileKind"]
        return is_for_a_transaction(profile) and form == ("W", "Relative")

    async with gateway.station(version, takes=takes).online() as station:
        await station.begin()
        await gateway.set(station, 16)
        assert station.profiles[11]["chargingSchedulePeriod"][0]["limit"] == 4000


async def test_each_transaction_gets_its_limit_first_and_none_is_sent_between(
    gateway, version, caplog
):
    async with gateway.station(version, takes=is_for_a_transaction).online() as station:
        await station.begin()
        await gateway.set(station, 16, seconds=500)
        await station.end()
        await tries_end(gateway, station)
        station.calls.clear()
        await gateway.passes(station, 60, step=30)
        assert not station.asked("SetChargingProfile")
        await station.begin()
        await until(lambda: station.limit() == 16)
        assert len(station.asked("SetChargingProfile")) == 1
    assert "refuses" not in caplog.text


@pytest.mark.parametrize("is_ledger_kept", [True, False])
async def test_a_restarted_gateway_finds_the_transaction_to_limit(
    tmp_path, version, is_ledger_kept
):
    gateway = Gateway(tmp_path, TOLD)
    station = gateway.station(version, takes=is_for_a_transaction)
    async with gateway.running(), station.online():
        await station.begin()
    if not is_ledger_kept:
        (gateway.site.general.state_dir / "ocpp.json").unlink(missing_ok=True)
    async with gateway.running(), station.online(boot=False):
        if not (is_ledger_kept and station.is_old):
            await station.show(True, 16)
        await gateway.set(station, 10)
        assert station.profiles[11]["transactionId"] == station.transaction


async def test_a_waiting_car_is_started_with_the_safe_current_in_the_request(tmp_path, version):
    gateway = Gateway(tmp_path, TOLD)
    station = gateway.station(version, takes=is_for_a_transaction)
    async with gateway.running(), station.online():
        await station.status("Preparing")
        gateway.command(0)
        await tries_end(gateway, station)
        assert not station.asked(*STARTS)
        gateway.command(16)
        for _ in range(80):
            if not station.asked(*STARTS):
                await gateway.passes(station, 1, step=1)
        (start,) = station.asked(*STARTS)
        assert is_for_a_transaction(profile := start["chargingProfile"])
        assert "'limit': 6.0" in str(profile) and "transactionId" not in profile
        await station.begin()
        await until(lambda: station.limit() == 16)


async def test_tx_profile_is_used_though_defaults_are_accepted_if_the_site_says_so(
    tmp_path, version
):
    gateway = Gateway(tmp_path, TOLD)
    async with gateway.running(), gateway.station(version).online() as station:
        await gateway.set(station, 10)
        assert not is_for_a_transaction(station.profiles[11])
        await station.begin()
        await gateway.set(station, 16)
        assert is_for_a_transaction(station.profiles[11])
        await station.end()
        await until(lambda: station.limit() == 16)
