"""A P1 meter on a pseudo-terminal, or behind a converter to TCP."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.devices.serial import p1
from edge.errors import InputError, LinkError
from tests.drivers.direct import driver_of, meter, running
from tests.drivers.terminal import Cable, Converter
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
    return framed("0-0:1.0.0(010203040506W)", *powers, *lines)


def framed(*lines):
    data = "\r\n".join(["/ABC5\\made-up", "", *lines, "!"]).encode("latin-1")
    return b"%s%04X\r\n" % (data, p1.crc16(data))


def by_phase(code, *values):
    return [f"1-0:{code + 20 * phase}.7.0({value})" for phase, value in enumerate(values)]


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


@pytest.mark.parametrize(
    ("data", "power_kw", "amps"),
    [
        (telegram("0-0:96.13.0(" + "\xff" * 1024 + ")"), 1.25, None),
        (telegram("0-0:96.13.0(see /www/p1! \xafabc)"), 1.25, None),
        (with_parity(telegram()), 1.25, None),
        (telegram().rstrip(), 1.25, None),
        (framed("1-0:1.7.0(000000286*W)", "1-0:2.7.0(000000000*W)"), 0.286, None),
        (framed("1-1:1.7.0(00.000*kW)", "1-1:2.7.0(1.250*kw)", *PHASES), -1.25, (8, -4, 1)),
        (telegram("1-2:1.7.0(09.000*kW)"), 1.25, None),
        (framed("1-0:16.7.0*255(-000458.90*W)"), -0.4589, None),
        (framed("1-0:1.7.255*255(-000012.50*W)"), -0.0125, None),
        (framed(*by_phase(21, "-460*W", "0*W", "+2300*W")), 1.84, (-2, 0, 10)),
        (telegram("1-0:31.7.0(0.006*kA)", "1-0:32.7.0(0.242*kV)"), 1.25, (6,)),
        (telegram(*by_phase(31, "15*A", "15*A", "15*A"), taken=0, given=10.35), -10.35, (-15,) * 3),
        (telegram(*by_phase(31, "20*A", "4*A", "3*A"), taken=1.6, given=4.6), -3, (-20, 4, 3)),
        (telegram(*by_phase(31, "10*A", "10*A", "10*A"), taken=0, given=2.3), -2.3, (10,) * 3),
        (
            telegram(
                *by_phase(31, "15*A", "15*A", "15*A"),
                *by_phase(32, "230*V", "0*V", "230*V"),
                *by_phase(21, "0*kW", "0*kW", "0*kW"),
                *by_phase(22, "3*kW", "0*kW", "3*kW"),
                taken=0,
                given=6,
            ),
            -6,
            (-15,) * 3,
        ),
    ],
    ids=[
        *("eight bits", "slash in a text", "CRC under parity", "no last line end", "watts"),
        *("channel 1", "two channels", "signed total", "EasyMeter", "signed phases", "kV and kA"),
        *("all export", "one exports", "unclear", "no neutral"),
    ],
)
def test_other_countries_forms_are_read(data, power_kw, amps):
    [found] = p1.Splitter().feed(data)
    reading = p1.parse(found, EVENING, needs_crc=True)
    assert (reading.power_kw, reading.amps) == (power_kw, amps)


def over_tcp(folder, port, keys=""):
    return driver_of(folder, meter("dsmr", f'serial = {{port = "{port}"{keys}}}'))


async def test_over_tcp_it_is_read_and_a_hang_up_or_wrong_port_is_explained(tmp_path):
    with Converter() as converter:
        driver = over_tcp(tmp_path, converter.path)
        async with running(driver) as task:
            await until(lambda: converter.client)
            await converter.trickle(telegram(*PHASES), 50)
            await until(lambda: driver.context.bus)
            converter.unplug()
            with pytest.raises(LinkError, match="hung up"):
                await task
    assert driver.context.bus[0].amps == (8, -4, 1)
    with pytest.raises(LinkError, match=f"127.0.0.1:{converter.port}: nothing listens there"):
        await driver.probe()


@pytest.mark.parametrize(
    ("port", "keys", "cause"),
    [
        ("socket://127.0.0.1", "", "has the form"),
        ("socket://127.0.0.1:70000", "", "has the form"),
        ("http://127.0.0.1:80", "", "has the form"),
        ("tcp://127.0.0.1:23", ", baud = 9600", "set on the converter"),
    ],
)
def test_a_bad_address_is_explained(tmp_path, port, keys, cause):
    with pytest.raises(InputError, match=cause):
        over_tcp(tmp_path, port, keys)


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
        ("", b"\xdb\x08SAG\x10\x00\x01", "encrypted"),
        ("", framed("1-0:1.7.0(00.250)", "1-0:2.7.0(00.000)"), "in W or kW"),
        ("", framed("1-0:1.7.0(00.000*kW)", "1-0:2.7.0()"), "lacks the present power"),
        (', dsmr_version = "3"', with_parity(OLD).replace(b"\xb2", b"\xb3", 1), "parity"),
        (', dsmr_version = "3"', OLD.replace(b"1.25", b"1x25"), "lacks the present power"),
    ],
    ids=["silent", "noise", "crc", "old", "cipher", "unit", "half", "parity", "garbled"],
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
    assert found[-1] == whole.rstrip()
