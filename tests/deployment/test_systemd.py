import asyncio
import os
import re
import socket
import subprocess
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from edge.gateway.broker import serving
from edge.gateway.systemd import SystemdWatchdog
from edge.gateway.wiring import controlling
from edge.runtime.clock import SteppedClock
from tests.support.live import outsider, process, tidewatt, until
from tests.support.servers import free_port, installed
from tests.support.sites import EVENING, charger, make_site, site_text

ROOT = Path(__file__).parents[2]
UNIT = ROOT / "deploy/tidewatt.service"


def run(program, *arguments):
    return subprocess.run([installed(program), *arguments], capture_output=True, text=True)


@pytest.fixture
def systemd(monkeypatch):
    """Its end of the socket, in a folder short enough for a socket's name."""
    with TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as end:
        end.bind(f"{folder}/notify")
        end.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", f"{folder}/notify")
        monkeypatch.setenv("WATCHDOG_USEC", "1")
        yield end


async def hear(end, seconds=30):
    return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(end, 100), seconds)


def test_the_unit_is_valid(tmp_path):
    # The program has to exist.
    (unit := tmp_path / UNIT.name).write_text(re.sub(r"/opt/\S+", "/bin/true", UNIT.read_text()))
    result = run("systemd-analyze", "verify", "--man=no", unit)
    assert result.returncode == 0
    assert UNIT.name not in result.stdout + result.stderr


def test_the_unit_is_hardened_but_keeps_serial_ports():
    result = run("systemd-analyze", "security", "--offline=yes", "--threshold=20", UNIT)
    assert result.returncode == 0, result.stdout + result.stderr
    lines = set(UNIT.read_text().splitlines())
    assert {"SupplementaryGroups=dialout", "DeviceAllow=char-ttyUSB rw"} <= lines
    assert not any(line.startswith(("PrivateDevices", "PrivateUsers")) for line in lines)


async def test_it_beats_only_while_the_control_loop_gets_through_a_pass(systemd, tmp_path):
    def fail(_):
        failures.append(True)
        raise RuntimeError("a bug")

    site, clock = make_site(folder=tmp_path, broker_port=0), SteppedClock(EVENING)
    failures = []
    async with (
        serving(site) as broker,
        controlling(site, broker, clock, on_tick=SystemdWatchdog().beat) as control,
    ):
        control.core.command = fail
        await until(lambda: len(failures) >= 2)
        with pytest.raises(BlockingIOError):
            systemd.recv(100)
        del control.core.command
        assert await hear(systemd) == b"READY=1"
        await clock.advance(1)
        assert await hear(systemd) == b"WATCHDOG=1"

        control.core.command = fail
        advancing = asyncio.create_task(clock.advance(1))
        await until(lambda: len(failures) >= 4)
        with pytest.raises(BlockingIOError):
            systemd.recv(100)
        del control.core.command
        await advancing


@pytest.mark.parametrize("half", ["control", "devices"])
async def test_the_command_reports_from_start_to_stop_with_no_broker(half, systemd, tmp_path):
    tables = f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n[web]\nenabled = false\n'
    (tmp_path / "site.toml").write_text(site_text(tables))
    async with process("run", tmp_path / "site.toml", "--only", half) as gateway:
        assert [await hear(systemd), await hear(systemd)] == [b"READY=1", b"WATCHDOG=1"]
        gateway.terminate()
        while await hear(systemd) != b"STOPPING=1":
            pass
        assert await gateway.wait() == 0


def test_a_socket_that_is_not_there_yet_is_told_later(monkeypatch):
    installed("systemd-analyze")  # Abstract sockets are Linux's.
    monkeypatch.setenv("NOTIFY_SOCKET", f"@tidewatt-test-{os.getpid()}")
    monkeypatch.setenv("WATCHDOG_USEC", "30000000")
    watchdog = SystemdWatchdog()
    watchdog.beat()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as end:
        end.bind(f"\0tidewatt-test-{os.getpid()}")
        watchdog.beat()
        watchdog.beat()
        watchdog.stopping()
        assert [end.recv(100), end.recv(100)] == [b"READY=1", b"STOPPING=1"]


async def test_the_guides_backup_and_restore_work_on_a_running_gateway(mosquitto, tmp_path):
    async def follow_guide(verb):
        guide = (ROOT / "docs/guides/raspberry-pi.md").read_text()
        words = re.search(rf"sudo tidewatt ({verb} .*)", guide)[1]
        words = words.replace("/etc/tidewatt", str(tmp_path)).replace("~", str(tmp_path))
        result = await asyncio.to_thread(tidewatt, *words.split())
        assert (result.returncode, result.stderr) == (0, "")

    async def asked_for(kwh):
        await until(
            lambda: (
                other.all("status")[-1].get("stays", {}).get("garage", {}).get("energy_kwh") == kwh
            )
        )

    (site := tmp_path / "site.toml").write_text(site_text(charger(), mosquitto.table))
    async with outsider(mosquitto.url) as other, process("run", site) as gateway:
        await other.expect("status", online=True)
        await other.car()
        await other.send("request/garage", energy_kwh=7)
        await asked_for(7)
        await follow_guide("backup")
        await other.send("request/garage", energy_kwh=9)
        await asked_for(9)
        await follow_guide("restore")
        await asked_for(7)
        assert gateway.returncode is None
    with tarfile.open(tmp_path / "tidewatt-state.tar.gz") as archive:
        # Stored only hourly, unless a backup asks.
        assert b"scorecards" in archive.extractfile("state/tidewatt.sqlite").read()
