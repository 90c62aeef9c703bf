"""The telegrams of a DSMR meter's P1 port."""

import re

from edge.devices.serial.obis import reading_of
from edge.errors import LinkError
from edge.messages import MeterReading

_LONGEST_TELEGRAM = 16384
_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))
_END = re.compile(rb"[\n)]!(?:[0-9A-Fa-f]{4}|[^\r\n]{0,8}\r?\n)")
# A slash in a text message is followed by that line's closing bracket.
_HEADER = re.compile(rb"/(?=[A-Za-z]{3}[^()\r\n]{0,96}\r?\n)")


def _shifted(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


_CRC_TABLE = [_shifted(byte) for byte in range(256)]


def crc16(data: bytes) -> int:
    """
    >>> hex(crc16(b"123456789"))
    '0xbb3d'
    """
    crc = 0
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


class Splitter:
    """Finds whole telegrams in bytes that come in any pieces, with noise between them."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes) -> list[bytes]:
        held, telegrams = self._held + data, []
        plain, position = held.translate(_SEVEN_BITS), 0
        for end in _END.finditer(plain):
            if headers := list(_HEADER.finditer(plain, position, end.start())):
                telegrams.append(held[headers[-1].start() : end.end()])
            position = end.end()
        self._held = held[position:][-_LONGEST_TELEGRAM:]
        return telegrams


def parse(telegram: bytes, utc: float, *, needs_crc: bool, reverse: bool = False) -> MeterReading:
    """The meter's own time is left unread: its clock drifts, and old meters send none."""
    return reading_of(_verified(telegram, needs_crc), utc, reverse=reverse)


def _verified(telegram: bytes, needs_crc: bool) -> str:
    plain = telegram.translate(_SEVEN_BITS)
    end = plain.rindex(b"!") + 1
    if crc := plain[end:].strip():
        # It covers the bytes as they were sent, which on a line with parity have seven bits.
        for sent in (telegram[:end], plain[:end]):
            if crc.upper().zfill(4) == b"%04X" % crc16(sent):
                return sent[:-1].decode("latin-1")
        raise LinkError("a telegram has a wrong CRC")
    if needs_crc:
        raise LinkError('a telegram has no CRC; for an older meter set dsmr_version = "2.2"')
    # Seven bits with even parity arrive as eight. The port would not check them, so we do.
    if plain != telegram and any(byte.bit_count() % 2 for byte in telegram):
        raise LinkError("a telegram has a parity error")
    return plain[: end - 1].decode()
