"""A P1 meter on a pseudo-terminal."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.devices.serial import p1
from edge.errors import LinkError
from tests.drivers.direct import driver_of, meter, running
from tests.drivers.terminal import Cable
from tests.support.live import until
from tests.support.sites import EVENING

OLD = b"/ABC5 made up\r\n\r\n1-0:1.7.0(0001.25*kW)\r\n1-0:2.7.0(0000.00*kW)\r\n(00012.345)\r\n!\r\n"
PHASES = [
    *("1-0:31.7.0(008*A)", "1-0:51.7.0(004*A)", "1-0:71.7.0(001*A)"),
    *("1-0:21.7.0(02.125*kW)", "1-0:41.7.0(00.000*kW)", "1-0:61.7.0(00.125*kW)"),
    *("1-0:22.7.0(00.000*kW)", "1-0:42.7.0(01.000*kW)", "1-0:62.7.0(00.000*kW)"),
]
VOLTS = [f"1-0:{code}.7.0(250.0*V)" for code in (32, 52, 72)]


def telegram(*lines, taken=1.25, given=0):
    powers = [f"1-0:1.7.0({taken:06.3f}*kW)", f"1-0:2.7.0({given:06.3f}*kW)"]
    text = "\r\n".join(["/ABC5\\made-up", "", "0-0:1.0.0(010203040506W)", *powers, *lines, "!"])
    return b"%s%04X\r\n" % (text.encode(), p1.crc16(text.encode()))


def with_parity(data):
    return bytes(byte | 0x80 * (byte.bit_count() % 2) for byte in data)


def dsmr(folder, keys=""):
    return driver_of(folder, meter("dsmr", f'serial = {{port = "p1"{keys}}}'))


async def probed(folder, data, keys=""):
    with Cable(folder / "p1") as cable:
        probe = asyncio.create_task(dsmr(folder, keys).probe())
        await asyncio.sleep(0)
        await cable.trickle(data, 23)
        return await probe


@pytest.mark.parametrize(
    ("keys", "data", "power_kw", "amps"),
    [
        (', dsmr_version = "2.2"', with_parity(OLD), 1.25, None),
        (', dsmr_version = "3"', OLD, 1.25, None),
        (', dsmr_version = "4"', telegram(*PHASES), 1.25, (8, -4, 1)),
        ("", telegram(*PHASES, *VOLTS), 1.25, (8.5, -4, 1)),
        ("", telegram("1-0:31.7.0(002*A)", taken=0, given=0.5), -0.5, (-2,)),
        (", reverse = true", telegram(*PHASES), -1.25, (-8, 4, -1)),
    ],
    ids=["2.2", "3", "4", "5", "export", "reversed"],
)
async def test_each_version_is_read_at_the_gateways_own_time(tmp_path, keys, data, power_kw, amps):
    reading = await probed(tmp_path, data[40:] + b"\xff/\0!" + data, keys)
    assert (reading.power_kw, reading.amps, reading.time.timestamp()) == (power_kw, amps, EVENING)


def test_a_missing_second_phase_does_not_hide_the_third():
    data = telegram("1-0:31.7.0(002*A)", "1-0:71.7.0(030*A)", taken=7.4)
    reading = p1.parse(data, EVENING, needs_crc=True)
    assert (reading.power_kw, reading.amps) == (7.4, None)


@pytest.mark.parametrize(
    ("keys", "data", "cause"),
    [
        ("", b"", "silent"),
        ("", b"\xf0\x0f" * 9, "check dsmr_version and baud"),
        ("", telegram().replace(b"01.250", b"91.250"), "wrong CRC"),
        ("", OLD, "no CRC"),
        (', dsmr_version = "3"', with_parity(OLD).replace(b"\xb2", b"\xb3", 1), "parity"),
        (', dsmr_version = "3"', OLD.replace(b"1.25", b"1x25"), "lacks the present power"),
    ],
    ids=["silent", "noise", "crc", "old", "parity", "garbled"],
)
async def test_a_probe_says_why_there_is_no_reading(tmp_path, keys, data, cause):
    with pytest.raises(LinkError, match=cause):
        await probed(tmp_path, data, f"{keys}, timeout_seconds = 0.3")


async def test_a_damaged_telegram_is_skipped_and_an_unplugged_cable_noticed_at_once(tmp_path):
    driver = dsmr(tmp_path)
    heard = driver.context.bus
    for turn in (1, 2):
        with Cable(tmp_path / "p1") as cable:
            async with running(driver) as task:
                await asyncio.sleep(0)
                cable.send(telegram().replace(b"01.250", b"91.250"))
                await cable.trickle(telegram(taken=turn), 30)
                await until(lambda turn=turn: len(heard) == turn)
                cable.unplug()
                with pytest.raises(LinkError, match="unplugged"):
                    await task
    assert [reading.power_kw for reading in heard] == [1, 2]


@settings(max_examples=25)
@given(st.binary(max_size=200), st.integers(1, 80))
def test_no_noise_and_no_split_loses_the_next_telegram(noise, piece):
    whole, splitter = telegram(*PHASES), p1.Splitter()
    data = whole[:50] + noise + whole
    found = [one for i in range(0, len(data), piece) for one in splitter.feed(data[i : i + piece])]
    assert found[-1] == whole
