"""`tidewatt tails`: the files that it reads and writes."""

import csv
import gzip
import json
from dataclasses import replace
from email.utils import formatdate

import msgspec
import pytest
from typer.testing import CliRunner

from edge.cli import app
from edge.common.tails import TemplateFile
from edge.errors import InputError
from edge.storage.database import Batch, Database, HistoryRow
from tests.support.recordings import START, line, stay, write_recordings

FALL = line((60, 30), (30, 30, 3), (20, 0), step=60)
TAILED, PILOTED = stay(FALL, step=60), replace(stay(FALL, FALL, step=60), name="p")
HEADER = "session,time,amps,pilot_amps\n"


def tails(*arguments):
    return CliRunner().invoke(app, ["tails", *map(str, arguments)], catch_exceptions=False).stdout


def labels(path, *arguments):
    tails(path, *arguments, "--labels", path.with_name("labels.csv"))
    return list(csv.reader(path.with_name("labels.csv").read_text().splitlines()))[1:]


def samples(one):
    return zip(one.times.tolist(), one.amps.tolist(), one.pilot_amps.tolist(), strict=True)


@pytest.mark.parametrize("distance", ["outline", "rmps", "euclidean", "modified-euclidean", "dtw"])
def test_labels(tmp_path, distance):
    path = write_recordings(tmp_path / "r.csv", [TAILED, replace(PILOTED, name="=1+1")])
    assert labels(path, "--distance", distance, "--clusters", 3) == [
        ["s", "0", "2026-03-02T09:00:00+00:00"],
        ["'=1+1", "", ""],
    ]


@pytest.mark.parametrize(("recording", "count"), [(TAILED, 1), (PILOTED, 0)])
def test_templates_plot_and_json(tmp_path, recording, count):
    path = write_recordings(tmp_path / "r.csv", [recording])
    printed = tails(path, "--templates", tmp_path / "t", "--plot", tmp_path / "p.png", "--json")
    written = msgspec.json.decode((tmp_path / "t").read_bytes(), type=TemplateFile)
    assert len(written.templates) == json.loads(printed)["tails"] == count
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_name_used_in_two_files_is_two_stays(tmp_path):
    first, second = (write_recordings(tmp_path / name, [TAILED]) for name in "ab")
    assert [row[0] for row in labels(first, second)] == ["s", f"{second}:s"]


def test_power_in_any_order_on_a_clock_with_no_offset(tmp_path):
    rows = [f"7,{TAILED.stamp(time)[:19]},{amps * 0.208}" for time, amps, _ in samples(TAILED)]
    (path := tmp_path / "r.csv").write_text("\n".join(["session_id,time,power_kw", *rows[::-1]]))
    assert labels(path) == [["7", "0", "2026-03-02T09:00:00"]]
    (template,) = json.loads(tails(path, "--volts", 208, "--json"))["templates"]
    assert template["full_amps"] == pytest.approx(30, abs=0.2)


@pytest.mark.parametrize(("one", "cluster"), [(TAILED, "0"), (PILOTED, "")])
def test_acn_data(tmp_path, one, cluster):
    header = ",Charging Current (A),Actual Pilot (A),Voltage (V),Power (kW)"
    rows = [f"{one.stamp(time)},{amps},{pilot},," for time, amps, pilot in samples(one)]
    (path := tmp_path / "2-39.csv.gz").write_bytes(
        gzip.compress("\n".join([header, *rows]).encode())
    )
    assert labels(path)[0][:2] == ["2-39", cluster]
    stamps = [formatdate(time, usegmt=True) for time in one.times]
    item = {
        "sessionID": "2_39",
        "userID": None,
        "chargingCurrent": {"timestamps": stamps, "current": one.amps.tolist()},
        "pilotSignal": {"timestamps": stamps[::2], "pilot": one.pilot_amps[::2].tolist()},
    }
    (path := tmp_path / "page.json").write_text(json.dumps({"_items": [item]}))
    assert labels(path)[0][:2] == ["2_39", cluster]


def test_the_history_of_a_running_gateway(tmp_path):
    def point(time, kind, **fields):
        text = json.dumps({"time": TAILED.stamp(time), **fields})
        return HistoryRow(time, f"{kind}/charger/garage", text)

    points = []
    lent = stay(FALL, FALL + 1, step=60)
    cases = (TAILED, "cheap"), (PILOTED, "limited"), (lent, "lending what the car does not use")
    for number, (one, reason) in enumerate(cases):
        for time, amps, pilot in samples(replace(one, times=one.times + number * 7200)):
            expires = one.stamp(time + 90)
            points.append(point(time, "setpoint", amps=pilot, expires=expires, reason=reason))
            points.append(point(time, "telemetry", plugged=True, amps=[0, amps], power_kw=0))
        points.append(point(time + 1, "telemetry", plugged=False, amps=[], power_kw=0))
    database = Database(tmp_path)
    database.write(Batch(points=points))
    found = labels(database.path)
    database.close()
    assert found[0][0] == "garage/2026-03-02T08:00:00Z"
    assert [row[1] for row in found] == ["0", "", "0"]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("r.csv", "a,b\n1,2", "found no header"),
        ("r.csv", HEADER + "s,noon,1,2", "line 2: time"),
        ("r.csv", HEADER + "s,5,1,2", "line 2: the time 5"),
        ("r.csv", HEADER + f"s,{START},lots,2", "line 2: amps"),
        ("r.csv", HEADER + f",{START},1,2", "line 2: the session"),
        ("r.csv", HEADER + f"s,{START},,2", "every current is missing"),
        ("r.csv", HEADER + f"s,{START},16000,2", "unit"),
        ("r.csv", HEADER + f"s,{START},1,2\ns,{2 * START},1,2", "more than 31 days"),
        ("r.csv", f"session,time,amps,pilot_amp\ns,{START},1,2", 'mean "pilot_amps"'),
        ("r.json", "{", "not ACN-Data"),
        ("r.json", '{"_items": [{}]}', "time series"),
        ("r.json", '{"chargingCurrent": {"current": [1]}}', "0 timestamps for 1"),
        ("r.json", '{"chargingCurrent": {"current": [1], "timestamps": ["x"]}}', "not a time"),
        ("r.sqlite", "SQLite format 3\0 and no more", "gateway's history"),
    ],
)
def test_bad_files(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        tails(tmp_path / name)


def test_bad_options(tmp_path, monkeypatch):
    path = write_recordings(tmp_path / "r.csv", [TAILED])
    monkeypatch.setattr("edge.studies.extras.find_spec", lambda _: None)
    for options, cause in (
        (["--distance", "rmsp"], 'mean "rmps"'),
        (["--labels", path], "one of the inputs"),
        (["--plot", tmp_path / "p.doc"], "must end in"),
        (["--plot", tmp_path / "p.png"], "needs matplotlib"),
    ):
        with pytest.raises(InputError, match=cause):
            tails(path, *options)
