"""An optional file of every OCPP frame, with id tags, keys and passwords masked."""

import json
import logging
import re
from collections import deque
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Literal

from edge.errors import InputError
from edge.runtime.clock import Clock
from edge.timeline import stamp

MASK = "***"
MAX_BYTES = 5 * 1024**2
_MAX_DEPTH = 12
_MAX_KNOWN = 200
# Shorter ones would turn up in ordinary words and numbers.
_LEAST_SECRET_CHARACTERS = 4
# Vendors' data and signed meter values may hold a tag.
_SECRET_FIELD = re.compile(
    r"(parent)?idtag|(additional)?idtoken|data|customdata|signedmeterdata|iccid|imsi|csr"
    r"|.*(certificate|password|secret)",
    re.IGNORECASE,
)
_SECRET_SETTING = re.compile(r"key|pass|pwd|secret|token|tag|identifier|pin$|psk", re.IGNORECASE)
_LOGIN_IN_URL = re.compile(r"(?<=://)[^/\s@]{1,200}@")


class FrameLog:
    def __init__(self, path: Path, passwords: list[str], clock: Clock) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.open("a").close()
        except OSError as error:
            raise InputError(
                f"[ocpp]: cannot write to frame_log {path}: {error.strerror}"
            ) from None
        self._file = _QuietFile(path, maxBytes=MAX_BYTES, backupCount=1, delay=True)
        self._passwords = passwords
        self._clock = clock
        # Chargers quote tags in their errors and notes.
        self._known: deque[str] = deque(maxlen=_MAX_KNOWN)

    def write(self, station: str, direction: Literal["<-", "->"], frame: str | bytes) -> None:
        try:
            message = json.loads(frame)
        except (ValueError, RecursionError):
            message = None
        if isinstance(message, list):
            shown = json.dumps(self._scrubbed(self._masked(message, 0)))
        else:
            shown = f"({len(frame)} bytes that are not OCPP)"
        time = stamp(self._clock.now().utc).isoformat(timespec="milliseconds")
        self._file.handle(logging.makeLogRecord({"msg": f"{time} {station} {direction} {shown}"}))

    def close(self) -> None:
        self._file.close()

    def _masked(self, value: object, depth: int) -> object:
        if depth > _MAX_DEPTH:
            return MASK
        if isinstance(value, list):
            return [self._masked(item, depth + 1) for item in value]
        if not isinstance(value, dict):
            return value
        return {
            key: self._mask(item) if _is_secret(key, value) else self._masked(item, depth + 1)
            for key, item in value.items()
        }

    def _mask(self, secret: object) -> str:
        is_telling = isinstance(secret, str) and _LEAST_SECRET_CHARACTERS <= len(secret) <= 64
        if isinstance(secret, str) and is_telling and secret not in self._known:
            self._known.append(secret)
        return MASK

    def _scrubbed(self, value: object) -> object:
        if isinstance(value, list):
            return [self._scrubbed(item) for item in value]
        if isinstance(value, dict):
            return {key: self._scrubbed(item) for key, item in value.items()}
        if not isinstance(value, str):
            return value
        for secret in (*self._passwords, *self._known):
            value = value.replace(secret, MASK)
        return _LOGIN_IN_URL.sub(f"{MASK}@", value)


class _QuietFile(RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk has its own alert, and must not cost a traceback for each frame."""


def _is_secret(key: str, table: dict[str, object]) -> bool:
    if key in ("value", "attributeValue", "actualValue"):
        variable = table.get("variable")
        name = variable.get("name") if isinstance(variable, dict) else table.get("key")
        # In a 2.0.1 report, a value stands apart from its variable's name.
        is_unnamed = name is None and bool(table.keys() & {"mutability", "persistent", "type"})
        is_signed = table.get("format") == "SignedData"
        return is_signed or is_unnamed or bool(_SECRET_SETTING.search(str(name)))
    # A 2.0.1 token is a table, whose type is worth seeing.
    is_token = key.lower() == "idtoken" and isinstance(table[key], dict)
    return bool(_SECRET_FIELD.fullmatch(key)) and not is_token
