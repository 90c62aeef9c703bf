"""What the user says about a file, where the file itself leaves doubt."""

from dataclasses import dataclass
from datetime import tzinfo


@dataclass(frozen=True)
class Hints:
    """Each field but the first two is the flag of the same name."""

    # What the flags call this file; empty where the command has no such flags.
    address: str = ""
    # Whether a load is wanted before solar ("gross") or as the grid's meter sees it ("net").
    side: str = ""
    column: tuple[str, ...] = ()
    exported: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    gaps: str | None = None
    unit: str | None = None
    energy: str | None = None
    dates: str | None = None
    stamps: str | None = None
    timezone: tzinfo | None = None
    decimal: str | None = None
    sheet: str | None = None

    def ask(self, flag: str, *choices: str, otherwise: str) -> str:
        """How to settle a doubt.

        >>> Hints("load").ask("dates", "dmy", "mdy", otherwise="write the year first")
        'add --dates load=dmy or --dates load=mdy'
        """
        if not self.address:
            return otherwise
        return "add " + " or ".join(f"--{flag} {self.address}={choice}" for choice in choices)


NO_HINTS = Hints()
