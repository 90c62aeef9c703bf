"""A feed's `api`, and the site file's `[emissions]`."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from edge.errors import InputError
from edge.site.links.keys import allow_only
from edge.site.services import read_secret
from edge.site.values import Name, Positive, Table


class Api(Table, frozen=True, kw_only=True):
    """The keys of all feeds. Each driver says which of them it takes."""

    scale: Positive | None = None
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
    rows: str | None = None
    time: str | None = None
    end: str | None = None
    value: str | None = None
    next: str | None = None
    time_format: str = "iso"
    timezone: str | None = None
    unit: str | None = None
    header: Name | None = None
    poll_minutes: Annotated[float, Meta(ge=1, le=1440)] = 15
    history_days: Annotated[float, Meta(ge=0, le=15)] = 7

    def only(self, place: str, driver: str, *keys: str) -> "Api":
        allow_only(self, keys, f"{place}.api", driver)
        return self

    def token(self) -> str | None:
        if (token := read_secret("token", self.token_env, self.token_file)) is None:
            return None
        # An HTTP client's own complaint would repeat the token.
        if not (token.strip() and token.isascii() and token.isprintable()):
            raise InputError(f"{self.token_env or self.token_file}: a token is one line of ASCII")
        return token.strip()


class EmissionsFeed(Table, frozen=True, kw_only=True):
    driver: str | None = None
    url: str | None = None
    api: Api | None = None
