"""Limits reach an OCPP charger, whatever its habits, and lapse on it."""

import asyncio

import pytest

from edge.devices.ocpp import rpc
from tests.drivers.ocpp_station import VERSIONS
from tests.drivers.rig_ocpp import Gateway
from tests.support.live import until
from tests.support.sites import charger

pytestmark = pytest.mark.parametrize("version", VERSIONS)


async def test_a_forgotten_profile_is_read_back_and_written_again(gateway, version):
    async with gateway.station(version).online() as station:
        await gateway.set(station, 10, seconds=500)
        station.profiles.clear()
        await gateway.passes(station, 35)
        await until(lambda: station.limit() == 10 and len(station.profiles) == 2)


async def test_with_no_read_back_the_meter_shows_a_forgotten_profile(gateway, version):
    async with gateway.station(version).online() as station:
        station.unsupported = {"GetCompositeSchedule"}
        await gateway.set(station, 10, seconds=500)
        station.profiles.clear()
        await station.show(True, 32)
        await gateway.passes(station, 70)
        await until(lambda: station.limit() == 10)


async def test_a_foreign_profile_that_outranks_ours_is_cleared(gateway, version):
    async with gateway.station(version).online() as station:
        await gateway.set(station, 10, seconds=500)
        periods = [{"startPeriod": 0, "limit": 32}]
        foreign = {"stackLevel": 9, "chargingSchedulePeriod": periods, "chargingRateUnit": "A"}
        station.profiles[99] = foreign | {"on": 1}
        await gateway.passes(station, 45)
        await until(lambda: station.limit() == 10)


async def test_a_read_back_that_never_agrees_does_not_cause_endless_writes(gateway, version):
    async with gateway.station(version).online() as station:
        await gateway.set(station, 10, seconds=600)
        station.limit = lambda connector: 32
        await gateway.passes(station, 60)
        writes = len(station.asked("SetChargingProfile"))
        await gateway.passes(station, 120, step=30)
        assert len(station.asked("SetChargingProfile")) == writes


@pytest.mark.parametrize("amps", [0, 20])
@pytest.mark.parametrize("top", [0, 1])
async def test_a_limit_lapses_on_the_charger_when_the_gateway_dies(tmp_path, version, amps, top):
    gateway = Gateway(tmp_path)
    station = gateway.station(version, takes=lambda profile: profile["stackLevel"] <= top)
    async with gateway.running(), station.online():
        await gateway.set(station, amps)
    gateway.clock.skip(89)
    assert station.limit() == amps
    gateway.clock.skip(62)
    assert station.limit() == 6


async def test_renewed_setpoints_hold_without_a_write_each(gateway, version):
    async with gateway.station(version).online() as station:
        for _ in range(7):
            await gateway.set(station, 16)
            await gateway.passes(station, 30, step=30)
            assert station.limit() == 16
        assert len(station.asked("SetChargingProfile")) <= 4


async def test_a_charger_is_asked_for_its_unit_and_stack_levels(gateway, version):
    watts = "Power" if version == "1.6" else "W"
    async with gateway.station(version, RateUnit=watts, ProfileStackLevel="8").online() as station:
        await gateway.passes(station, 5)
        await gateway.set(station, 16)
        profile = station.profiles[11]
        assert (profile["chargingRateUnit"], profile["stackLevel"]) == ("W", 8)
        assert profile["chargingSchedulePeriod"][0]["limit"] == 4000


@pytest.mark.parametrize(
    "takes",
    [
        lambda profile: profile["chargingRateUnit"] == "W",
        lambda profile: profile["stackLevel"] == 1,
        lambda profile: profile["chargingProfileKind"] == "Absolute",
        lambda profile: profile["chargingProfileKind"] == "Relative",
    ],
    ids=["watts", "level 1", "absolute", "relative"],
)
async def test_a_rejected_profile_falls_back_to_one_that_is_taken(gateway, version, takes):
    async with gateway.station(version, takes=takes).online() as station:
        await gateway.set(station, 16)
        await gateway.set(station, 0)


async def test_a_charger_that_takes_no_profile_is_reported_and_not_started(
    gateway, version, caplog
):
    async with gateway.station(version, takes=lambda _: False).online() as station:
        await station.status("Preparing")
        gateway.command(16)
        await until(lambda: "refuses every kind" in caplog.text)
        tries = len(station.asked("SetChargingProfile"))
        await gateway.passes(station, 10)
        assert len(station.asked("SetChargingProfile")) == tries
        assert not station.asked("RemoteStartTransaction", "RequestStartTransaction")


@pytest.mark.parametrize("behind", [600, 400 * 86400])
async def test_a_profile_applies_now_and_lapses_on_a_clock_that_is_behind(gateway, version, behind):
    async with gateway.station(version, behind=behind).online() as station:
        await station.show(True, 8)
        await gateway.set(station, 16)
        await gateway.passes(station, 20)
        await station.show(True, 16)
        assert gateway.newest.amps == (16,)
        assert gateway.newest.time.timestamp() == gateway.clock.utc
    gateway.clock.skip(135)
    assert station.limit() == 6


@pytest.mark.parametrize("stuck", ["TriggerMessage", "SetChargingProfile"])
async def test_a_cut_does_not_wait_out_an_unanswered_call(gateway, version, stuck, monkeypatch):
    monkeypatch.setattr(rpc, "HURRIED_SECONDS", 0.1)
    async with gateway.station(version).online() as station:
        await gateway.set(station, 20)
        station.unanswered, station.calls = {stuck}, []
        gateway.command(24)
        # It returns only once the upkeep is through, and that may be what is stuck.
        advancing = asyncio.create_task(gateway.clock.advance(2))
        await until(lambda: station.asked(stuck))
        station.unanswered = set()
        gateway.command(0)
        await until(lambda: station.limit() == 0, seconds=5)
        await advancing


async def test_a_waiting_car_is_started_only_under_a_limit(gateway, version):
    starts = ("RemoteStartTransaction", "RequestStartTransaction")
    async with gateway.station(version).online() as station:
        await station.status("Preparing")
        await gateway.set(station, 0)
        await gateway.passes(station, 5)
        assert not station.asked(*starts)
        await gateway.set(station, 8)
        await gateway.passes(station, 10)
        assert len(station.asked(*starts)) == 1


async def test_connectors_of_one_station_are_separate_chargers(tmp_path, version):
    tables = [
        charger(name, driver='"ocpp"', ocpp=f'{{ identity = "CP 7", connector = {number} }}')
        for number, name in enumerate(["left", "right"], 1)
    ]
    gateway = Gateway(tmp_path, *tables)
    async with gateway.running(), gateway.station(version, "ocpp/CP%207").online() as station:
        gateway.command(10.38, "left")
        gateway.command(20, "right")
        await until(lambda: (station.limit(1), station.limit(2)) == (10.3, 20))
        await station.show(False, 0, 1)
        await station.show(True, 20, 2)
        assert not gateway.readings["left"][-1].plugged
        assert gateway.readings["right"][-1].power_kw == 5
