"""A meter's present power and currents, from lines that OBIS codes name."""

import re
from typing import NamedTuple

from edge.devices.metering import USUAL_VOLTS, meter_reading
from edge.errors import LinkError
from edge.messages import MeterReading

# Such as 1-0:21.7.0(00.244*kW). The 7 means "now", and the number after the dash is a channel.
_LINE = re.compile(r"^(?:[01]-(\d{1,3}):)?(\d{1,3})\.7\.(?:0|255)(?:[.*]255)?(\(.*)$", re.M | re.A)
_VALUE = re.compile(r"\( ?([-+]?\d{1,10}(?:[.,]\d{1,9})?)[* ]?([A-Za-z]{0,3})\)\s*$", re.A)
_KW = {"w": 0.001, "kw": 1.0}
_AMPS = {"": 1.0, "ma": 0.001, "a": 1.0, "ka": 1000.0}
_VOLTS = {"": 1.0, "v": 1.0, "kv": 1000.0}
# Each phase has the codes of the total, this much further on.
_TOTAL, _PHASES = 0, (20, 40, 60)
_IMPORT, _EXPORT, _CURRENT, _VOLTAGE, _NET = 1, 2, 11, 12, 16
_LIVE_VOLTS = 50


class _Phase(NamedTuple):
    amps: float | None
    kw: float | None
    volts: float | None

    @property
    def best_amps(self) -> float | None:
        """Most meters send whole amps, and their power shows what was rounded away."""
        if self.amps is None or not (self.kw and self.volts):
            return self.amps
        return max(abs(self.amps), abs(self.kw) * 1000 / self.volts)


class _Lines:
    def __init__(self, text: str) -> None:
        lines = sorted(_LINE.findall(text), key=lambda line: int(line[0] or 0), reverse=True)
        # Of several channels, the lowest is the meter's own.
        self._values = {int(code): value for _, code, value in lines}

    def phase(self, first: int) -> _Phase:
        volts = self._number(first + _VOLTAGE, _VOLTS) or 0
        amps = self._number(first + _CURRENT, _AMPS)
        return _Phase(amps, self.net_kw(first), volts if volts > _LIVE_VOLTS else None)

    def net_kw(self, first: int) -> float | None:
        taken, given = (self._number(first + code, _KW) for code in (_IMPORT, _EXPORT))
        if taken is not None and given is not None:
            return taken - abs(given)
        if first + _NET in self._values:
            return self._number(first + _NET, _KW)
        # A meter with no line for export gives its import a sign, or cannot export.
        return None if {_EXPORT, first + _EXPORT} & self._values.keys() else taken

    def _number(self, code: int, units: dict[str, float]) -> float | None:
        value = _VALUE.search(self._values.get(code, ""))
        if value is None or (factor := units.get(value[2].lower())) is None:
            return None
        return float(value[1].replace(",", ".")) * factor


def reading_of(text: str, utc: float, *, reverse: bool) -> MeterReading:
    lines = _Lines(text)
    phases = [lines.phase(first) for first in _PHASES]
    amps, phase_kw = [phase.best_amps for phase in phases], [phase.kw for phase in phases]
    known_kw = [kw for kw in phase_kw if kw is not None]
    has_all_powers = len(known_kw) == len(phases)
    if (power_kw := lines.net_kw(_TOTAL)) is None:
        if not has_all_powers:
            raise LinkError("a telegram lacks the present power in W or kW, 1.7.0 and 2.7.0")
        power_kw = sum(known_kw)
    volts = phases[0].volts or USUAL_VOLTS
    if amps == [None] * len(phases) and has_all_powers:
        amps = [(phase.kw or 0) * 1000 / (phase.volts or USUAL_VOLTS) for phase in phases]
    elif amps[1:] == [None, None]:
        del amps[1:]  # One phase, which flows as the whole power does.
    elif phases[0].volts and phases[2].volts and phases[1].amps and not phases[1].volts:
        # With no neutral, L2 is the reference: volts are between lines, and it has no power.
        volts, phase_kw = volts / 3**0.5, []
    return meter_reading(utc, power_kw, amps, phase_kw, reverse=reverse, volts=volts)
