"""The state directory as a whole: who is using it, and what others ask of the gateway that is."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edge.errors import InputError

# A file whose presence asks a running gateway to store what it holds in memory. It then goes.
SAVE_REQUEST = "save-now"
# A folder of state that is to replace the present one, as soon as nothing has that open.
STAGED_RESTORE = "staged-restore"


class InUse(InputError):
    pass


@contextmanager
def occupying(folder: Path) -> Iterator[None]:
    """A gateway does this for its whole run, also while it has no state file open."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: cannot keep state here: {error.strerror}") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUse(f"{folder}: another gateway is using this state_dir") from None
        except OSError:
            pass  # NFS cannot lock a folder; the state file's own lock still guards it.
        yield
    finally:
        os.close(handle)


def is_occupied(folder: Path) -> bool:
    try:
        if folder.is_dir():
            with occupying(folder):
                pass
    except (InputError, OSError) as error:
        return isinstance(error, InUse)
    return False


def is_restore_staged(folder: Path) -> bool:
    with suppress(OSError):
        return (folder / STAGED_RESTORE).is_dir()
    return False


def sync(path: Path) -> None:
    """Of a file or a folder, so that a power cut cannot undo what was done to it."""
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
