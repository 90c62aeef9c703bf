"""The telegrams of a DSMR meter's P1 port."""

import re

from edge.devices.metering import meter_reading
from edge.errors import LinkError
from edge.messages import MeterReading

_LONGEST_TELEGRAM = 16384
_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))
_END = re.compile(rb"\n!([^\r\n]{0,8})\r?\n")
_HEADER = re.compile(rb"/[A-Za-z]{3}")
_VALUE = re.compile(
    r"^1-0:(\d{1,3})\.7\.0(?:\.255)?\((\d{1,6}(?:\.\d{1,6})?)\*(kW|A|V)\)\r?$", re.M
)
# The third number of an OBIS code. Phases 2 and 3 are 20 and 40 further on.
_IMPORT, _EXPORT, _PHASE_IMPORT, _PHASE_EXPORT, _AMPS, _VOLTS = 1, 2, 21, 22, 31, 32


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
    text = _verified(telegram, needs_crc)
    values = {(int(code), unit): float(number) for code, number, unit in _VALUE.findall(text)}

    def net_kw(taken: int, given: int) -> float | None:
        if (taken, "kW") in values and (given, "kW") in values:
            return values[taken, "kW"] - values[given, "kW"]
        return None

    if (power_kw := net_kw(_IMPORT, _EXPORT)) is None:
        raise LinkError("a telegram lacks the present power, 1-0:1.7.0 and 1-0:2.7.0")
    amps, phase_kw = [], []
    for step in (0, 20, 40):
        current = values.get((_AMPS + step, "A"))
        kw = net_kw(_PHASE_IMPORT + step, _PHASE_EXPORT + step)
        if kw and current is not None and (volts := values.get((_VOLTS + step, "V"), 0)) > 50:
            current = max(current, abs(kw) * 1000 / volts)  # Most meters send whole amps.
        amps.append(current)
        phase_kw.append(kw)
    if amps[1:] == [None, None]:
        del amps[1:]  # One phase, which flows as the whole power does.
    return meter_reading(utc, power_kw, amps, phase_kw, reverse=reverse)


def _verified(telegram: bytes, needs_crc: bool) -> str:
    plain = telegram.translate(_SEVEN_BITS)
    body, _, tail = plain.rpartition(b"!")
    if crc := tail.strip():
        if crc.upper().zfill(4) != b"%04X" % crc16(body + b"!"):
            raise LinkError("a telegram has a wrong CRC")
    elif needs_crc:
        raise LinkError('a telegram has no CRC; for an older meter set dsmr_version = "2.2"')
    # Seven bits with even parity arrive as eight. The port would not check them, so we do.
    elif plain != telegram and any(byte.bit_count() % 2 for byte in telegram):
        raise LinkError("a telegram has a parity error")
    return body.decode()
