import json
import re
import runpy
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path
from urllib.request import urlopen
from zoneinfo import ZoneInfo

import pytest

from edge.demo.shipping import latest_start
from tests.support.live import tidewatt
from tests.support.servers import free_port

FOLDER = Path(__file__).parents[2] / "dashboards"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in FOLDER.glob("json/*.json")}


def as_grafana_sends(query, dashboard, **chosen):
    first, last = (dashboard["time"][end].replace("now", "now() ") for end in ("from", "to"))
    values = {"timeFilter": f"time >= {first} and time <= {last}", "__interval": "2m"}
    declared = {variable["name"] for variable in dashboard["templating"]["list"]}
    values |= {
        k: v
        for k, v in ({"site": "demo", "charger": "(drive|garage)"} | chosen).items()
        if k in declared
    }
    return re.sub(r"\$(\w+)", lambda match: values[match[1]], query)


def test_every_query_finds_data_that_the_demo_wrote(influxdb):
    def values(dashboard, query, **chosen):
        rows = influxdb.query("energy", as_grafana_sends(query, dashboard, **chosen))
        return [v for row in rows for key, v in row.items() if key != "time" and v is not None]

    def stat(name, title, **chosen):
        (panel,) = (one for one in DASHBOARDS[name]["panels"] if one["title"] == title)
        return values(DASHBOARDS[name], panel["targets"][0]["query"], **chosen)[0]

    # Long enough for the first forecasts of an hour ahead to be scored.
    options = f"demo --hours 1.25 --speed 1e6 --influxdb {influxdb.url} --bucket energy".split()
    # Learning the usual fortnight would take half of the test's time.
    code = "import edge.cli, edge.demo.run as run; run.HISTORY_DAYS = 2; edge.cli.main()"
    command = [sys.executable, "-c", code, *options]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")

    for dashboard in DASHBOARDS.values():
        offered = {"site": {"demo"}, "charger": {"drive", "garage"}}
        for variable in dashboard["templating"]["list"][1:]:
            assert offered[variable["name"]] < set(values(dashboard, variable["query"]))
        for panel in dashboard["panels"]:
            for query in (target["query"] for target in panel["targets"]):
                assert values(dashboard, query), f"{panel['title']}: {query}"
                assert not values(dashboard, query, site="elsewhere"), query

    billed_kwh = float(re.search(r"From the grid +(\S+) kWh", result.stdout)[1])
    assert stat("overview", "Imported") == pytest.approx(billed_kwh, abs=0.6)
    each_kwh = [stat("charging", "Into cars", charger=name) for name in ("drive", "garage")]
    assert stat("overview", "Into cars") == pytest.approx(sum(each_kwh))
    billed = float(re.search(r"Bill +(\S+) USD", result.stdout)[1])
    assert stat("money", "Cost of imports") == pytest.approx(billed, rel=0.15, abs=0.03)
    ahead = influxdb.query("energy", "SELECT * FROM planned")
    assert ahead[-1]["time"] - ahead[0]["time"] > 36 * 3600
    assert sum(row["cars_kw"] for row in ahead) / 4 > 10
    minutes = influxdb.query("energy", "SELECT alerts FROM health")
    assert len(minutes) == 75
    assert minutes[-1]["time"] <= time.time()


def test_the_highest_quarter_hour_counts_only_whole_ones(influxdb):
    """The range, an outage and the present each cut one short, in which the power is high."""
    first = int(time.time() - 7200) // 900 * 900
    kw = dict.fromkeys(range(15), 20) | dict.fromkeys(range(15, 30), 2) | {16: 17}
    kw |= dict.fromkeys(range(30, 40), 30) | dict.fromkeys(range(45, 60), 1) | {60: 40}
    lines = (
        f"telemetry_grid,site=demo,id=main power_kw={power} {first + 60 * minute + second}"
        for minute, power in kw.items()
        for second in (0, 30)
    )
    urlopen(f"{influxdb.url}/write?db=energy&precision=s", "\n".join(lines).encode()).close()
    board, window = DASHBOARDS["battery"], f"time >= {first + 300}s and time <= now()"
    query = as_grafana_sends(
        board["panels"][0]["targets"][0]["query"].replace("$timeFilter", window), board
    )
    assert [row["max"] for row in influxdb.query("energy", query)] == [3]


def test_the_committed_files_are_what_the_script_writes():
    script = runpy.run_path(FOLDER / "generate.py")
    assert len(script["DASHBOARDS"]) == len(DASHBOARDS) == 6
    for (name, title), panels in script["DASHBOARDS"].items():
        assert (FOLDER / f"json/{name}.json").read_text() == script["render"](name, title, panels)


@pytest.mark.parametrize("name", sorted(DASHBOARDS))
def test_panels_have_units_and_tile_the_grid(name):
    cells = []
    for panel in DASHBOARDS[name]["panels"]:
        assert panel["fieldConfig"]["defaults"]["unit"]
        x, y, w, h = (panel["gridPos"][key] for key in "xywh")
        cells += [row * 24 + column for row in range(y, y + h) for column in range(x, x + w)]
    assert sorted(cells) == list(range(len(cells)))


@pytest.mark.parametrize("now", ["2026-03-09 16:30", "2026-07-01 17:00", "2026-11-02 12:00"])
def test_the_demos_day_lies_in_the_last_two(now):
    zone = ZoneInfo("America/Chicago")
    utc = datetime.fromisoformat(now).replace(tzinfo=zone).timestamp()
    start = latest_start(datetime(2026, 4, 20, 17, tzinfo=zone), 24, utc)
    assert start.hour == 17
    assert 24 <= (utc - start.timestamp()) / 3600 <= 48


def test_the_demo_does_not_start_without_its_influxdb():
    result = tidewatt("demo", "--influxdb", url := f"http://127.0.0.1:{free_port()}")
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: {url}")
    assert "page" not in result.stdout
