"""A feed's `api`, and the site file's `[emissions]`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

from edge.site.links.fields import allow_only
from edge.site.services import read_token
from edge.site.values import Name, Table


class Api(Table, frozen=True, kw_only=True):
    """The keys of all feeds. Each driver says which of them it takes."""

    scale: Annotated[float, Meta(ge=-1e6, le=1e6)] | None = None
    stamps: Literal["start", "end"] | None = None
    minutes: Annotated[float, Meta(ge=1, le=1440)] | None = None
    token_env: str | None = None
    token_file: Path | None = None
    # ENTSO-E
    zone: str | None = None
    sequence: Annotated[int, Meta(ge=1, le=9)] = 1
    # Octopus
    product: Name | None = None
    region: str | None = None
    vat: bool = True
    # Any JSON address
    rows: str | Annotated[tuple[str, ...], Meta(min_length=1)] | None = None
    where: dict[str, str | bool | float] | None = None
    date: str | None = None
    time: str | None = None
    end: str | None = None
    value: str | None = None
    next: str | None = None
    time_format: str = "iso"
    timezone: str | None = None
    unit: str | None = None
    decimal: Literal["point", "comma"] | None = None
    body: str | dict[str, Any] | None = None
    header: Name | None = None
    ca_file: Path | None = None
    poll_minutes: Annotated[float, Meta(ge=1, le=1440)] = 15
    history_days: Annotated[float, Meta(ge=0, le=15)] = 7

    def __post_init__(self) -> None:
        if self.scale == 0:
            raise ValueError("a scale of 0 would make every value 0")

    def __hash__(self) -> int:
        """A site's tables are used as keys, which the dictionaries here would prevent."""
        return hash((self.time, self.value, self.zone, self.product))

    def only(self, place: str, driver: str, *keys: str) -> "Api":
        allow_only(self, keys, f"{place}.api", driver)
        return self

    def token(self) -> str | None:
        return read_token(self.token_env, self.token_file)


class EmissionsFeed(Table, frozen=True, kw_only=True):
    driver: str | None = None
    url: str | None = None
    api: Api | None = None
