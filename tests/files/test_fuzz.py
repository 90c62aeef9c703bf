"""Whatever comes in, our parsers refuse it in words or take it; they never crash."""

import json
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from edge import topics
from edge.controllers import reports
from edge.controllers.core import persistence
from edge.errors import InputError, Refusal
from edge.files.reader import Reader
from edge.files.samples import read_samples
from edge.site.load import parse_site
from edge.storage.database import HistoryRow
from edge.storage.lines import lines
from tests.files.test_exports import METERS
from tests.files.test_portals import PORTALS
from tests.files.test_utilities import FINER, HOURLY, home, nem12
from tests.support.bench import Bench
from tests.support.sites import BATTERY, CHICAGO, EVENING, GRID, MARKET, charger, iso

NUMBERS = st.sampled_from([0, -0.0, 1e-320, 0.5, 1, 6, 32, 1440, 1e4, -1e5, 1e6, -1e6, 1e10])
TIMES = st.sampled_from(
    [iso(EVENING + s) for s in (0, 0, 0, 0, 1, -20, 3600, 86400 * 7, 86400 * 300)]
    + ["0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-12:00"]
)
NOW = st.just(iso(EVENING))
FIELDS = {
    ("telemetry/charger", "garage"): (
        {
            "time": NOW,
            "plugged": st.booleans(),
            "amps": st.lists(NUMBERS, max_size=3),
            "power_kw": NUMBERS,
        },
        {"energy_kwh": NUMBERS, "soc": NUMBERS, "vehicle": st.text(max_size=5)},
    ),
    ("telemetry/grid", "main"): (
        {"time": TIMES, "power_kw": NUMBERS},
        {"amps": st.lists(NUMBERS, max_size=3)},
    ),
    ("telemetry/battery", "battery"): ({"time": NOW, "power_kw": NUMBERS, "soc": NUMBERS}, {}),
    ("telemetry/price", "p"): ({"time": TIMES, "per_kwh": NUMBERS, "minutes": NUMBERS}, {}),
    ("telemetry/emissions", "e"): ({"time": TIMES, "kg_per_kwh": NUMBERS, "minutes": NUMBERS}, {}),
    ("request", "garage"): (
        {"time": TIMES},
        {
            "departure": TIMES,
            "energy_kwh": NUMBERS,
            "mode": st.sampled_from(["now", "solar", "smart"]),
        },
    ),
    ("event", "dr"): (
        {"time": TIMES, "end": TIMES},
        {"start": TIMES, "per_kwh": NUMBERS, "import_limit_kw": NUMBERS},
    ),
    ("reset", "load"): ({"time": TIMES}, {}),
}
MESSAGES = st.one_of(
    st.tuples(st.just(topic), st.fixed_dictionaries(required, optional=optional))
    for topic, (required, optional) in FIELDS.items()
)


@given(st.sampled_from(sorted(topics.PAYLOADS)), st.binary(max_size=60))
def test_any_bytes_on_any_topic(kind, payload):
    with suppress(Refusal):
        assert topics.decode(kind, b'{"time":"2026-01-01T00:00Z",' + payload).time.year == 2026


@settings(max_examples=120)
@given(st.lists(MESSAGES, max_size=8))
def test_extreme_messages_leave_a_gateway_that_plans_commands_reports_and_saves(messages):
    bench = Bench(MARKET, charger(), BATTERY, GRID, fuse_amps=35, step_minutes=60)
    bench.car()
    for (kind, name), fields in messages:
        with suppress(Refusal):
            bench.send(kind, name, topics.decode(kind, json.dumps(fields).encode()))
            assert list(lines("home", HistoryRow(0, f"{kind}/{name}", json.dumps(fields))))
    assert 0 <= bench.amps() <= 32
    assert isinstance(bench.alerts(), dict)
    assert reports.stays(bench.core, bench.now).keys() <= {"garage"}
    assert persistence.restore(bench.core, persistence.save(bench.core)) == []


PIECES = st.sampled_from(
    [
        *"[]{}=\"',;#\n\t\\-.:/0 9\0\ufeffé",
        "nan",
        "inf",
        "1e999",
        "true",
        "[[",
        "07:00:00",
        "2026-02-30",
        "24:00",
        "\\ud800",
    ]
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), PIECES), min_size=1, max_size=4)


def edited(text, edits):
    for place, removed, piece in edits:
        at = int(place * len(text))
        text = text[:at] + piece + text[at + removed :]
    return text


TEMPLATE = files("edge.site").joinpath("template.toml").read_text()
SITE = "\n".join(line.partition("#")[0] for line in TEMPLATE.splitlines() if line[:1] not in "#")


@settings(max_examples=400)
@given(EDITS)
def test_a_damaged_site_file(edits):
    try:
        assert parse_site(edited(SITE, edits), Path("site.toml")).name
    except InputError as error:
        assert str(error).startswith("site.toml")


LAYOUTS = [content for content in METERS.values() if isinstance(content, str)]
LAYOUTS += [write(home()[:24]) for write in HOURLY.values()]
LAYOUTS += [FINER["Jemena"][1](home(minutes=30)), nem12(home(minutes=30))]
ACN_TIMES = {
    "connectionTime": "Mon, 04 May 2026 18:00:00 GMT",
    "disconnectTime": "Mon, 04 May 2026 23:00:00 GMT",
}
STAYS = [
    f"id,charger,arrival,departure,energy_kwh\na,garage,{iso(EVENING)},{iso(EVENING + 9000)},5\n",
    json.dumps([{"stationID": "a", **ACN_TIMES, "kWhDelivered": 5}]),
    *PORTALS.values(),
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "data"


@settings(max_examples=300)
@given(st.sampled_from(LAYOUTS), EDITS)
def test_a_damaged_series(path, content, edits):
    path.write_text(edited(content, edits), "utf-8")
    try:
        samples = read_samples(path, "load", CHICAGO)
        assert (abs(samples.values) < 1e15).all() and (np.diff(samples.starts) > 0).all()
    except InputError as error:
        assert str(error).startswith(str(path))


@settings(max_examples=100)
@given(st.sampled_from(STAYS), EDITS)
@example(STAYS[1].replace("kWh", "\\ud800"), [])
def test_a_damaged_file_of_stays(path, content, edits):
    path.write_text(edited(content, edits), "utf-8")
    try:
        stays = Reader().stays("sessions", path, ["garage"], CHICAGO)
        assert all(stay.arrival < stay.departure for stay in stays)
    except InputError as error:
        assert str(error).startswith(str(path))
