"""Between a device's own numbers and words, and values in Tidewatt's units."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from math import isfinite, trunc
from typing import NamedTuple

from edge.site.links.fields import NO, YES, Scaled, Word

Value = float | bool | str
MAX_NAME_CHARACTERS = 64


class Quantity(NamedTuple):
    units: dict[str | None, float]
    least: float
    most: float

    @property
    def unit_names(self) -> str:
        return " or ".join(f'"{unit}"' for unit in self.units if unit)


POWER = Quantity({"W": 1e-3, "kW": 1}, -1e6, 1e6)
CURRENT = Quantity({"A": 1, "mA": 1e-3, None: 1}, -1e5, 1e5)
ENERGY = Quantity({"Wh": 1e-3, "kWh": 1}, 0, 1e10)
CHARGE = Quantity({"%": 0.01, "fraction": 1}, 0, 1)
Meaning = Quantity | type[bool] | type[str]
# Of each key that is read, in any link's table.
MEANINGS: dict[str, Meaning] = {
    "power": POWER,
    "phase_power": POWER,
    "amps": CURRENT,
    "energy": ENERGY,
    "soc": CHARGE,
    "vehicle": str,
    "mode": str,
    "phases": str,
    "plugged": bool,
    "online": bool,
    "started": bool,
}


class Unknown(Exception):
    """A value cannot be had. The text says why."""


class Sample(NamedTuple):
    value: Value
    # When it was last known to be true, on the monotonic clock.
    mono: float


class Values(ABC):
    """What a device shows, by the keys of its table."""

    @abstractmethod
    def samples(self, key: str) -> list[Sample]:
        """One for each field under the key, or Unknown."""

    def optional(self, key: str) -> list[Sample]:
        try:
            return self.samples(key)
        except Unknown:
            return []

    def value(self, key: str) -> Value | None:
        return next((sample.value for sample in self.optional(key)), None)


def check_unit(key: str, scaled: Scaled, quantity: Quantity) -> None:
    if scaled.unit not in quantity.units:
        raise ValueError(f'the unit of "{key}" must be {quantity.unit_names}')


def number(found: object, factor: float, quantity: Quantity) -> float:
    """Raises ValueError if it cannot be used."""
    try:
        value = round(float(str(found)) * factor, 6) + 0.0
    except ValueError:
        value = float("nan")
    if not isfinite(value):
        raise ValueError(f"{quoted(found)} is not a number")
    if not quantity.least <= value <= quantity.most:
        raise ValueError(f"{quoted(found)} is out of range; check its unit and scale")
    return value


def truth(found: object, yes: Iterable[Word] | None, no: Iterable[Word] | None) -> bool:
    """With one list, all else is the opposite. With neither, the usual words count.

    >>> truth("On", None, None), truth("away", ["home"], None), truth(2, None, [0])
    (True, False, True)
    """
    if yes is None and no is None:
        yes, no = YES, NO
    if yes is not None and is_among(found, yes):
        return True
    if no is not None and is_among(found, no):
        return False
    if yes is None or no is None:
        return yes is None
    raise ValueError(f"{quoted(found)} is in neither yes nor no")


def is_among(found: object, words: Iterable[object]) -> bool:
    """
    >>> is_among("2.0", [1, 2]), is_among(True, ["TRUE"]), is_among("on", ["off"])
    (True, True, False)
    """
    return _word(found) in map(_word, words)


def stepped(level: float, step: float) -> float:
    """Towards zero, so that no limit is passed.

    >>> stepped(15.9, 1), stepped(-1.27, 0.05)
    (15, -1.25)
    """
    return round(trunc(round(level / step, 6)) * step, 6)


def plain(value: float) -> str:
    """As devices take numbers: with no exponent, and no negative zero.

    >>> plain(1500.0), plain(-0.0), plain(1e-5)
    ('1500', '0', '0.00001')
    """
    return f"{value:zf}".rstrip("0").rstrip(".")


def quoted(found: object) -> str:
    return ascii(found)[:60]


def _word(found: object) -> str:
    return str(found).lower().removesuffix(".0")
