"""Whatever a Modbus driver changed on a device is put back, even after a crash."""

import json
import shutil
from pathlib import Path

import pytest

from tests.drivers.direct import driver_of
from tests.drivers.rig_modbus import MappedBattery, SequencedBattery, SunSpecBattery, served

BATTERIES = [SunSpecBattery, MappedBattery, SequencedBattery]
RELEASED = Path(__file__).parents[1] / "fixtures/modbus-originals-format-1.json"


async def run_and_die(folder, tables, *levels):
    driver = driver_of(folder, tables)
    async with driver.connected():
        for level in levels:
            await driver.hold(level, 90)


@pytest.mark.parametrize("kind", BATTERIES)
@pytest.mark.parametrize("after", [(None,), (3, -1, None), "lapse"])
async def test_every_register_is_as_it_was_after_a_crash_and_a_hand_back(tmp_path, kind, after):
    async with served(kind, "tcp", tmp_path) as device:
        before = dict(device.holding)
        await run_and_die(tmp_path, device.tables, 0, 2)
        assert device.level == 2
        if after == "lapse":
            await device.idle(121)
            after = (None,)
        await run_and_die(tmp_path, device.tables, *after)
        assert device.holding == before
        writes = len(device.written)
        await run_and_die(tmp_path, device.tables, None)
        assert len(device.written) == writes


async def test_an_owners_own_limits_and_grid_charging_are_left_alone_and_given_back(tmp_path):
    async with served(SunSpecBattery, "tcp", tmp_path) as device:
        device.set(124, {3: [1], 11: [4000], 15: [1]})
        before = dict(device.holding)
        await run_and_die(tmp_path, device.tables, None)
        assert not device.written
        await run_and_die(tmp_path, device.tables, 2, None)
        assert device.holding == before


@pytest.mark.parametrize("kind", BATTERIES)
@pytest.mark.parametrize("damage", ["deleted", "garbled"])
async def test_with_its_notes_lost_a_battery_still_gets_its_own_control(tmp_path, kind, damage):
    async with served(kind, "tcp", tmp_path) as device:
        await run_and_die(tmp_path, device.tables, 2)
        [notes] = tmp_path.glob("state/home/modbus/*")
        notes.unlink() if damage == "deleted" else notes.write_text('{"version": 1, "words": 7')
        await run_and_die(tmp_path, device.tables, -1, None)
        assert device.level is None


async def test_a_battery_that_has_stopped_giving_its_rating_is_still_handed_back(tmp_path):
    async with served(SunSpecBattery, "tcp", tmp_path) as device:
        await run_and_die(tmp_path, device.tables, 2)
        device.set(124, {0: [0]})
        await run_and_die(tmp_path, device.tables, None)
        assert [device.get(124, offset) for offset in (3, 10, 11, 15)] == [0, 10000, 10000, 0]


async def test_a_disk_that_cannot_be_written_stops_no_command_and_no_hand_back(tmp_path, caplog):
    (tmp_path / "state").touch()
    async with served(SunSpecBattery, "tcp", tmp_path) as device:
        before = dict(device.holding)
        await run_and_die(tmp_path, device.tables, 2, None)
        assert device.written
        assert device.holding == before
    assert "cannot be written" in caplog.text


async def test_a_setting_that_is_refused_is_named_and_the_rest_are_put_back(tmp_path, caplog):
    async with served(SunSpecBattery, "tcp", tmp_path) as device:
        await run_and_die(tmp_path, device.tables, 2)
        device.read_only.add(device.timer_at)
        await run_and_die(tmp_path, device.tables, None)
        assert (device.level, device.get(124, 15)) == (None, 0)
    assert "InOutWRte_RvrtTms was [0]" in caplog.text


async def test_notes_in_format_1_are_honoured(tmp_path):
    notes = tmp_path / "state/home/modbus/battery-battery.json"
    notes.parent.mkdir(parents=True)
    shutil.copy(RELEASED, notes)
    async with served(SunSpecBattery, "tcp", tmp_path) as device:
        before = dict(device.holding)
        device.set(124, {3: [3], 10: [-2500, 2500], 13: [120], 15: [1]})
        await run_and_die(tmp_path, device.tables, None)
        assert device.holding == before
    assert json.loads(notes.read_text()) == {"version": 1, "words": {}}
