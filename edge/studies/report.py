"""What every study's results begin with."""

from dataclasses import dataclass
from pathlib import Path

GENERATED = "generated"


@dataclass(frozen=True)
class Report:
    # For each input, its files or "generated".
    data: dict[str, str]
    runs: int
    seed: int


def source(*paths: Path | None) -> str:
    """
    >>> source(Path("a.csv"), Path("b.csv")), source(None)
    ('a.csv, b.csv', 'generated')
    """
    return ", ".join(str(path) for path in paths if path) or GENERATED
