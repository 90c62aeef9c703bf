"""Whatever happens to the state file, the gateway starts, and keeps what can be read."""

import gzip
import resource
import sqlite3
from contextlib import closing, contextmanager
from random import Random

import pytest

from edge.controllers import reports
from edge.controllers.strategies import create_strategy
from edge.gateway.persistence import restored_core
from edge.messages import ChargerReading, MeterReading
from edge.runtime.clock import SteppedClock
from edge.storage.database import FILE_NAME, Batch, Database, HistoryRow
from edge.storage.recorder import Recorder
from edge.timeline import HOUR, stamp
from edge.topics import Topic
from tests.promises.test_stored_formats import FIXTURE, TABLES
from tests.support.http import web_server
from tests.support.sites import EVENING, make_site

READING = '{"time": "2026-05-04T23:00:00Z", "power_kw": %d}'
PAGE_BYTES = 1024
TRIALS = 12


def write_history(folder, count):
    points = [HistoryRow(EVENING, "telemetry/grid/main", READING % n) for n in range(count)]
    with closing(Database(folder)) as database:
        database.write(Batch({"note": b"1"}, [(EVENING, 5, 0.1)], points=points))


def overwrite(folder, text, data):
    """The page that holds `text`, or as much of it as `data` covers from there."""
    file = folder / FILE_NAME
    content = file.read_bytes()
    at = content.index(text.encode())
    at -= at % PAGE_BYTES * (len(data) == PAGE_BYTES)
    file.write_bytes(content[:at] + data + content[at + len(data) :])


@contextmanager
def room_for(size):
    """The kernel refuses writes beyond this size of file, as it does on a full card."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


async def shipped_lines(folder):
    with (
        web_server(lambda _: (204, "", {"X-Influxdb-Version": "1.8"})) as server,
        closing(Database(folder)) as database,
    ):
        site = make_site(f'[influxdb]\nurl = "{server.url}"\nbucket = "energy"\n')
        recorder = Recorder(site, database, SteppedClock(EVENING))
        await recorder.close(shipping_seconds=20)
        assert recorder.backlog == 0
        assert list(recorder.alerts) == ["damage"] * (folder / "damaged-1.sqlite").exists()
        assert (database.documents(), len(database.prices(EVENING))) == ({"note": b"1"}, 1)
    return {line for request in server.requests for line in request.body.splitlines()}


def test_a_file_that_is_no_database_is_set_aside_and_not_deleted(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"not a database" * 100)
    with closing(Database(tmp_path)) as database:
        assert database.documents() == {}
    assert (tmp_path / "damaged-1.sqlite").read_bytes() == b"not a database" * 100


async def test_damage_deep_in_the_history_costs_only_the_points_near_it(tmp_path):
    write_history(tmp_path, 5000)
    overwrite(tmp_path, READING % 2500, b"\xff" * PAGE_BYTES)
    assert 4850 < len(await shipped_lines(tmp_path)) < 5000
    assert (tmp_path / "damaged-1.sqlite").exists()


@pytest.mark.parametrize("first_id", [1, 5_000_000])
def test_a_file_that_is_cut_short_keeps_its_state_and_nearly_all_its_history(tmp_path, first_id):
    Database(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as sql, sql:
        sql.execute("INSERT INTO history VALUES (?, 0, 't', '{}')", [first_id])
    write_history(tmp_path, 3000)
    file = tmp_path / FILE_NAME
    file.write_bytes(file.read_bytes()[:-PAGE_BYTES])
    with closing(Database(tmp_path)) as database:
        assert database.set_aside and database.documents() == {"note": b"1"}
        assert len(database.backlog(9999)) > 2900


def test_damage_within_one_document_costs_no_other(tmp_path):
    large = " ".join(f"word{number}" for number in range(9000)).encode()
    with closing(Database(tmp_path)) as database:
        database.write(Batch({"bay": b"1", "learner": large, "peaks": b"2"}))
    overwrite(tmp_path, "word4500", b"\xff" * PAGE_BYTES)
    with closing(Database(tmp_path)) as database:
        assert database.documents() == {"bay": b"1", "peaks": b"2"}


def test_a_rescue_that_finds_no_room_loses_nothing_and_is_done_later(tmp_path):
    write_history(tmp_path, 5000)
    overwrite(tmp_path, READING % 2500, b"\xff" * PAGE_BYTES)
    database = Database(tmp_path)
    with closing(database), room_for(1), pytest.raises(sqlite3.OperationalError):
        database.mending(lambda: database.backlog(9999))
    with closing(Database(tmp_path)) as database:
        assert len(database.mending(lambda: database.backlog(9999))) > 4850
        assert database.documents() == {"note": b"1"}


def test_with_little_room_the_state_is_rescued_without_the_history(tmp_path):
    write_history(tmp_path, 5000)
    overwrite(tmp_path, READING % 2500, b"\xff" * PAGE_BYTES)
    with closing(Database(tmp_path)) as database, room_for(100_000):
        database.mending(lambda: database.backlog(9999))
        assert database.set_aside and database.documents() == {"note": b"1"}


def test_the_state_can_be_read_on_a_full_disk_and_written_once_there_is_room(tmp_path):
    write_history(tmp_path, 5)
    with room_for(1):
        database = Database(tmp_path)
    with closing(database):
        database.write(Batch({"more": b"2"}))
        assert database.documents() == {"note": b"1", "more": b"2"}


async def test_a_row_of_nonsense_does_not_hold_up_the_others(tmp_path, caplog):
    write_history(tmp_path, 50)
    overwrite(tmp_path, READING % 25, b"\xff\x00\xfe")
    assert len(await shipped_lines(tmp_path)) == 49
    assert "history row 26 is damaged" in caplog.text


def test_a_price_dated_far_ahead_does_not_shut_out_the_real_ones(tmp_path):
    with closing(Database(tmp_path)) as database:
        database.write(Batch(prices=[(EVENING, 5, 0.1), (2 * EVENING, 5, 0.1)]))
        core = restored_core(make_site(*TABLES), database, SteppedClock(EVENING).now())
    assert core.market.prices.end == EVENING + 300


@pytest.mark.parametrize("length", [1, 40, 3000])
def test_the_gateway_plans_and_commands_after_any_damage(tmp_path, length):
    site, now = make_site(*TABLES), SteppedClock(EVENING + HOUR).now()
    sound, random = gzip.decompress(FIXTURE.read_bytes()), Random(length)
    for trial in range(TRIALS):
        content, folder = bytearray(sound), tmp_path / str(trial)
        for _ in range(random.randint(1, 30)):
            # Past the header, where a changed format number would rightly be refused.
            at = random.randrange(100, len(content) - length)
            content[at : at + length] = random.randbytes(length)
        folder.mkdir()
        (folder / FILE_NAME).write_bytes(content)
        with closing(Database(folder)) as database:
            core = restored_core(site, database, now)
            batch = Batch({"events": b"{}"}, [(now.utc, 5, 0.1)], points=[HistoryRow(0, "t", "{}")])
            database.mending(lambda: database.write(batch))  # noqa: B023
            database.mending(lambda: database.backlog(9999))
        reading = ChargerReading(stamp(now.utc), True, (8,), 2)
        core.observe(Topic("telemetry/charger", "garage"), reading, now)
        core.observe(Topic("telemetry/grid", "main"), MeterReading(stamp(now.utc), 3), now)
        plan_request = core.ask(now)
        core.adopt(plan_request, create_strategy("planner", site).plan(plan_request.snapshot))
        assert 0 <= core.command(now)["garage"].level <= 32
        assert reports.stays(core, now)
