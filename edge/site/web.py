"""The site file's `[web]`."""

from pathlib import Path

from edge.site.services import is_loopback, listen_address, read_secret
from edge.site.values import Table


class Web(Table, frozen=True, kw_only=True):
    enabled: bool = True
    listen: str = "127.0.0.1:8480"
    password_env: str | None = None
    password_file: Path | None = None
    hosts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        host, _ = self.address
        if not (is_loopback(host) or self.has_password):
            raise ValueError(f"to listen on {host}, the page needs a password_env or password_file")

    @property
    def has_password(self) -> bool:
        return bool(self.password_env or self.password_file)

    @property
    def address(self) -> tuple[str, int]:
        return listen_address(self.listen)

    def password(self) -> str | None:
        return read_secret("password", self.password_env, self.password_file)
