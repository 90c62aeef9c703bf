"""A device's `http`, and what it takes to reach any web server in the house."""

import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from edge.site.links.fields import Payload, Scaled, Word
from edge.site.services import check_url, read_secret, read_token
from edge.site.values import Name, Table

_SHA_256 = re.compile(r"[0-9A-Fa-f]{2}(:?[0-9A-Fa-f]{2}){31}")


class WebServer(Table, frozen=True, kw_only=True):
    url: str | None = None
    token_env: str | None = None
    token_file: Path | None = None
    # Three ways to take a certificate that no public authority has signed.
    ca_file: Path | None = None
    fingerprint: str | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        if self.url is not None:
            check_url(self.url if self.url.isprintable() else "", "http", "https")
        ways = sum(map(bool, (self.ca_file, self.fingerprint, self.insecure)))
        if ways > 1:
            raise ValueError("give only one of ca_file, fingerprint and insecure")
        if ways and not (self.url or "").lower().startswith("https:"):
            raise ValueError("certificates need a url that starts with https://")
        if self.fingerprint and not _SHA_256.fullmatch(self.fingerprint):
            raise ValueError("fingerprint is the certificate's SHA-256: 64 hexadecimal digits")

    def token(self) -> str | None:
        return read_token(self.token_env, self.token_file)


class Field(Scaled, frozen=True, kw_only=True):
    resource: str | None = None
    # Of several, the first that is there.
    path: str | Annotated[tuple[str, ...], Meta(min_length=1)] = ""
    # For a list: the path in each item whose values are added up.
    each: str | None = None
    default: float | None = None
    yes: tuple[Word, ...] | None = None
    no: tuple[Word, ...] | None = None

    def __post_init__(self) -> None:
        check_resource(self.resource)
        super().__post_init__()


class HttpCommand(Table, frozen=True, kw_only=True):
    resource: str
    method: Literal["GET", "POST", "PUT", "PATCH"] = "POST"
    payload: Payload | None = None
    # What `mode` shows once the device has obeyed.
    shown: Word | None = None

    def __post_init__(self) -> None:
        check_resource(self.resource)


Fields = Field | tuple[Field, ...]
ByPhase = Annotated[tuple[Field, ...], Meta(max_length=3)]
Commands = HttpCommand | tuple[HttpCommand, ...]


class HttpLink(WebServer, frozen=True, kw_only=True):
    """What is left out comes from the template, if there is one."""

    template: str | None = None
    channel: Annotated[int, Meta(ge=0, le=99)] | None = None
    reverse: bool | None = None
    poll_seconds: Annotated[float, Meta(ge=0.5, le=60)] | None = None

    login: Literal["basic", "digest", "powerwall"] | None = None
    username: Annotated[str, Meta(pattern=r"\A[ -9;-~]+\Z")] | None = None
    password_env: str | None = None
    password_file: Path | None = None
    token_header: Name | None = None

    resource: str | None = None
    power: Fields | None = None
    amps: ByPhase | None = None
    phase_power: ByPhase | None = None
    soc: Field | None = None
    online: Fields | None = None

    self_consume: Commands | None = None
    hold: Commands | None = None
    charge: Commands | None = None
    mode: Field | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_resource(self.resource)

    def password(self) -> str | None:
        return read_secret("password", self.password_env, self.password_file)


def check_resource(resource: str | None) -> None:
    """It cannot name another server, which would be sent the login."""
    if resource is not None and not re.fullmatch(r"/(?!/)[!-~]{0,500}", resource):
        raise ValueError('resource is the address after the host, such as "/api/status"')
