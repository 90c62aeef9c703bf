"""The commands `backup` and `restore`."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer

from edge.cli.common import SiteFile, print_notes
from edge.errors import InputError
from edge.runtime.logs import printable

if TYPE_CHECKING:
    from edge.site.model import Site
    from edge.storage.backup import Manifest

_STREAM = Path("-")
_RESTART_SECONDS = 60


def backup(
    path: SiteFile,
    archive: Annotated[Path, typer.Argument(help="The .tar.gz to write, or - for a pipe.")],
) -> None:
    """Save all of a site's state in one file. The gateway may be running."""
    from edge.site.load import load_site
    from edge.storage.backup import ask_to_save, write_backup

    site = load_site(path)
    folder = site.state_dir
    with _creating(archive) as output:
        if not ask_to_save(folder):
            print_notes(["the gateway did not answer, so what it learned lately may be missing"])
        now = datetime.now(UTC).replace(microsecond=0)
        manifest = write_backup(folder, site.name, now, output)
    print(f"Saved {_describe(manifest, site)}.", file=sys.stderr if archive == _STREAM else None)


def restore(
    path: SiteFile,
    archive: Annotated[Path, typer.Argument(help="What `backup` wrote, or - for a pipe.")],
) -> None:
    """Replace a site's state with a backup. A running gateway goes on from it."""
    from edge.site.load import load_site
    from edge.storage import restore
    from edge.storage.folder import InUse, is_restore_staged, occupying

    site = load_site(path)
    folder = site.state_dir
    earlier = restore.replaced_states(folder)
    with _opening(archive) as file:
        manifest = restore.stage(folder, file, str(archive))
    try:
        with occupying(folder):
            restore.swap_in(folder)
    except InUse:
        give_up = time.monotonic() + _RESTART_SECONDS
        while is_restore_staged(folder):
            if time.monotonic() > give_up:
                raise InputError(
                    f"{folder}: is in use; the gateway's next start restores it"
                ) from None
            time.sleep(0.1)
    print(f"Restored {_describe(manifest, site)}.")
    for number, kept in restore.replaced_states(folder).items():
        if number not in earlier:
            print(f"The state that was replaced is kept in {kept}; delete that when all is well.")


def _describe(manifest: "Manifest", site: "Site") -> str:
    when = f"{manifest.time.astimezone(site.zone):%F %R}"
    return f"the state of the site {printable(manifest.site)} as of {when}"


@contextmanager
def _creating(archive: Path) -> Iterator[IO[bytes]]:
    """An earlier backup of that name is replaced only by a whole new one."""
    from edge.storage.folder import sync

    if archive == _STREAM:
        if sys.stdout.isatty():
            raise InputError("an archive is not for a terminal; with Docker, give `exec` a -T")
        yield sys.stdout.buffer
        return
    if archive.is_dir() or (archive.exists() and not archive.name.endswith((".gz", ".tgz"))):
        raise InputError(f"{archive}: exists, and is not named like a backup (.tar.gz)")
    draft = archive.with_name(f".{archive.name}.part")
    try:
        draft.unlink(missing_ok=True)
        draft.touch(0o600, exist_ok=False)
        try:
            with draft.open("wb") as file:
                yield file
            sync(draft)
            draft.replace(archive)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{archive}: cannot be written: {error.strerror}") from None


@contextmanager
def _opening(archive: Path) -> Iterator[IO[bytes]]:
    try:
        file = sys.stdin.buffer if archive == _STREAM else archive.open("rb")
    except OSError as error:
        raise InputError(f"{archive}: cannot be read: {error.strerror}") from None
    with file:
        yield file
