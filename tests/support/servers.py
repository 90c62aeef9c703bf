"""Real Mosquitto and InfluxDB on free loopback ports."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest

BROKER_FILES = Path(__file__).parents[2] / "broker"
PASSWORD = "made-up-for-tests"


def installed(program):
    path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Server:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.process = None

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        give_up = time.monotonic() + 30
        while time.monotonic() < give_up and self.process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.02)
        raise AssertionError((self.folder / "log").read_text())

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Mosquitto(Server):
    """Runs on the configuration and access list that users get."""

    shipped = BROKER_FILES
    installed_in = "/etc/mosquitto/tidewatt"

    def __init__(self, folder, extra="", users=("gateway", "remote", "garage", "main")):
        super().__init__(folder)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.command = [installed("mosquitto"), "-c", folder / "mosquitto.conf"]
        shutil.copy(self.shipped / "acl", folder)
        (folder / "password").write_text(PASSWORD)
        (folder / "passwords").write_text("".join(f"{user}:{PASSWORD}\n" for user in users))
        subprocess.run([installed("mosquitto_passwd"), "-U", folder / "passwords"], check=True)
        here = (self.shipped / "mosquitto.conf").read_text().replace(self.installed_in, str(folder))
        here = here.replace("listener 1883", f"listener {self.port}")
        (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{here}{extra}")

    @property
    def table(self):
        password = self.folder / "password"
        return f'[mqtt]\nurl = "{self.url}"\nusername = "gateway"\npassword_file = "{password}"\n'


class InfluxDb(Server):
    def __init__(self, folder):
        super().__init__(folder)
        self.url = f"http://127.0.0.1:{self.port}"
        self.command = [installed("influxd"), "-config", folder / "influxdb.conf"]
        (folder / "influxdb.conf").write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{folder}/meta"
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            max-body-size = 100000
        """)

    def table(self, bucket):
        return f'[influxdb]\nurl = "{self.url}"\nbucket = "{bucket}"\n'

    def query(self, bucket, text):
        """The rows of all series, as dictionaries."""
        form = urlencode({"db": bucket, "q": text, "epoch": "s"}).encode()
        with urlopen(f"{self.url}/query", form) as reply:
            (result,) = json.load(reply)["results"]
        assert "error" not in result, result
        return [
            dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series["values"]
        ]
