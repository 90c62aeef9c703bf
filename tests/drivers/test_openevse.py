"""An OpenEVSE controller on a pseudo-terminal."""

import asyncio

import pytest

from edge.errors import InputError, LinkError
from tests.drivers.direct import driver_of, drivers_of, running
from tests.drivers.rig_serial import checksummed, openevse
from tests.support.live import until
from tests.support.sites import charger


@pytest.fixture
async def evse(tmp_path):
    async with openevse(tmp_path) as evse:
        await evse.show(True, 10)
        yield evse


@pytest.fixture
async def driver(evse, tmp_path):
    driver = driver_of(tmp_path, evse.tables)
    async with driver.connected():
        yield driver


async def test_a_probe_reads_the_car_and_commands_nothing(evse, tmp_path):
    reading = await driver_of(tmp_path, evse.tables + "phases = 3\n").probe()
    assert (reading.plugged, reading.amps, reading.power_kw) == (True, (10, 10, 10), 7.5)
    assert all(command.startswith("G") for command in evse.commands)


async def test_currents_and_pauses_never_wear_its_eeprom(evse, driver):
    for amps in [*range(6, 33), 0, 16.9]:
        await driver.hold(amps, 90)
        assert evse.level == int(amps)
    assert evse.eeprom_writes == 1  # The heartbeat's settings.


async def test_the_current_lapses_on_the_charger_when_the_gateway_dies(evse, driver):
    for _ in range(4):
        await driver.hold(20, 90)
        await evse.idle(40)
        assert evse.level == 20
    await evse.idle(40)
    assert evse.level == 6


async def test_a_missed_heartbeat_is_cleared_without_a_jump_to_the_maximum(evse, driver):
    await driver.hold(20, 90)
    await evse.idle(61)
    await driver.hold(20, 90)
    assert (evse.level, evse.missed, evse.eeprom_writes) == (20, 0, 1)
    assert "SY 165" not in evse.commands


async def test_stopping_the_driver_ends_a_pause(evse, tmp_path):
    evse.asleep, driver = True, driver_of(tmp_path, evse.tables)
    async with running(driver):
        await until(lambda: driver.context.bus)
    assert evse.level == 6


async def test_a_plug_in_is_reported_and_a_reboot_mended_without_waiting_for_a_poll(evse, tmp_path):
    await evse.show(False, 0)
    driver = driver_of(tmp_path, evse.tables)
    driver.context.clock.skip(11)
    async with running(driver):
        await until(lambda: evse.level == 6)
        await evse.show(True, 0)
        evse.announce("$AT 02 02 6 0100")
        await until(lambda: driver.context.bus[-1].plugged)
        await evse.forget()
        evse.announce("$AB 00 8.2.2")
        await until(lambda: evse.level == 6)


async def test_replies_are_found_among_noise_split_frames_and_stale_replies(evse, driver):
    clutter = b"\xff\0$O" + checksummed("$OK 1 2 3 4 :F0") + checksummed("$WF 01") + b"x" * 200
    sending = []
    evse.transmit = lambda reply: sending.append(
        asyncio.create_task(evse.cable.trickle(clutter + reply, 11))
    )
    assert (await driver.read()).amps == (10,)
    await asyncio.gather(*sending)


async def test_a_reply_with_a_wrong_checksum_is_asked_for_again(evse, driver):
    def damage_once(reply):
        if b"10000" in reply:
            evse.transmit = evse.cable.send
        evse.cable.send(reply.replace(b"10000", b"90000"))

    evse.transmit = damage_once
    assert (await driver.read()).amps == (10,)
    assert evse.commands.count("GG") == 2


async def test_a_current_above_its_own_setting_is_not_asked_for_again_and_again(evse, driver):
    evse.configured = 16
    for _ in range(3):
        await driver.hold(32, 90)
    assert (evse.level, evse.writes) == (16, 1)


@pytest.mark.parametrize(("state", "cause"), [(6, "a ground fault"), (0xFF, "disabled")])
async def test_a_fault_is_named_and_never_cleared(evse, tmp_path, state, cause):
    driver = driver_of(tmp_path, evse.tables)
    await driver.probe()
    evse.fault = state
    with pytest.raises(LinkError, match=cause):
        await driver.probe()
    async with driver.connected():
        await driver.hold(0, 90)
        await driver.hold(16, 90)
        assert (await driver.read()).plugged
    assert evse.fault == state


async def test_a_boot_lock_is_cleared_once_the_current_and_heartbeat_are_set(evse, driver):
    evse.flags = 0x4000
    for _ in range(2):
        await driver.hold(10, 90)
    sets = [command for command in evse.commands if command[0] == "S" and command != "SY"]
    assert (sets, evse.flags) == (["SY 60 6", "SC 10 V", "SB"], 0)


@pytest.mark.parametrize(("flag", "doubt"), [(0x8, "locked"), (0x1000, "timer"), (0x10, "limit")])
async def test_what_its_owner_has_set_against_charging_is_named(evse, tmp_path, flag, doubt):
    evse.flags = flag
    assert doubt in (await driver_of(tmp_path, evse.tables).probe()).doubt


async def test_a_fault_is_part_of_the_reading(evse, driver):
    evse.fault = 0x0E
    assert (await driver.read()).fault == "the relay does not close"


async def test_it_works_with_no_heartbeat_and_no_ammeter_and_says_so_once(evse, driver, caplog):
    evse.has_heartbeat, evse.milliamps = False, -1
    for _ in range(2):
        await driver.hold(12, 90)
        assert (await driver.read()).amps == (12,)
    assert (caplog.text.count("no heartbeat"), caplog.text.count("no ammeter")) == (1, 1)


async def test_each_kind_of_bad_port_is_explained(evse, tmp_path):
    driver = driver_of(tmp_path, evse.tables.replace("0.5", "0.02"))
    evse.transmit = lambda reply: None
    with pytest.raises(LinkError, match="no OpenEVSE answers"):
        await driver.probe()
    async with driver.connected():
        with pytest.raises(LinkError, match="another program"):
            await driver_of(tmp_path, evse.tables).probe()
        evse.cable.unplug()
        with pytest.raises(LinkError):
            await driver.read()
    with pytest.raises(LinkError, match="no such port"):
        await driver.probe()
    evse.cable.path.touch()
    with pytest.raises(LinkError, match="no serial port"):
        await driver.probe()


def test_it_needs_a_port_of_its_own(tmp_path):
    with pytest.raises(InputError, match='garage: the driver "openevse" needs serial ='):
        driver_of(tmp_path, charger(driver='"openevse"'))
    pair = charger(driver='"openevse"', serial='{port = "evse"}', count=2)
    with pytest.raises(InputError, match="already the port of garage-1"):
        drivers_of(tmp_path, pair)


def test_a_key_that_only_a_meter_takes_is_refused(tmp_path):
    with pytest.raises(InputError, match="no use for `reverse`"):
        driver_of(tmp_path, charger(driver='"openevse"', serial='{port = "evse", reverse = true}'))
