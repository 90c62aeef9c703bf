"""Reads one `sampledValue` of either version, in any form whose meaning is clear."""

import re
from typing import Literal, NamedTuple

from edge.devices.ocpp.lenient import Payload, number, table, text

POWER, CURRENT, ENERGY = "Power.Active.Import", "Current.Import", "Energy.Active.Import.Register"
SOC = "SoC"
ALL_PHASES, NEUTRAL = 0, 4
_SCALES: dict[str, dict[str, float]] = {
    POWER: {"": 1e-3, "w": 1e-3, "watt": 1e-3, "kw": 1},
    ENERGY: {"": 1e-3, "wh": 1e-3, "kwh": 1},
    CURRENT: {"": 1, "a": 1, "amp": 1, "amps": 1, "ampere": 1, "ma": 1e-3},
    SOC: {"": 0.01, "percent": 0.01, "percentage": 0.01, "%": 0.01},
}
_MOST = {POWER: 1e6, ENERGY: 1e9, CURRENT: 1e5, SOC: 1}
# An idle meter wanders a little below zero.
_LEAST = -0.5
_MEASURANDS = {name.lower(): name for name in _SCALES}
_PHASES = {"": ALL_PHASES, "n": NEUTRAL} | {
    form.format(phase): phase for phase in (1, 2, 3) for form in ("l{}", "l{}-n", "l{}n", "{}")
}
_WITH_PHASE = re.compile(r"(.*)[._-](l[123](?:-?n)?|n)")
# A comma before exactly three digits may as well mark thousands.
_WITH_UNIT = re.compile(r"(-?\d{1,15}(?:\.\d+|,(?!\d{3}(?!\d))\d+)?) ?([a-z%]*)")

Context = Literal["periodic", "clock", "begin", "end"]
_CONTEXTS: dict[str, Context] = {
    "sample.clock": "clock",
    "transaction.begin": "begin",
    "transaction.end": "end",
}


class Unusable(Exception):
    """The text says why, in words that follow the measurand's name."""

    def __init__(self, measurand: str, cause: str) -> None:
        super().__init__(f"its {measurand} {cause}")
        self.measurand = measurand


class Value(NamedTuple):
    measurand: str
    phase: int
    context: Context
    is_inlet: bool
    # In kW, kWh, amps, or from 0 to 1.
    amount: float


def measurand_of(name: str) -> tuple[str | None, str]:
    """The measurand, if it is one that is used, and any phase that its name carries.

    >>> measurand_of("Current.Import.L1"), measurand_of("Voltage")
    (('Current.Import', 'l1'), (None, ''))
    """
    name = name.strip().lower()
    bare, phase = match.groups() if (match := _WITH_PHASE.fullmatch(name)) else (name, "")
    return _MEASURANDS.get(bare), phase


def read_value(value: Payload) -> Value | None:
    """None for one that is of no interest. Raises Unusable."""
    measurand, named_phase = measurand_of(text(value.get("measurand")) or ENERGY)
    if measurand is None or text(value.get("format")).lower() == "signeddata":
        return None
    phase = _PHASES.get(str(value.get("phase") or named_phase).strip().lower())
    if phase is None:
        raise Unusable(measurand, "names a phase that is not L1, L2, L3 or N")
    context = _CONTEXTS.get(text(value.get("context")).lower(), "periodic")
    is_inlet = text(value.get("location")).lower() == "inlet"
    return Value(measurand, phase, context, is_inlet, _amount(value, measurand))


def _amount(value: Payload, measurand: str) -> float:
    given, measure = number(value.get("value")), value.get("unitOfMeasure")
    unit = text(table(measure).get("unit") or value.get("unit") or measure).lower()
    if given is None and (match := _WITH_UNIT.fullmatch(text(value.get("value")).lower())):
        given, unit = number(match[1].replace(",", ".")), match[2] or unit
    if given is None:
        raise Unusable(measurand, "is not a number")
    scale, exponent = _SCALES[measurand].get(unit), number(table(measure).get("multiplier")) or 0
    if scale is not None and abs(exponent) <= 9:
        amount = given * scale * 10.0**exponent
        if _LEAST < amount <= _MOST[measurand]:
            return round(max(amount, 0), 6)
    cause = "is its sign reversed?" if given < 0 else "check its unit"
    raise Unusable(measurand, f"of {given:g} cannot be used; {cause}")
