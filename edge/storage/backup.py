"""Writes all of a state directory as one archive, while a gateway may be using it."""

import io
import sqlite3
import tarfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from fnmatch import fnmatch
from pathlib import Path
from shutil import copyfile
from tempfile import TemporaryDirectory
from typing import IO

import msgspec

from edge.errors import InputError
from edge.storage.folder import SAVE_REQUEST, STAGED_RESTORE, is_occupied

FORMAT = 1
MANIFEST, STATE = "manifest.json", "state"
DATABASES = "*.sqlite"
# Each is part of the database that has its name.
LOG_SUFFIXES = ("-wal", "-shm", "-journal")
_NOT_STATE = (
    *("lock", "lost+found", SAVE_REQUEST, STAGED_RESTORE),
    *(".*", "damaged-*", "replaced-*", "rescued.sqlite", "*.tar.gz"),
    *(DATABASES + suffix for suffix in LOG_SUFFIXES),
)
_SAVE_SECONDS = 10


class Manifest(msgspec.Struct):
    """The archive's first member."""

    format: int
    site: str
    time: datetime
    # The size of each, by its path in the state directory.
    files: dict[str, int]


def ask_to_save(folder: Path) -> bool:
    """False if a running gateway has not stored what it holds in memory."""
    if not is_occupied(folder):
        return True
    request, give_up = folder / SAVE_REQUEST, time.monotonic() + _SAVE_SECONDS
    with suppress(OSError):
        request.touch()
        while time.monotonic() < give_up:
            if not request.exists():
                return True
            time.sleep(0.1)
        request.unlink()
    return False


def write_backup(folder: Path, site_name: str, now: datetime, output: IO[bytes]) -> Manifest:
    try:
        names = [path.relative_to(folder).as_posix() for path in _state_files(folder)]
    except OSError as error:
        raise InputError(f"{error.filename}: has no state to read: {error.strerror}") from None
    if not any(fnmatch(name, DATABASES) for name in names):
        raise InputError(f"{folder}: has no state yet; the gateway makes it at its first start")
    try:
        # Not in /tmp, which on a Pi and in a container is memory.
        with TemporaryDirectory(prefix=".backup-", dir=folder) as scratch:
            copies = {}
            for number, name in enumerate(names):
                # A driver's draft of a file may be gone by now.
                with suppress(FileNotFoundError):
                    copies[name] = _copy(folder / name, Path(scratch, str(number)))
            sizes = {name: path.stat().st_size for name, path in copies.items()}
            manifest = Manifest(FORMAT, site_name, now, sizes)
            _pack(manifest, copies, output)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: no backup made: {error.strerror}") from None
    return manifest


def _state_files(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if not any(fnmatch(path.name, pattern) for pattern in _NOT_STATE):
            if path.is_file():
                yield path
            elif path.is_dir() and not path.is_symlink():
                yield from _state_files(path)


def _copy(path: Path, copy: Path) -> Path:
    """A database as of one moment, with what is still in its log, while the gateway writes on."""
    if not path.match(DATABASES):
        return copyfile(path, copy)
    try:
        with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(copy)) as target:
            # This gives up on a locked file, for which the copying would wait for ever.
            source.execute("BEGIN")
            source.execute("SELECT count(*) FROM sqlite_master").fetchall()
            source.backup(target)
    except sqlite3.Error as error:
        raise InputError(f"{path}: no backup made: {error}") from None
    return copy


def _pack(manifest: Manifest, copies: dict[str, Path], output: IO[bytes]) -> None:
    def add(name: str, size: int, content: IO[bytes]) -> None:
        member = tarfile.TarInfo(name)
        member.size, member.mode, member.mtime = size, 0o600, int(manifest.time.timestamp())
        archive.addfile(member, content)

    with tarfile.open(fileobj=output, mode="w:gz", compresslevel=3) as archive:
        text = msgspec.json.format(msgspec.json.encode(manifest))
        add(MANIFEST, len(text), io.BytesIO(text))
        for name, copy in copies.items():
            with copy.open("rb") as content:
                add(f"{STATE}/{name}", manifest.files[name], content)
