"""The power of a SunSpec inverter, and of a battery behind it."""

from collections.abc import Mapping
from typing import NamedTuple

from edge.devices.modbus.driver import required
from edge.devices.modbus.sunspec import models as spec
from edge.devices.modbus.sunspec.discovery import SunSpecModel, among, read_text
from edge.devices.modbus.sunspec.models import Point

SLEEPING, TRACKING, THROTTLED = 2, 4, 5
_STRING_SIGNS = {"StCha": 1, "StDisCha": -1}

Values = Mapping[str, float | None]


def state_of(inverter: Values) -> float | None:
    newer_state = inverter.get("InvSt")  # The same states, counted from 0.
    return inverter.get("St") if newer_state is None else newer_state + 1


def output_kw(inverter: Values) -> float:
    """An idle inverter may give no power at all, and SMA's give no state then either."""
    watts = inverter["W"]
    if watts is None and state_of(inverter) not in (TRACKING, THROTTLED):
        return 0
    return required(watts, "its power") / 1000


class PowerTerm(NamedTuple):
    """Model 124 has no power of its own. These add up to it, with charging positive."""

    sign: int
    model: SunSpecModel
    point: Point

    async def kw(self) -> float | None:
        if self.model.id in spec.INVERTERS:
            return self.sign * output_kw(await self.model.read())
        watts = (await self.model.read({"W": self.point}))["W"]
        if watts is None:
            # A DC input that carries nothing may be marked as not implemented.
            return 0 if self.model.id == spec.STRINGS else None
        return self.sign * watts / 1000


def outflow(model: SunSpecModel) -> list[PowerTerm]:
    return [PowerTerm(-1, model, spec.POINTS[model.id]["W"])]


async def own_power(models: list[SunSpecModel], nth: int = 1) -> list[PowerTerm]:
    """The battery's power apart from the sun's, if the device tells them apart."""
    if bank := among(models, [spec.BATTERY_BANK], nth):
        return outflow(bank)
    terms = []
    if strings := among(models, [spec.STRINGS], nth):
        last = min(strings.length, 125) - spec.STRING_LENGTH
        for start in range(spec.STRINGS_FIXED, last + 1, spec.STRING_LENGTH):
            name = await read_text(
                strings.unit, strings.address + start + spec.STRING_NAME, spec.STRING_NAME_LENGTH
            )
            watts = Point(start + spec.STRING_WATTS, "uint16", spec.STRING_FACTOR)
            signs = (sign for key, sign in _STRING_SIGNS.items() if name.startswith(key))
            terms += [PowerTerm(sign, strings, watts) for sign in signs]
    return terms


async def charging_kw(terms: list[PowerTerm]) -> float | None:
    powers_kw = [await term.kw() for term in terms]
    return None if None in powers_kw else sum(kw or 0 for kw in powers_kw)
