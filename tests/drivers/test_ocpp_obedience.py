"""An OCPP limit is judged by the current that follows it, and not by the charger's reply."""

import pytest

from edge.devices.ocpp import rpc
from tests.drivers.ocpp_station import VERSIONS, is_for_a_transaction
from tests.drivers.ocpp_wallbox import STOPS, Wallbox
from tests.drivers.rig_ocpp import Gateway, linked
from tests.support.live import until

pytestmark = pytest.mark.parametrize("version", VERSIONS)


def is_relative(profile):
    return profile["chargingProfileKind"] == "Relative"


HABITS = {
    "relative": is_relative,
    "level 0": lambda profile: profile["stackLevel"] == 0,
    "transaction": is_for_a_transaction,
    "watts": lambda profile: profile["chargingRateUnit"] == "W",
    "relative transaction": lambda profile: is_relative(profile) and is_for_a_transaction(profile),
}


@pytest.mark.parametrize("habit", HABITS)
async def test_an_ignored_pause_leads_to_a_shape_that_is_remembered(tmp_path, version, habit):
    gateway = Gateway(tmp_path)
    box = gateway.station(version, kind=Wallbox)
    box.obeys = HABITS[habit]
    async with gateway.running(), box.online():
        await box.start()
        await box.run(gateway, 32, 10)
        assert await box.reaches(gateway, 0)
        await box.step()
        await box.run(gateway, 0, 5)
    async with gateway.running(), box.online(boot=False):
        await gateway.set(box, 12)
    assert not box.asked(*STOPS)


@pytest.mark.parametrize("habit", ["relative", "level 0"])
async def test_the_default_keeps_its_hold_on_the_car_during_the_search(gateway, version, habit):
    async with gateway.station(version, kind=Wallbox).online() as box:
        box.obeys = HABITS[habit]
        await box.charge(gateway, 6)
        box.allowed.clear()
        assert await box.reaches(gateway, 0)
        assert max(box.allowed) == 6


@pytest.mark.parametrize("safe_amps", [0, 6])
async def test_a_car_that_is_held_at_the_safe_current_is_freed(tmp_path, version, safe_amps):
    gateway = Gateway(tmp_path, linked("", safe_amps=safe_amps))
    async with gateway.running(), gateway.station(version, kind=Wallbox).online() as box:
        box.obeys = is_relative
        await box.charge(gateway, 16)
        assert max(box.allowed[box.allowed.index(safe_amps) :]) == 16


async def test_a_car_that_wants_only_the_safe_current_keeps_a_limit_that_lapses(gateway, version):
    async with gateway.station(version, kind=Wallbox).online() as box:
        box.car_amps = 6
        await box.start()
        await box.run(gateway, 16, 150)
        assert await box.run(gateway, 16, 1000, lambda: box.profiles.get(11, {}).get("validTo"))
    gateway.clock.skip(151)
    assert box.limit() == 6


async def test_limits_that_keep_changing_do_not_hide_an_ignored_one(gateway, version):
    async with gateway.station(version, kind=Wallbox).online() as box:
        box.obeys = is_for_a_transaction
        await box.start()
        for amps in [10, 12, 8] * 4:
            await box.run(gateway, amps, 5)
        assert box.amps <= 12


async def test_a_slow_car_is_not_taken_for_a_charger_that_ignores(tmp_path, version, caplog):
    gateway = Gateway(tmp_path, linked("", response_seconds=40))
    async with gateway.running(), gateway.station(version, kind=Wallbox).online() as box:
        await box.charge(gateway, 20)
        box.limit = lambda: 20
        await box.run(gateway, 8, 35)
        del box.limit
        await box.run(gateway, 8, 30)
    assert "exceeds" not in caplog.text


@pytest.mark.parametrize("answers_to", [is_relative, lambda _: False], ids=["relative", "nothing"])
async def test_a_profile_that_is_not_answered_leads_to_the_next(
    gateway, version, answers_to, monkeypatch
):
    monkeypatch.setattr(rpc, "ANSWER_SECONDS", 0.1)
    monkeypatch.setattr(rpc, "IMPATIENT_SECONDS", 0.02)
    async with gateway.station(version, kind=Wallbox).online() as box:
        box.answers_to, box.obeys = answers_to, is_relative
        await box.charge(gateway, 16)
        assert await box.reaches(gateway, 0)


async def test_a_charger_that_obeys_nothing_is_paused_by_a_stop_and_started_again(gateway, version):
    async with gateway.station(version, kind=Wallbox).online() as box:
        box.obeys = lambda _: False
        await box.charge(gateway, 32)
        assert await box.reaches(gateway, 0)
        assert len(box.asked(*STOPS)) == 1
        assert await box.reaches(gateway, 32)


async def test_a_foreign_profile_is_outranked_and_not_cleared_under_a_charging_car(
    gateway, version
):
    async with gateway.station(version, kind=Wallbox).online() as box:
        periods = [{"startPeriod": 0, "limit": 20}]
        foreign = {"stackLevel": 9, "chargingSchedulePeriod": periods, "chargingRateUnit": "A"}
        box.profiles[99], box.unsupported = foreign | {"on": 1}, set()
        await box.start()
        assert await box.reaches(gateway, 8)
        assert max(box.allowed) == 20


async def test_a_charger_with_one_stack_level_takes_limits_in_place_of_the_default(
    gateway, version
):
    station = gateway.station(version, takes=lambda profile: profile["stackLevel"] == 0)
    async with station.online():
        await gateway.set(station, 16)
        station.calls.clear()
        await gateway.set(station, 10)
        assert (len(station.profiles), len(station.asked("SetChargingProfile"))) == (1, 1)


@pytest.mark.parametrize("kind", ["absolute", "relative"])
async def test_the_site_file_can_force_the_shape_and_the_start_tag(tmp_path, version, kind):
    keys = f'profile_kind = "{kind}", stack_level = 4, rate_unit = "W", start_tag = "house"'
    gateway = Gateway(tmp_path, linked(keys))
    async with gateway.running(), gateway.station(version, kind=Wallbox).online() as box:
        await box.charge(gateway)
        assert (box.profiles[11]["stackLevel"], box.tags) == (4, ["house"])
        sent = {(p["chargingProfileKind"], p["chargingRateUnit"]) for p in box.profiles.values()}
        assert sent == {(kind.title(), "W")}


@pytest.mark.parametrize("unit", ["A", "W"])
async def test_phases_are_switched_in_every_profile_and_outlast_a_lapse(tmp_path, version, unit):
    def phases():
        periods = (p["chargingSchedulePeriod"] for p in station.profiles.values())
        return {period["numberPhases"] for each in periods for period in each}

    gateway = Gateway(tmp_path, linked(f'rate_unit = "{unit}"', phases=3, switch_phases="true"))
    async with gateway.running(), gateway.station(version).online() as station:
        await gateway.set(station, 0, phases=3)
        assert phases() == {3}
        gateway.command(0, phases=1)
        await until(lambda: phases() == {1})
        await gateway.set(station, 10, phases=1)
        await station.status("Charging")
        await station.meter([{"measurand": "Power.Active.Import", "value": 2500}])
        assert gateway.newest.amps == (10, 0, 0)
        await gateway.passes(station, 120, step=30)
        await until(lambda: station.limit() == 6)
        assert phases() == {1}
