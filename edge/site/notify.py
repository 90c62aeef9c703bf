"""The site file's `[[notify]]`."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from edge.site.services import read_secret, read_token
from edge.site.values import Table


class Notify(Table, frozen=True, kw_only=True):
    # Often a secret in itself, and so it may come from elsewhere.
    url: str | None = None
    url_env: str | None = None
    url_file: Path | None = None
    service: Literal["webhook", "ntfy", "apprise"] | None = None
    token_env: str | None = None
    token_file: Path | None = None
    ca_file: Path | None = None
    only: Annotated[tuple[str, ...], Meta(min_length=1)] | None = None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.url, self.url_env, self.url_file))) != 1:
            raise ValueError("give one of url, url_env and url_file")

    def address(self) -> str:
        return (self.url or read_secret("url", self.url_env, self.url_file) or "").strip()

    def token(self) -> str | None:
        return read_token(self.token_env, self.token_file)

    def wants(self, key: str) -> bool:
        """
        >>> late = Notify(url="https://example.org", only=("shortfall", "fault/bay-1"))
        >>> [late.wants(key) for key in ("shortfall/garage", "fault/bay-1", "fault/bay-10")]
        [True, True, False]
        """
        return self.only is None or any(f"{key}/".startswith(f"{part}/") for part in self.only)
