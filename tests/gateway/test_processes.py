"""The commands, run as a user runs them."""

import json
import re
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.support.live import outsider, process, tidewatt, until
from tests.support.servers import PASSWORD, Mosquitto, free_port, installed
from tests.support.sites import CHEAP_NIGHTS, GRID, charger, site_text


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site.toml"


def test_the_demo_charges_the_car_for_less_than_charging_on_arrival():
    result = tidewatt("demo", "--hours", 15.5, "--speed", 1e6)
    assert (result.returncode, result.stderr) == (0, "")
    kwh, plain_kwh = map(float, re.search(r"cars +(\S+) kWh +(\S+) kWh", result.stdout).groups())
    bill, plain_bill = map(float, re.search(r"Bill +(\S+) USD +(\S+) USD", result.stdout).groups())
    assert kwh == pytest.approx(plain_kwh, abs=0.5)
    assert bill < plain_bill


def test_init_writes_a_file_that_checks_and_does_not_overwrite(path):
    assert tidewatt("init", path).returncode == 0
    path.write_text(path.read_text().replace("[site]", f"[site]\nbroker_port = {free_port()}"))
    assert tidewatt("check", path).returncode == 0
    assert tidewatt("init", path).returncode == 1
    assert "broker_port" in path.read_text()


async def test_simulate_plays_the_devices_of_a_running_gateway(mosquitto, path):
    tables = "[tariff.market]\n", charger(), GRID, mosquitto.table
    path.write_text(site_text(*tables, import_limit_kw=5))
    async with outsider(mosquitto.url) as other, process("simulate", path), process("run", path):
        await other.expect("telemetry/charger/garage", amps=[20])
        await other.expect("telemetry/grid/main", power_kw=5)
        await until(lambda: len(other.all("telemetry/price/simulated")) > 4000)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
async def test_a_signal_leaves_the_safe_current_and_says_offline(mosquitto, path, number):
    path.write_text(site_text(charger(), mosquitto.table))
    async with outsider(mosquitto.url) as other, process("run", path) as gateway:
        await other.expect("status", online=True)
        await other.car()
        await other.setpoint(32)
        gateway.send_signal(number)
        _, log = await gateway.communicate()
        await other.setpoint(6)
        await other.expect("status", online=False)
    assert gateway.returncode == 0
    assert b"Traceback" not in log
    assert PASSWORD.encode() not in log


async def test_after_kill_9_the_will_is_sent_and_the_stay_goes_on(mosquitto, path):
    path.write_text(site_text(CHEAP_NIGHTS, charger(), mosquitto.table))

    def saved():
        with closing(sqlite3.connect(path.parent / "state/home/tidewatt.sqlite")) as sql:
            rows = sql.execute("SELECT json FROM documents WHERE name = 'bay/garage'").fetchall()
        return rows and (json.loads(rows[0][0])["stay"] or {}).get("wishes", {}).get("energy_kwh")

    async with outsider(mosquitto.url) as other:
        async with process("run", path):
            await other.expect("status", online=True)
            await other.car(energy_kwh=100)
            await other.car(32, energy_kwh=101)
            await other.send("request/garage", mode="now", energy_kwh=3)
            await until(saved)
        await other.expect("status", online=False)
        async with process("run", path):
            status = await other.expect("status", online=True)
            assert status["stays"]["garage"]["remaining_kwh"] == 2
            await other.car(32, energy_kwh=103)
            assert (await other.setpoint(0))["reason"] == "the request is met"


def test_run_explains_a_broker_port_that_is_taken(path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        path.write_text(site_text(broker_port=taken.getsockname()[1]))
        result = tidewatt("run", path)
    assert result.returncode == 1
    assert "it is in use" in result.stderr


def test_check_tries_each_connection(mosquitto, influxdb, path):
    path.write_text(site_text(charger(), mosquitto.table, influxdb.table("energy")))
    result = tidewatt("check", path, "--wait", 0)
    assert result.returncode == 0
    assert "takes writes to energy" in result.stdout
    assert "nothing heard on tidewatt/home/telemetry/charger/garage" in result.stdout

    (mosquitto.folder / "password").write_text("wrong-secret")
    path.write_text(site_text(mosquitto.table, influxdb.table("absent")))
    result = tidewatt("check", path)
    assert result.returncode == 1
    assert re.search("fail +broker: .*Not authorized", result.stdout)
    assert re.search('fail +influxdb: .*create the bucket .* "absent"', result.stdout)
    assert "wrong-secret" not in result.stdout + result.stderr


def test_tls_works_and_the_brokers_certificate_is_verified(tmp_path, path):
    key, certificate, port = tmp_path / "server.key", tmp_path / "server.crt", free_port()
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [installed("openssl"), *request.split(), "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    listener = f"listener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\n"
    with Mosquitto(tmp_path, listener) as broker:
        table = broker.table.replace(broker.url, f"mqtts://127.0.0.1:{port}")
        path.write_text(site_text(table, 'ca_file = "server.crt"'))
        assert "passes messages" in tidewatt("check", path).stdout
        path.write_text(site_text(table))
        assert "certificate verify failed" in tidewatt("check", path).stdout


@pytest.mark.parametrize(
    ("name", "before", "stops"),
    [("SIGQUIT", "SIG_DFL", True), ("SIGUSR1", "SIG_DFL", True), ("SIGHUP", "SIG_IGN", False)],
)
def test_other_signals_stop_in_good_order_but_nohup_is_heeded(name, before, stops):
    code = f"""import asyncio, signal
from edge.gateway.supervisor import stop_on_signals
async def main():
    stop = stop_on_signals()
    signal.raise_signal(signal.{name})
    for _ in range(5):
        await asyncio.sleep(0)
    print(stop.is_set())
signal.signal(signal.{name}, signal.{before})
asyncio.run(main())"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, f"{stops}\n")


def test_leaving_while_the_solver_runs_gives_the_status_that_was_meant():
    code = """import threading, numpy as np
from edge.controllers.optimisation.programme import Programme, Solver
from edge.runtime.threads import leave, start_thread
programme, solver, solved = Programme(), Solver(), threading.Event()
x = programme.variables("x", 2000, cost=np.arange(2000), high=1)
programme.add(programme.constraints("sum", 1, low=900), x)
def work():
    while True:
        solver.solve(programme)
        solved.set()
start_thread(work)
solved.wait()
print("all")
leave(3)"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (3, "all\n", "")
