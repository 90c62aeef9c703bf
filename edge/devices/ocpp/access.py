"""Who may connect, and whose tag may charge."""

import hashlib
import hmac
import logging
from base64 import b64decode
from contextlib import suppress
from pathlib import Path

from edge.errors import InputError
from edge.files.text import read_text
from edge.site.devices import Charger
from edge.site.links.ocpp import OcppLink, OcppServer

log = logging.getLogger(__name__)


def link_of(charger: Charger) -> OcppLink:
    return charger.ocpp or OcppLink()


def identity_of(charger: Charger) -> str:
    return link_of(charger).identity or charger.id


class Access:
    """Of one station. What any of its connectors gives holds for them all."""

    def __init__(self, chargers: list[Charger], server: OcppServer) -> None:
        links, identity = [link_of(charger) for charger in chargers], identity_of(chargers[0])
        try:
            self.password = password = _password(links)
            self._tags = [TagsFile(path) for path in {k.tags_file for k in links} if path]
            if len({link.connector for link in links}) < len(links):
                raise InputError(f'chargers that share "{identity}" each need their own connector')
            if not (password or server.is_loopback or any(k.allow_no_password for k in links)):
                raise InputError(
                    f"[ocpp] listens on {server.listen}, so its ocpp table needs password_env or"
                    " password_file; or set allow_no_password = true"
                )
        except InputError as error:
            raise InputError(f"charger {chargers[0].id}: {error}") from None
        keys = [password.encode(errors="surrogateescape")] if password else []
        if password:
            # OCPP 1.6 sets the key in hexadecimal, and some chargers send the bytes it stands for.
            with suppress(ValueError):
                keys.append(bytes.fromhex(password))
        self._logins = [_digest(identity.encode() + b":" + key) for key in keys]

    @property
    def needs_password(self) -> bool:
        return bool(self._logins)

    @property
    def needs_tag(self) -> bool:
        return bool(self._tags)

    def admits(self, authorization: str) -> bool:
        if not self.needs_password:
            return True
        scheme, _, encoded = authorization.partition(" ")
        try:
            given = _digest(b64decode(encoded))
        except ValueError:
            return False
        matches = [hmac.compare_digest(given, login) for login in self._logins]
        return scheme.lower() == "basic" and any(matches)

    def verdict(self, tag: str) -> str:
        is_allowed = not self._tags or any(tag in file for file in self._tags)
        return "Accepted" if is_allowed else "Invalid"


class TagsFile:
    """Read again whenever it has changed. If it then cannot be read, its last tags stand."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._version = self._present_version()
        self._tags = self._read()

    def __contains__(self, tag: str) -> bool:
        if (version := self._present_version()) != self._version:
            self._version = version
            try:
                self._tags = self._read()
            except InputError as error:
                log.warning("%s; keeping the tags that it had", error)
        return tag.casefold() in self._tags

    def _present_version(self) -> object:
        with suppress(OSError):
            stat = self._path.stat()
            return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
        return None

    def _read(self) -> set[str]:
        lines = read_text(self._path, 1024**2).splitlines()
        return {line.partition("#")[0].strip().casefold() for line in lines} - {""}


def _digest(login: bytes) -> bytes:
    """Digests are all of one length, so comparing them does not tell a password's."""
    return hashlib.sha256(login).digest()


def _password(links: list[OcppLink]) -> str | None:
    given = {password for link in links if (password := link.password()) is not None}
    if len(given) > 1:
        raise InputError("the connectors of one station must have the same password")
    if any(not password.strip() for password in given):
        raise InputError("its password is empty")
    return next(iter(given), None)
