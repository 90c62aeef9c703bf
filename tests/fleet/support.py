"""Sites with cars, a fleet's file, and the fleet's broker on the files that users get."""

from edge.site.load import load_fleet
from tests.support.bench import Bench
from tests.support.servers import BROKER_FILES, PASSWORD, Mosquitto
from tests.support.sites import CHEAP_NIGHTS, charger

FLEET_FILES = BROKER_FILES / "fleet"


def garage(stays, *tables, strategy=None, **general):
    """A site with a car for each (hours, kWh), at 8 kW chargers."""
    chargers = charger("bay", count=max(len(stays), 1))
    bench = Bench(CHEAP_NIGHTS, *tables, chargers, strategy=strategy, step_minutes=15, **general)
    for number, (hours, kwh) in enumerate(stays, 1):
        bench.car(name=f"bay-{number}")
        bench.request("smart", hours, f"bay-{number}", energy_kwh=kwh)
    return bench


def snapshot_of(bench):
    return bench.core.ask(bench.now).snapshot


def write_fleet(folder, url="mqtt://127.0.0.1:1", **keys):
    keys = {"name": '"town"', "timezone": '"America/Chicago"', "sites": ["a", "b", "c"]} | keys
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items())
    login = f'url = "{url}"\nusername = "coordinator"\npassword_file = "password"\n'
    (folder / "password").write_text(PASSWORD)
    (folder / "fleet.toml").write_text(f"{lines}[mqtt]\n{login}")
    return folder / "fleet.toml"


def make_fleet(folder, **keys):
    return load_fleet(write_fleet(folder, **keys))


class FleetBroker(Mosquitto):
    """With one more user than is shipped, an auditor who reads everything."""

    shipped = FLEET_FILES
    installed_in = "/etc/mosquitto/tidewatt-fleet"

    def __init__(self, folder, sites):
        folder.mkdir()
        super().__init__(folder, users=(*sites, "coordinator", "auditor"))
        with (folder / "acl").open("a") as acl:
            acl.write("\nuser auditor\ntopic read #\n")

    def joining(self, site):
        login = f'username = "{site}"\npassword_file = "{self.folder / "password"}"\n'
        return f'[fleet]\nname = "town"\n[fleet.mqtt]\nurl = "{self.url}"\n{login}'

    def bridge(self):
        """The shipped example, for the site "home", on loopback and so without TLS."""
        text = (FLEET_FILES / "bridge.conf").read_text().replace("change-me", PASSWORD)
        text = text.replace("fleet.example.org:8883", f"127.0.0.1:{self.port}")
        assert "example.org" not in text
        return text.replace("bridge_cafile", "#bridge_cafile")
