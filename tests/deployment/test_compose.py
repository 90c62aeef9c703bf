import asyncio
import getpass
import json
import re
import stat
import subprocess
import sys
from pathlib import Path
from urllib.error import URLError
from urllib.request import Request, urlopen

import pytest
import yaml

from edge import topics
from edge.site.load import load_site
from tests.support.live import process
from tests.support.servers import Server, free_port, installed

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60, cwd=ROOT)


def make_secrets(folder, *logins):
    return run(sys.executable, "deploy/make_secrets.py", "--folder", folder, *logins)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.stem != "gateway"}


@pytest.fixture
def secrets(tmp_path):
    assert make_secrets(tmp_path / "secrets").returncode == 0
    return tmp_path / "secrets"


@pytest.fixture
def broker(secrets, tmp_path):
    """Not yet started."""
    server = Server(tmp_path)
    text = (ROOT / "deploy/mosquitto.conf").read_text()
    for there, here in {
        "/run/secrets": secrets,
        "/mosquitto/config": ROOT / "broker",
        "/mosquitto/data": tmp_path,
        "listener 1883": f"listener {server.port} 127.0.0.1",
    }.items():
        assert there in text
        text = text.replace(there, str(here))
    (tmp_path / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}")
    server.command = [installed("mosquitto"), "-c", tmp_path / "mosquitto.conf"]
    return server


def test_the_file_fits_the_compose_schema():
    schema = "--builtin-schema", "vendor.compose-spec"
    result = run(sys.executable, "-m", "check_jsonschema", *schema, "docker-compose.yml")
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_checked_and_on_loopback(name):
    service = SERVICES[name]
    assert "build" in service or re.search(r":\d+\.\d+\.\d+$", service["image"])
    for port in service.get("ports", []):
        assert re.sub(r"\$\{\w+:-(.*?)\}", r"\1", port).startswith("127.0.0.1:")
        assert "healthcheck" in service


@pytest.mark.parametrize("name", ["mosquitto", "influxdb", "grafana", "gateway"])
def test_a_service_gets_exactly_the_secrets_that_its_files_name(name):
    text = json.dumps(SERVICES[name].get("environment"))
    for volume in SERVICES[name]["volumes"]:
        source = "./deploy/site.toml" if isinstance(volume, dict) else volume.partition(":")[0]
        if source not in (*COMPOSE["volumes"], "./secrets/gateway"):
            path = ROOT / source
            text += "".join(f.read_text() for f in (path.iterdir() if path.is_dir() else [path]))
    assert set(re.findall(r"/run/secrets/([\w-]+)", text)) == set(SERVICES[name]["secrets"])


def test_grafana_is_pointed_at_the_gateways_bucket_and_the_dashboards():
    def provisioned(path):
        return yaml.safe_load((ROOT / "dashboards/provisioning" / path).read_text())

    influxdb = load_site(ROOT / "deploy/site.toml").influxdb
    (source,) = provisioned("datasources/influxdb.yaml")["datasources"]
    assert (source["url"], source["jsonData"]["dbName"]) == (influxdb.url, influxdb.bucket)
    setup = SERVICES["influxdb"]["environment"]
    assert setup["DOCKER_INFLUXDB_INIT_BUCKET"] == influxdb.bucket
    assert setup["DOCKER_INFLUXDB_INIT_ORG"] == influxdb.org
    (provider,) = provisioned("dashboards/tidewatt.yaml")["providers"]
    assert f"./dashboards/json:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]


def test_secrets_are_private_distinct_and_never_replaced(secrets):
    first = contents(secrets)
    assert {f"secrets/{name}" for name in first} == {s["file"] for s in COMPOSE["secrets"].values()}
    assert len(set(first.values())) == len(first)
    assert stat.S_IMODE(secrets.stat().st_mode) == 0o700
    assert {stat.S_IMODE(path.stat().st_mode) for path in map(secrets.joinpath, first)} == {0o644}
    assert "/secrets/" in (ROOT / ".gitignore").read_text().split()
    assert make_secrets(secrets).stdout == ""
    assert make_secrets(secrets, "two words").returncode == 2
    assert contents(secrets) == first
    said = make_secrets(secrets, "garage").stdout
    assert contents(secrets)["mqtt-garage"] not in said
    assert all(contents(secrets)[name].startswith(text) for name, text in first.items())


def test_the_site_files_own_secrets_reach_the_gateway(secrets, tmp_path):
    gateway = SERVICES["gateway"]
    (variables,) = (tmp_path / entry["path"] for entry in gateway["env_file"])
    assert stat.S_IMODE(variables.stat().st_mode) == 0o600
    variables.write_text("TOKEN='mine'")
    make_secrets(secrets)
    assert variables.read_text() == "TOKEN='mine'"
    # The manual's path is right both beside the site file and within the container.
    named = re.search(r'token_file = "(.*)/\w+"', (ROOT / "docs/guides/compose.md").read_text())[1]
    inside = Path(gateway["volumes"][0]["target"]).parent / named
    assert f"./{named}:{inside}:ro" in gateway["volumes"]
    assert stat.S_IMODE((tmp_path / named).stat().st_mode) == 0o755


def test_the_broker_takes_the_generated_passwords_only(broker, secrets):
    def admits(login, password):
        where = "-h", "127.0.0.1", "-p", str(broker.port), "-t", "tidewatt/home/status", "-E"
        return run(installed("mosquitto_sub"), *where, "-u", login, "-P", password).returncode == 0

    def is_healthy():
        test = SERVICES["mosquitto"]["healthcheck"]["test"]
        return run("sh", "-c", test.replace("1883", str(broker.port))).returncode == 0

    old = (secrets / "mqtt-gateway").read_text()
    (secrets / "mqtt-gateway").unlink()
    make_secrets(secrets, "garage")
    with broker:
        for login in ("gateway", "garage"):
            assert admits(login, (secrets / f"mqtt-{login}").read_text())
        assert not admits("gateway", old)
        assert is_healthy()
    assert not is_healthy()


def test_only_the_login_for_feeds_may_send_prices(broker, secrets):
    def may_send(login, kind):
        password = (secrets / f"mqtt-{login}").read_text()
        where = "-h", "127.0.0.1", "-p", str(broker.port), "-u", login, "-P", password
        message = "-t", f"tidewatt/home/{kind}/{login}", "-m", "{}", "-V", "5", "-q", "1"
        result = run(installed("mosquitto_pub"), *where, *message)
        return result.returncode == 0 and "Not authorized" not in result.stdout + result.stderr

    feeds = {topics.PRICE, topics.EXPORT_PRICE, topics.WEATHER, topics.EMISSIONS}
    make_secrets(secrets, "garage", "remote", "feeds", "manager")
    with broker:
        assert all(may_send("feeds", kind) for kind in feeds)
        assert not may_send("remote", topics.PRICE)
        assert may_send("manager", topics.COMMAND)
        assert not any(may_send(login, topics.COMMAND) for login in ("remote", "garage"))
        sent = {kind for kind in topics.TELEMETRY if may_send("garage", kind)}
        assert sent == {*topics.TELEMETRY} - feeds


async def test_the_gateway_and_simulator_run_the_site_file(broker, secrets, tmp_path):
    def grid_kw():
        login = {"Authorization": f"Bearer {(secrets / 'page-password').read_text()}"}
        try:
            with urlopen(Request(f"http://{page}/api/state", headers=login), timeout=5) as reply:
                return json.load(reply)["power_kw"]["grid"]
        except URLError:
            return None

    page, text = f"127.0.0.1:{free_port()}", (ROOT / "deploy/site.toml").read_text()
    for there, here in {
        "/run/secrets": secrets,
        "/var/lib/tidewatt": tmp_path / "state",
        "mosquitto:1883": f"127.0.0.1:{broker.port}",
        "influxdb:8086": f"127.0.0.1:{free_port()}",
        "0.0.0.0:8480": page,
        "0.0.0.0:9000": f"127.0.0.1:{free_port()}",
    }.items():
        assert there in text
        text = text.replace(there, str(here))
    (site := tmp_path / "site.toml").write_text(text)
    check = SERVICES["gateway"]["healthcheck"]["test"][-1].replace("127.0.0.1:8480", page)
    with broker:
        async with process("run", site), process("simulate", site), asyncio.timeout(60):
            while await asyncio.to_thread(grid_kw) is None:  # noqa: ASYNC110
                await asyncio.sleep(0.2)
            assert run(sys.executable, "-c", check).returncode == 0
