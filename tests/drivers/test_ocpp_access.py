"""Who gets into the OCPP server, what the site file must say, and what `check` finds."""

import asyncio
import logging
import re
import ssl
import subprocess
import time
from functools import partial

import pytest
from websockets.exceptions import InvalidStatus

from edge.devices.adapter import Context
from edge.devices.ocpp import charger as driver
from edge.devices.ocpp import rpc
from edge.errors import InputError, LinkError
from tests.drivers.ocpp_station import VERSIONS
from tests.drivers.rig_ocpp import Gateway, is_listening, linked
from tests.support.live import until
from tests.support.servers import PASSWORD, installed
from tests.support.sites import make_site

OPEN = '[ocpp]\nlisten = "0.0.0.0:9000"\n'


async def test_only_configured_chargers_get_in_and_no_secret_is_logged(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.CRITICAL, "websockets.client")
    caplog.handler.setLevel(logging.DEBUG)
    (tmp_path / "key").write_text(f"{PASSWORD}\n")
    (tmp_path / "tags").write_text("04a1b2c3  # the blue card\n")
    gateway = Gateway(tmp_path, linked('password_file = "key", tags_file = "tags"'))
    async with gateway.running():
        for path, login, status in [
            ("shed", f"shed:{PASSWORD}@", 404),
            ("garage", "", 401),
            ("garage", "garage:mistyped@", 401),
            ("garage", f"shed:{PASSWORD}@", 401),
        ]:
            with pytest.raises(InvalidStatus, match=str(status)):
                await gateway.station("1.6", path, login).dial()
        async with gateway.station("1.6", login=f"garage:{PASSWORD}@").online() as station:
            for tag, status in [("04A1B2C3", "Accepted"), ("99FFEE", "Invalid")]:
                answer = await station.call("Authorize", {"idTag": tag})
                assert answer == {"idTagInfo": {"status": status}}
    assert "password is wrong" in caplog.text
    assert not any(word in caplog.text for word in (PASSWORD, "mistyped", "04A1B2C3", "99FFEE"))


async def test_a_web_page_cannot_pose_as_a_charger_with_no_password(gateway):
    itself, browser = f"http://127.0.0.1:{gateway.port}", "Mozilla/5.0"
    pages = ["https://example.org", "http://127.0.0.1:1", "null", "chrome-extension://abc"]
    for origin, agent in [*((page, "") for page in pages), ("file://", browser), (itself, browser)]:
        with pytest.raises(InvalidStatus, match="403"):
            await gateway.station("1.6").dial(origin=origin, user_agent_header=agent)


async def test_firmware_may_send_an_origin_that_no_page_could(gateway):
    itself = f"http://127.0.0.1:{gateway.port}"
    for origin in ("https://example.org/a/library", "file://", "ws://box", "localhost", itself):
        async with gateway.station("1.6").online(origin=origin) as station:
            assert "currentTime" in await station.call("Heartbeat", {})


async def test_the_tags_file_is_read_again_when_it_changes(tmp_path):
    async def allowed():
        answers = {tag: await station.call("Authorize", {"idTag": tag}) for tag in ("A1", "B22")}
        return [tag for tag, answer in answers.items() if "Accepted" in str(answer)]

    (tags := tmp_path / "tags").write_text("a1\n")
    gateway = Gateway(tmp_path, linked('tags_file = "tags"'))
    async with gateway.running(), gateway.station("1.6").online() as station:
        assert await allowed() == ["A1"]
        tags.write_text("b22\r\n", "utf-16")
        assert await allowed() == ["B22"]
        tags.unlink()
        assert await allowed() == ["B22"]


async def test_the_frame_log_shows_both_directions_and_no_secret(tmp_path):
    (tmp_path / "key").write_text(PASSWORD)
    gateway = Gateway(tmp_path, linked('password_file = "key"'), server='frame_log = "frames"\n')
    calls = {
        "Authorize": {"idTag": "HUSH1", "idToken": {"idToken": "HUSH2", "type": "ISO14443"}},
        "StatusNotification": {"info": f"HUSH1 at ftp://me:HUSH3@host with {PASSWORD}"},
        "DataTransfer": {"vendorId": "x", "data": "HUSH4"},
        "Unheard": {"configurationKey": [{"key": "AuthorizationKey", "value": "HUSH5"}]},
        "MeterValues": {"meterValue": [{"format": "SignedData", "value": "HUSH6"}]},
        "NotifyReport": {"variableAttribute": [{"type": "Actual", "value": "HUSH7"}]},
    }
    station = gateway.station("1.6", login=f"garage:{PASSWORD}@")
    async with gateway.running(), station.online():
        await station.socket.send('[2, "1", "Authorize", {"idTag": "HUSH8"')
        for call in calls.items():
            await station.call(*call)
        await gateway.set(station, 10)
    frames = (tmp_path / "frames").read_text()
    assert "HUSH" not in frames and PASSWORD not in frames
    assert 'garage -> [2, "1", "Authorize", {"idTag": "***"' in frames and "ISO14443" in frames
    assert re.search(r'garage <- .*SetChargingProfile.*"limit": 10', frames)


async def test_a_new_connection_replaces_the_old_one(tmp_path):
    async with (
        Gateway(tmp_path).running() as gateway,
        gateway.station("1.6").online() as old,
        gateway.station("1.6").online() as new,
    ):
        await asyncio.wait_for(old.socket.wait_closed(), 10)
        await gateway.set(new, 10)


async def test_messages_are_bounded_in_rate_and_size(tmp_path, monkeypatch):
    monkeypatch.setattr(rpc, "BURST_MESSAGES", 2)
    async with Gateway(tmp_path).running() as gateway, gateway.station("1.6").online() as station:
        began = time.monotonic()
        for _ in range(8):
            await station.call("Heartbeat", {})
        assert time.monotonic() - began > 0.2
        await station.socket.send("x" * 70_000)
        await asyncio.wait_for(station.socket.wait_closed(), 10)
        assert station.socket.close_code == 1009


async def test_it_serves_tls_with_each_suite_that_ocpp_requires(tmp_path):
    for name, key in {"ec": "ec -pkeyopt ec_paramgen_curve:P-256", "rsa": "rsa:2048"}.items():
        options = f"req -x509 -newkey {key} -nodes -subj /CN={name}"
        options += f" -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        make = partial(subprocess.run, cwd=tmp_path, check=True, capture_output=True)
        await asyncio.to_thread(make, [installed("openssl"), *options.split()])
    server = 'cert_file = "ec.pem"\nkey_file = "ec.key"\n'
    server += 'second_cert_file = "rsa.pem"\nsecond_key_file = "rsa.key"\n'
    async with Gateway(tmp_path, server=server).running() as gateway:
        for name, exchange in {"ec": "ECDHE-ECDSA-", "rsa": ""}.items():
            for suite in (f"{exchange}AES128-GCM-SHA256", f"{exchange}AES256-GCM-SHA384"):
                trust = ssl.create_default_context(cafile=tmp_path / f"{name}.pem")
                trust.maximum_version = ssl.TLSVersion.TLSv1_2
                trust.set_ciphers(suite)
                station = gateway.station("2.0.1")
                station.url = station.url.replace("ws:", "wss:")
                async with station.online(ssl=trust):
                    assert station.socket.transport.get_extra_info("cipher")[0] == suite


def create(folder, *tables):
    site, gateway = make_site(*tables, folder=folder), Gateway(folder)
    return driver.OcppCharger(site.chargers[0], Context(site, gateway, gateway.clock))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ([OPEN, linked("")], "needs password_env or password_file"),
        (['[ocpp]\nlisten = "9000"\n', linked("")], "host:port"),
        (['[ocpp]\ncert_file = "absent"\n', linked("")], "cannot use cert_file"),
        ([linked('password_env = "TIDEWATT_NOT_SET"')], "not set"),
        ([linked('password_file = "empty"')], "password is empty"),
        (['[ocpp]\nframe_log = "empty/frames"\n', linked("")], "cannot write to frame_log"),
        ([linked('start_tag = ""')], "1 to 20"),
        ([linked('identity = "a:b"')], "identity must be"),
        ([linked(""), linked('identity = "garage"', "other")], "their own connector"),
    ],
)
def test_a_bad_site_file_is_explained_in_one_line(tmp_path, tables, words):
    (tmp_path / "empty").touch()
    with pytest.raises(InputError, match=words) as caught:
        create(tmp_path, *tables)
    assert "\n" not in str(caught.value)


def test_a_password_can_be_waived(tmp_path):
    create(tmp_path, OPEN, linked("allow_no_password = true"))


@pytest.mark.parametrize("version", VERSIONS)
async def test_check_reads_a_charger_and_commands_nothing(tmp_path, version):
    gateway = Gateway(tmp_path)
    probe = asyncio.create_task(gateway.drivers()[0].probe())
    await until(lambda: is_listening(gateway.port))
    station = gateway.station(version)
    station.cars[1] = True, 16
    async with station.online(boot=False):
        assert (await probe).power_kw == 4
    assert {action for action, _ in station.calls} == {"TriggerMessage"}


async def test_check_says_why_it_read_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "PROBE_SECONDS", 0.05)
    gateway = Gateway(tmp_path)
    with pytest.raises(LinkError, match=f"did not connect to ws://127.0.0.1:{gateway.port}/garage"):
        await gateway.drivers()[0].probe()
    async with gateway.running():
        with pytest.raises(LinkError, match="while the gateway runs"):
            await gateway.drivers()[0].probe()


async def test_a_station_that_keeps_reconnecting_does_not_fill_the_log(tmp_path, caplog):
    caplog.set_level("INFO", "edge")
    async with Gateway(tmp_path).running() as gateway:
        for _ in range(6):
            async with gateway.station("1.6").online():
                pass
    assert caplog.text.count("garage connected") == 3
    assert caplog.text.count("keeps reconnecting") == 1
