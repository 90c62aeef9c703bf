"""Finds the models of a SunSpec device, and reads their points."""

import struct
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

from edge.devices.modbus.registers import ADDRESSES, Register, scaled
from edge.devices.modbus.sunspec.models import COMMON, MAKER_LENGTH, NOT_IMPLEMENTED, POINTS, Point
from edge.devices.modbus.unit import ExceptionResponse, Unit
from edge.errors import LinkError

_BASES = (40000, 0, 50000)
_MARKER = [0x5375, 0x6E53]  # "SunS"
_END = (0xFFFF, 0)  # Some devices end the list with zeros.
_MOST_MODELS = 200


class SunSpecModel(NamedTuple):
    unit: Unit
    id: int
    address: int
    length: int
    # Of the unit, which may relay a meter of another make.
    maker: str

    def register(self, name: str) -> Register:
        """Without its scale factor."""
        return _register(POINTS[self.id][name], self.address)

    async def read(self, points: Mapping[str, Point] | None = None) -> dict[str, float | None]:
        """In one request, since a scale factor may change along with its value."""
        points = points or POINTS[self.id]
        offsets = [p.factor_offset for p in points.values() if p.factor_offset is not None]
        offsets += [p.offset + word for p in points.values() for word in range(_register(p).size)]
        first, end = min(offsets), max(offsets) + 1
        if end > self.length:
            raise LinkError(f"its SunSpec model {self.id} is too short, at {self.length} registers")
        words = [0] * first + await self.unit.words(self.address + first, end - first)
        return {name: _value(point, words) for name, point in points.items()}


async def find_models(unit: Unit) -> list[SunSpecModel]:
    address, models = await _base(unit) + len(_MARKER), list[SunSpecModel]()
    maker = ""
    with suppress(ExceptionResponse):  # Others just stop.
        while address + 2 < ADDRESSES and len(models) < _MOST_MODELS:
            number, length = await unit.words(address, 2)
            if number in _END or address + 2 + length > ADDRESSES:
                break
            if number == COMMON and not maker:
                maker = await read_text(unit, address + 2, MAKER_LENGTH)
            models.append(SunSpecModel(unit, number, address + 2, length, maker))
            address += 2 + length
    return models


def among(models: list[SunSpecModel], ids: Collection[int], nth: int = 1) -> SunSpecModel | None:
    found = [model for model in models if model.id in ids]
    return found[nth - 1] if nth <= len(found) else None


async def read_text(unit: Unit, address: int, count: int) -> str:
    """Empty if it is refused, as SMA's inverters refuse the names of their inputs."""
    try:
        data = struct.pack(f">{count}H", *await unit.words(address, count))
    except ExceptionResponse as error:
        if not error.is_lasting:
            raise
        return ""
    return data.partition(b"\0")[0].decode(errors="ignore").strip()


def lacking(what: str, models: list[SunSpecModel]) -> LinkError:
    listed = ", ".join(str(model.id) for model in models) or "none"
    return LinkError(f"it has no {what}; its SunSpec models are: {listed}")


async def _base(unit: Unit) -> int:
    for base in _BASES:
        with suppress(ExceptionResponse):
            if await unit.words(base, len(_MARKER)) == _MARKER:
                return base
    place = unit.connection.link.place
    raise LinkError(f"unit {unit.number} on {place} answers, but not as SunSpec; is unit_id right?")


def _register(point: Point, start: int = 0) -> Register:
    missing = NOT_IMPLEMENTED.get(point.type)
    return Register(address=start + point.offset, type=point.type, missing=missing)


def _value(point: Point, words: list[int]) -> float | None:
    register = _register(point)
    value = register.decode(words[register.address : register.end])
    if value == point.also_missing:
        return None
    if point.factor_offset is None:
        return value
    return scaled(value, _value(Point(point.factor_offset, "int16"), words))
