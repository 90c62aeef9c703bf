"""An inverter's output is limited over SunSpec or a register map, and the limit does not last."""

from contextlib import asynccontextmanager

import pytest

from edge.errors import InputError, LinkError
from tests.drivers.direct import driver_of, meter
from tests.drivers.modbus_server import Registers, serving
from tests.drivers.rig_modbus import CURTAILED, LIMIT_123, NAMEPLATE, SOLAR_MAP, SunSpec
from tests.drivers.test_sunspec import HYBRID, INVERTER
from tests.support.sites import GRID

LIMIT_704 = (704, 65, {12: [0, 1000, 1000, 1, 0, 0], 52: [-1]})
RATING_702 = (702, 50, {0: [800], 43: [1]})


@asynccontextmanager
async def curtailed(folder, device, **keys):
    """Gives a way to start the driver, tell it some limits, and have it die."""
    async with serving("tcp", folder, device) as server:
        name = "modbus" if "map_file" in keys else "sunspec"
        table = meter(name, server.link(**keys) + CURTAILED, "solar", "roof")

        async def limit(*levels_kw, seconds=2):
            driver = driver_of(folder, GRID, table)
            await driver.probe()
            async with driver.connected():
                for level in levels_kw:
                    await driver.read()
                    await driver.hold(level, 90)
                    driver.context.clock.skip(seconds)

        yield limit


def points(device, model, *offsets):
    return [device.get(model, offset) for offset in offsets]


@pytest.mark.parametrize(
    ("models", "offsets", "limited"),
    [
        ((NAMEPLATE, LIMIT_123), (3, 5, 7), [2500, 120, 1]),
        ((RATING_702, LIMIT_704), (13, 17, 12, 15), [250, 120, 1, 0]),
    ],
)
async def test_a_limit_is_a_share_of_the_rating_under_a_timer_and_is_handed_back_after_a_crash(
    tmp_path, models, offsets, limited
):
    device = SunSpec(INVERTER, *models)
    before = dict(device.holding)
    async with curtailed(tmp_path, device) as limit:
        await limit(None)
        assert not device.written
        await limit(3, 2)
        assert points(device, models[1][0], *offsets) == limited
        await limit(None)
    assert device.holding == before


@pytest.mark.parametrize(("maker", "switch_writes"), [("Fronius", 3), ("KACO", 1)])
async def test_the_timer_is_renewed_and_the_switch_rewritten_only_where_it_must_be(
    tmp_path, maker, switch_writes
):
    device = SunSpec(INVERTER, NAMEPLATE, LIMIT_123, maker=maker)
    async with curtailed(tmp_path, device) as limit:
        await limit(*[2] * 7, seconds=20)
    offsets = [address - device.starts[123] for _, address, _ in device.written]
    assert (offsets.count(3), offsets.count(7)) == (3, switch_writes)


async def test_a_standing_limit_is_never_passed_nor_left_to_a_timer(tmp_path, caplog):
    device = SunSpec(INVERTER, NAMEPLATE, (123, 24, LIMIT_123[2] | {3: [7000, 0, 0, 0, 1]}))
    async with curtailed(tmp_path, device) as limit:
        await limit(2)
        assert points(device, 123, 3, 5, 7) == [2500, 0, 1]
        await limit(7.5)
        assert points(device, 123, 3, 5, 7) == [7000, 0, 1]
        await limit(1, None)
        assert points(device, 123, 3, 5, 7) == [7000, 0, 1]
    assert "outlives a crash" in caplog.text


async def test_a_limit_that_cannot_be_read_back_goes_back_to_the_whole(tmp_path):
    limits = (123, 24, LIMIT_123[2] | {3: [0], 5: [0xFFFF], 7: [1]})
    device = SunSpec(INVERTER, NAMEPLATE, limits, maker="SMA")
    async with curtailed(tmp_path, device) as limit:
        await limit(2, 2, 2)
        await limit(None)
    assert [words for _, _, words in device.written] == [[2500], [10000]]


async def test_what_a_hybrids_battery_takes_is_left_out_of_the_limit(tmp_path):
    device = SunSpec(INVERTER, NAMEPLATE, LIMIT_123, HYBRID)
    async with curtailed(tmp_path, device) as limit:
        await limit(3.5)
    assert device.get(123, 3) == 2500


async def test_past_the_allowance_a_cut_waits_and_a_rise_does_not(tmp_path):
    device = SunSpec(INVERTER, NAMEPLATE, LIMIT_123)
    async with curtailed(tmp_path, device, changes_per_day=24) as limit:
        await limit(4, 3, 2, 6, 6.05)
    share = device.starts[123] + 3
    assert [words[0] for _, at, words in device.written if at == share] == [5000, 3750, 7500]


@pytest.mark.parametrize(
    ("models", "cause"),
    [
        ((), "no model 123 or 704"),
        ((LIMIT_123,), "no rated power"),
        ((NAMEPLATE, (123, 24, {21: [0x8000]})), "does not implement WMaxLimPct"),
    ],
)
async def test_an_inverter_that_cannot_be_limited_fails_the_check(tmp_path, models, cause):
    async with curtailed(tmp_path, SunSpec(INVERTER, *models)) as limit:
        with pytest.raises(LinkError, match=cause):
            await limit()


async def test_a_map_limits_within_the_rating_and_hands_back(tmp_path):
    (tmp_path / "map.toml").write_text(SOLAR_MAP)
    device = Registers().put(0, [3000]).put(10, [1000, 0, 0])
    before = dict(device.holding)
    async with curtailed(tmp_path, device, map_file='"map.toml"') as limit:
        for level_kw, share in [(2, 250), (0, 0), (30, 1000)]:
            await limit(level_kw)
            assert device.holding == before | {10: share, 11: 1, 12: 120}
        await limit(None)
        assert device.holding == before
        (tmp_path / "map.toml").write_text(SOLAR_MAP.partition("[solar.seq")[0])
        with pytest.raises(InputError, match="which curtail needs"):
            await limit()
