"""`tidewatt backup` and `restore`."""

import io
import json
import os
import stat
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from edge.cli import app
from edge.errors import InputError
from edge.storage import restore
from edge.storage.database import FILE_NAME, Batch, Database
from tests.support.sites import site_text


def command(*words, **options):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False, **options)


def make_state(folder, word):
    with closing(Database(folder)) as database:
        database.write(Batch(documents={"word": word.encode()}))
    (folder / "ocpp.json").write_text(word)
    (folder / "more").mkdir(exist_ok=True)
    (folder / "more/file").write_text(word)


def words_in(folder):
    with closing(Database(folder)) as database:
        stored = database.documents()["word"].decode()
    return {stored, (folder / "ocpp.json").read_text(), (folder / "more/file").read_text()}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "state/home"


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text(site_text())
    return tmp_path / "site.toml"


@pytest.fixture
def archive(site, folder, tmp_path):
    """Of the state "old", which has since become "new"."""
    make_state(folder, "old")
    command("backup", site, tmp_path / "b.tar.gz")
    make_state(folder, "new")
    return tmp_path / "b.tar.gz"


def repacked(archive, change):
    with tarfile.open(archive) as tar:
        members = {member.name: tar.extractfile(member).read() for member in tar}
    manifest = json.loads(members.pop("manifest.json"))
    change(manifest, members)
    with tarfile.open(archive, "w:gz") as tar:
        for name, data in {"manifest.json": json.dumps(manifest).encode(), **members}.items():
            (member := tarfile.TarInfo(name)).size = len(data)
            tar.addfile(member, io.BytesIO(data))


def test_every_file_comes_back_and_what_it_replaces_is_kept(site, folder, archive):
    assert stat.S_IMODE(archive.stat().st_mode) == 0o600
    assert "replaced-1" in command("restore", site, archive).output
    assert (words_in(folder), words_in(folder / "replaced-1")) == ({"old"}, {"new"})
    command("backup", site, archive)
    with tarfile.open(archive) as tar:
        names = ["state/more/file", "state/ocpp.json", f"state/{FILE_NAME}"]
        assert tar.getnames() == ["manifest.json", *names]


def test_a_pipe_carries_what_is_still_in_the_log_to_a_new_machine(site, folder, tmp_path):
    make_state(folder, "old")
    with closing(Database(folder)) as database:
        database.write(Batch(documents={"word": b"logged"}))
        data = command("backup", site, "-").stdout_bytes
    site.write_text(site_text(state_dir='"elsewhere"'))
    assert "replaced" not in command("restore", site, "-", input=data).output
    assert words_in(tmp_path / "elsewhere") == {"logged", "old"}


def test_the_log_of_a_killed_gateway_is_not_played_into_the_backup(site, folder, archive):
    with closing(Database(folder)) as database:
        database.write(Batch(documents={"word": b"logged"}))
        log = (folder / f"{FILE_NAME}-wal").read_bytes()
    (folder / f"{FILE_NAME}-wal").write_bytes(log)
    command("restore", site, archive)
    assert words_in(folder) == {"old"}


def test_a_backup_of_the_first_format_is_restored(site, folder):
    command("restore", site, Path(__file__).parents[1] / "fixtures/backup-format-1.tar.gz")
    assert words_in(folder) == {"old"}


def newer_state(_, members):
    data = members[f"state/{FILE_NAME}"]
    members[f"state/{FILE_NAME}"] = data[:60] + (99).to_bytes(4) + data[64:]


def spoilt_state(_, members):
    data = members[f"state/{FILE_NAME}"]
    members[f"state/{FILE_NAME}"] = data[:2048].ljust(len(data), b"x")


def outside(manifest, members):
    manifest["files"]["../../../../x"], members["state/../../../../x"] = 1, b"x"


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda file: file.write_bytes(file.read_bytes()[:-6]), "cut short"),
        (lambda file: file.write_bytes(file.read_bytes()[:-8] + bytes(8)), "damaged"),
        (lambda file: file.write_text("hello"), "not a Tidewatt backup"),
        (lambda file: file.write_text(""), "not a Tidewatt backup"),
        (lambda file: tarfile.open(file, "w:gz").close(), "not made by"),
        (lambda file: file.unlink(), "cannot be read"),
        (lambda file: repacked(file, lambda m, _: m.update(format=2, files=0)), "newer Tidewatt"),
        (lambda file: repacked(file, lambda m, _: m["files"].update(a=10**18)), "does not have"),
        (lambda file: repacked(file, lambda _, m: m.pop("state/ocpp.json")), "lacks state/ocpp"),
        (lambda file: repacked(file, newer_state), "newer Tidewatt"),
        (lambda file: repacked(file, spoilt_state), "tidewatt.sqlite is damaged"),
        (lambda file: repacked(file, outside), "no backup does"),
    ],
)
def test_a_bad_archive_changes_nothing(site, folder, archive, spoil, words):
    spoil(archive)
    before = sorted(site.parent.rglob("*"))
    with pytest.raises(InputError, match=words):
        command("restore", site, archive)
    assert (sorted(site.parent.rglob("*")), words_in(folder)) == (before, {"new"})


@pytest.mark.parametrize("moves", range(0, 15, 2))
def test_a_restore_that_is_cut_short_is_finished_later(folder, archive, moves, monkeypatch):
    def rename(path, target):
        left.pop()
        return path.replace(target)

    left = list(range(moves))
    with archive.open("rb") as file:
        restore.stage(folder, file, "")
    with monkeypatch.context() as patch, pytest.raises(IndexError):
        patch.setattr(Path, "rename", rename)
        restore.swap_in(folder)
    restore.swap_in(folder)
    assert (words_in(folder), words_in(folder / "replaced-1")) == ({"old"}, {"new"})


def test_what_root_restores_belongs_to_the_folders_owner(site, folder, archive):
    owner = 10001 if os.geteuid() == 0 else os.geteuid()
    os.chown(folder, owner, -1)
    command("restore", site, archive)
    restored = (folder / name for name in (FILE_NAME, "more", "more/file", "replaced-1"))
    assert {path.stat().st_uid for path in restored} == {owner}


def test_a_backup_that_fails_leaves_the_last_one_and_overwrites_nothing_else(site, folder, archive):
    good = archive.read_bytes()
    with pytest.raises(InputError, match="not named like a backup"):
        command("backup", site, site)
    (folder / FILE_NAME).write_text("no database" * 100)
    with pytest.raises(InputError, match="no backup made"):
        command("backup", site, archive)
    (folder / FILE_NAME).unlink()
    with pytest.raises(InputError, match="no state yet"):
        command("backup", site, archive)
    assert archive.read_bytes() == good
