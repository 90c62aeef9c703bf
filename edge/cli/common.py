"""What the subcommands share."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO
from zoneinfo import ZoneInfo

import typer

from edge.errors import InputError
from edge.runtime.logs import printable

if TYPE_CHECKING:
    from edge.runtime.parallel import Mapper


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f'"{text}" is not a date such as 2024-03-31') from None
    if not 1971 <= day.year < 2200:
        raise typer.BadParameter(f"{text} is not between 1971 and 2199")
    return day


def date_option(flag: str, text: str) -> Any:
    return typer.Option(flag, parser=_date, metavar="DATE", help=text)


SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
From = Annotated[date | None, date_option("--from", "The first day; earlier data is history.")]
To = Annotated[date | None, date_option("--to", "The day after the last.")]
Prices = Annotated[Path | None, typer.Option(help="Market prices: time,price.")]
ExportPrices = Annotated[Path | None, typer.Option(help="What exports earn: time,price.")]
Cluster = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead of the local cores."),
]
StrategyName = Annotated[
    str | None, typer.Option("--strategy", metavar="NAME", help="Instead of the site file's.")
]


@contextmanager
def writing(path: Path | None, *inputs: Path | None) -> Iterator[TextIO | None]:
    """Opens before the work, to fail early, and replaces `path` only once the work is done."""
    if path is None:
        yield None
        return
    if path.exists() and any(source and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is one of the inputs, and will not be overwritten")
    is_stream = path.exists() and not path.is_file()
    draft = path if is_stream else path.with_name(f".{path.name}.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not is_stream:
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if not is_stream and draft.exists():
            draft.unlink()


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of how many are done, and of how many."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)


@contextmanager
def spreading(label: str, cluster: str | None) -> Iterator["Mapper"]:
    from edge.runtime.parallel import workers

    with progress_bar(label) as on_progress, workers(cluster, on_progress) as spread:
        yield spread


def zone_named(name: str, flag: str = "--timezone") -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = 'use a name such as "America/Chicago"'
        raise InputError(f'{flag}: "{name}" is unknown; {hint}') from None


def print_json(value: object) -> None:
    import msgspec

    print(msgspec.json.format(msgspec.json.encode(value, enc_hook=float)).decode())


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {printable(note)}", file=sys.stderr)


def print_pairs(pairs: dict[str, str]) -> None:
    width = max(map(len, pairs))
    for label, text in pairs.items():
        print(f"{label:{width}}  {text}")
