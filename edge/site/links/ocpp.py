"""The site file's `[ocpp]`, and a charger's `ocpp`."""

import re
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from edge.site.services import is_loopback, listen_address, read_secret
from edge.site.values import Table


class OcppServer(Table, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:9000"
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        if self.address[1] == 0:
            raise ValueError("listen needs a port that chargers can be told")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")

    @property
    def address(self) -> tuple[str, int]:
        return listen_address(self.listen)

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.address[0])


class OcppLink(Table, frozen=True, kw_only=True):
    identity: str | None = None
    connector: Annotated[int, Meta(ge=1, le=100)] = 1
    password_env: str | None = None
    password_file: Path | None = None
    allow_no_password: bool = False
    tags_file: Path | None = None
    remote_start: bool = True
    tx_profile: bool = False

    def __post_init__(self) -> None:
        # A colon would end the user name in Basic authentication, and a slash the path.
        if self.identity is not None and not re.fullmatch(r"[\w *=+|@.-]{1,64}", self.identity):
            raise ValueError("identity must be 1 to 64 letters, digits, spaces or *=+|@._-")
        if self.password_env and self.password_file:
            raise ValueError("give password_env or password_file, not both")

    def password(self) -> str | None:
        return read_secret("password", self.password_env, self.password_file)
