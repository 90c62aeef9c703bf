"""Brings a backup back in two steps: it is unpacked and checked, and then swapped in."""

import fcntl
import gzip
import os
import shutil
import sqlite3
import tarfile
import zlib
from contextlib import closing, suppress
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import msgspec

from edge.errors import InputError
from edge.storage.backup import DATABASES, FORMAT, LOG_SUFFIXES, MANIFEST, STATE, Manifest
from edge.storage.folder import STAGED_RESTORE, InUse, is_restore_staged, sync
from edge.storage.schema import MIGRATIONS

_MAX_MANIFEST_BYTES = 1024 * 1024
# Within the staged folder: what is yet to be moved in, and what has been moved out.
_NEW, _OLD = "new", "old"


class _Unusable(Exception):
    pass


def stage(folder: Path, archive: IO[bytes], name: str) -> Manifest:
    """Changes nothing of the present state. `name` is the archive's, for errors."""
    if is_restore_staged(folder):
        raise InputError(f"{folder}: an earlier restore is still to be taken up by the gateway")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".restore-", dir=folder) as scratch:
            draft = Path(scratch, STAGED_RESTORE)
            (draft / _OLD).mkdir(parents=True)
            manifest = _unpack(archive, draft / _NEW)
            for path in (*draft.rglob("*"), draft):
                _give_to_owner_of(folder, path)
                sync(path)
            draft.rename(folder / STAGED_RESTORE)
    except _Unusable as error:
        raise InputError(f"{name}: {error}") from None
    except (gzip.BadGzipFile, tarfile.TarError, zlib.error, EOFError, msgspec.DecodeError):
        raise InputError(f"{name}: is not a Tidewatt backup, or is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{error.filename or folder}: not restored: {error.strerror}") from None
    return manifest


def swap_in(folder: Path) -> None:
    """What it replaces is kept as `replaced-<n>`. If it is cut short, it can be run again."""
    staged = folder / STAGED_RESTORE
    # Such as `tidewatt learn`, which locks the state file and not the folder.
    with suppress(FileNotFoundError), (folder / "lock").open() as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUse(f"{folder}: another gateway is using this state_dir") from None
    set_aside = folder / f"replaced-{max(replaced_states(folder), default=0) + 1}"
    try:
        (staged / _OLD).mkdir(exist_ok=True)
        for new in sorted(staged.glob(f"{_NEW}/*")):
            for name in (*(new.name + suffix for suffix in LOG_SUFFIXES), new.name):
                with suppress(FileNotFoundError):
                    (folder / name).rename(staged / _OLD / name)
            new.rename(folder / new.name)
        if any(staged.glob(f"{_OLD}/*")):
            (staged / _OLD).rename(set_aside)
        shutil.rmtree(staged)
        sync(folder)
    except OSError as error:
        raise InputError(f"{error.filename}: not restored: {error.strerror}") from None


def replaced_states(folder: Path) -> dict[int, Path]:
    numbers = {path.name.removeprefix("replaced-"): path for path in folder.glob("replaced-*")}
    return {int(number): path for number, path in numbers.items() if number.isdecimal()}


def _unpack(archive: IO[bytes], into: Path) -> Manifest:
    with gzip.GzipFile(fileobj=archive) as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
        manifest = _read_manifest(tar)
        into.mkdir()
        if (size := sum(manifest.files.values())) > shutil.disk_usage(into).free:
            raise _Unusable(f"needs {size / 1e6:,.0f} MB, which the disk does not have free")
        missing = {f"{STATE}/{name}": size for name, size in manifest.files.items()}
        while member := tar.next():
            parts = member.name.split("/")[1:]
            is_listed = member.isfile() and missing.pop(member.name, None) == member.size
            if not is_listed or {"", ".", ".."} & {*parts} or parts[0] in ("lock", STAGED_RESTORE):
                raise _Unusable(f"holds {member.name[:80]!r}, which no backup does")
            path, content = into.joinpath(*parts), tar.extractfile(member)
            assert content
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o600)
            with path.open("wb") as file:
                shutil.copyfileobj(content, file)
        if missing:
            raise _Unusable(f"lacks {min(missing)}")
        # The checksum of the whole is tested only at its very end.
        while stream.read(tarfile.RECORDSIZE):
            pass
    for name in manifest.files:
        if fnmatch(name, DATABASES):
            _check_database(into / name)
    return manifest


def _read_manifest(tar: tarfile.TarFile) -> Manifest:
    first = tar.next()
    is_manifest = first and first.name == MANIFEST and first.size <= _MAX_MANIFEST_BYTES
    if not (first and is_manifest and first.isfile() and (file := tar.extractfile(first))):
        raise _Unusable("was not made by `tidewatt backup`")
    fields = msgspec.json.decode(file.read(), type=dict)
    if isinstance(version := fields.get("format"), int) and version > FORMAT:
        raise _Unusable(f"was made by a newer Tidewatt (format {version})")
    return msgspec.convert(fields, Manifest)


def _check_database(path: Path) -> None:
    try:
        with closing(sqlite3.connect(path)) as sql:
            (version,) = sql.execute("PRAGMA user_version").fetchone()
            (verdict,) = sql.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        raise _Unusable(f"its {path.name} is damaged: {error}") from None
    if verdict != "ok":
        raise _Unusable(f"its {path.name} is damaged")
    if version > len(MIGRATIONS):
        raise _Unusable(f"its state was written by a newer Tidewatt (format {version})")


def _give_to_owner_of(folder: Path, path: Path) -> None:
    """What root restores must be usable by the service's own user."""
    if os.geteuid() == 0:
        owner = folder.stat()
        os.chown(path, owner.st_uid, owner.st_gid)
