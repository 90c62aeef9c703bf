"""Drivers' links. Each opens one vehicle or one charger, and only a hash of its token is kept."""

import logging
import secrets
from collections.abc import Callable
from hashlib import sha256
from typing import Literal

import msgspec
from msgspec import Struct

from edge.storage.sessions import Selection

log = logging.getLogger(__name__)

DOCUMENT = "links"
MOST_LINKS = 5000


class Link(Struct, frozen=True):
    id: str
    kind: Literal["vehicle", "charger"]
    name: str
    created: float

    @property
    def selection(self) -> Selection:
        """A bay's new tenant is not shown the last one's stays."""
        if self.kind == "vehicle":
            return Selection(vehicle=self.name)
        return Selection(charger=self.name, since=self.created)


class _Stored(Struct):
    version: Literal[1] = 1
    by_hash: dict[str, Link] = {}


class Links:
    def __init__(self, documents: dict[str, bytes], store: Callable[[str, bytes], None]) -> None:
        self._store, self._stored = store, _Stored()
        try:
            if DOCUMENT in documents:
                self._stored = msgspec.json.decode(documents[DOCUMENT], type=_Stored)
        except (msgspec.DecodeError, UnicodeError):
            log.error("the saved links for drivers are unreadable, so none of them works")

    @property
    def all(self) -> list[Link]:
        return list(self._stored.by_hash.values())

    def opened_by(self, token: bytes) -> Link | None:
        return self._stored.by_hash.get(sha256(token).hexdigest())

    def create(
        self, kind: Literal["vehicle", "charger"], name: str, utc: float
    ) -> tuple[Link, str]:
        """Also returns the token, which cannot be had again."""
        link, token = Link(secrets.token_hex(6), kind, name, utc), secrets.token_urlsafe(18)
        self._keep(self._stored.by_hash | {sha256(token.encode()).hexdigest(): link})
        return link, token

    def revoke(self, link_id: str) -> bool:
        others = {key: link for key, link in self._stored.by_hash.items() if link.id != link_id}
        existed = len(others) < len(self._stored.by_hash)
        self._keep(others)
        return existed

    def _keep(self, by_hash: dict[str, Link]) -> None:
        self._stored.by_hash = by_hash
        self._store(DOCUMENT, msgspec.json.encode(self._stored))
