"""The site file's `[mqtt]` and `[influxdb]`, and what all services share: addresses and secrets."""

import codecs
import os
import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta

from edge.errors import InputError
from edge.site.values import Table


class Service(Table, frozen=True, kw_only=True):
    url: str
    username: str | None = None
    password_env: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None

    def password(self) -> str | None:
        return read_secret("password", self.password_env, self.password_file)


class Mqtt(Service, frozen=True, kw_only=True):
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        check_url(self.url, "mqtt", "mqtts")
        if (self.password_env or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError("certificates need a url that starts with mqtts://")

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"


class InfluxDb(Service, frozen=True, kw_only=True):
    bucket: Annotated[str, Meta(min_length=1)]
    org: str = "tidewatt"
    token_env: str | None = None
    token_file: Path | None = None

    def __post_init__(self) -> None:
        check_url(self.url, "http", "https")

    def token(self) -> str | None:
        return read_secret("token", self.token_env, self.token_file)


def check_url(url: str, *schemes: str) -> None:
    """No message here repeats the url, which might hold a password."""
    if "@" in url:
        raise ValueError("url must not hold a login; use username, and password_env or _file")
    try:
        parts = urlsplit(url)
        usable = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isascii() or " " in url:
        raise ValueError(f"url must look like {' or '.join(f'{s}://host:port' for s in schemes)}")


def read_secret(name: str, variable: str | None, file: Path | None) -> str | None:
    if variable:
        if not os.environ.get(variable):
            raise InputError(f"{name}_env names an environment variable that is not set")
        return os.environ[variable]
    if file is None:
        return None
    try:
        data = file.read_bytes()
        # Windows PowerShell's `>` writes UTF-16.
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if is_wide else "utf-8-sig").strip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
        raise InputError(f"{file}: cannot read the {name}: {cause}") from None


def read_token(variable: str | None, file: Path | None) -> str | None:
    if (token := read_secret("token", variable, file)) is None:
        return None
    # An HTTP client's own complaint would repeat the token.
    if not ((token := token.strip()) and token.isascii() and token.isprintable()):
        raise InputError(f"{variable or file}: a token is one line of ASCII")
    return token


def listen_address(listen: str) -> tuple[str, int]:
    """
    >>> listen_address("[::1]:9000")
    ('::1', 9000)
    """
    match = re.fullmatch(r"(\[[0-9A-Fa-f:.]+\]|(?:[A-Za-z0-9-]{1,63}\.?)++):([0-9]{1,5})", listen)
    if not match or int(match[2]) > 65535:
        raise ValueError('listen must be "host:port", such as "127.0.0.1:9000"')
    return match[1].strip("[]"), int(match[2])


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
