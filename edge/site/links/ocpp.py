"""The site file's `[ocpp]`, and a charger's `ocpp`."""

import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from edge.site.services import is_loopback, listen_address, read_secret
from edge.site.values import Table

OWN_TAG = "tidewatt"
Measurand = Annotated[str, Meta(pattern=r"\A[A-Za-z][A-Za-z0-9._-]{0,63}\Z")]


class OcppServer(Table, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:9000"
    cert_file: Path | None = None
    key_file: Path | None = None
    # With the other kind of key, for a site that has both RSA and ECDSA chargers.
    second_cert_file: Path | None = None
    second_key_file: Path | None = None
    frame_log: Path | None = None

    def __post_init__(self) -> None:
        if self.address[1] == 0:
            raise ValueError("listen needs a port that chargers can be told")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        if self.second_cert_file and not self.cert_file:
            raise ValueError("second_cert_file needs a cert_file")
        if self.second_key_file and not self.second_cert_file:
            raise ValueError("second_key_file needs a second_cert_file")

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
    start_tag: str = OWN_TAG
    tx_profile: bool = False
    # Each of these is found by trying, unless it is given.
    profile_kind: Literal["absolute", "relative"] | None = None
    stack_level: Annotated[int, Meta(ge=0, le=1000)] | None = None
    rate_unit: Literal["A", "W"] | None = None
    measurands: Annotated[tuple[Measurand, ...], Meta(max_length=30)] | None = None

    def __post_init__(self) -> None:
        # A colon would end the user name in Basic authentication, and a slash the path.
        if self.identity is not None and not re.fullmatch(r"[\w *=+|@.-]{1,64}", self.identity):
            raise ValueError("identity must be 1 to 64 letters, digits, spaces or *=+|@._-")
        if not re.fullmatch(r"[!-~]([ -~]{0,18}[!-~])?", self.start_tag):
            raise ValueError("start_tag must be 1 to 20 ASCII characters")
        if self.password_env and self.password_file:
            raise ValueError("give password_env or password_file, not both")

    def password(self) -> str | None:
        return read_secret("password", self.password_env, self.password_file)
