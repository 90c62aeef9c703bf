"""Numbers as they lie in 16-bit registers."""

import math
import struct
from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta

from edge.errors import LinkError
from edge.site.values import Table

Kind = Literal["uint16", "int16", "uint32", "int32", "uint64", "int64", "float32"]
Bank = Literal["holding", "input"]
Address = Annotated[int, Meta(ge=0, le=65535)]
_FORMATS = {
    "uint16": ">H",
    "int16": ">h",
    "uint32": ">I",
    "int32": ">i",
    "uint64": ">Q",
    "int64": ">q",
    "float32": ">f",
}
ADDRESSES = 65536
WRITE_SINGLE_REGISTER = 6
# SunSpec's bound on a scale factor.
_MOST_EXPONENT = 10


class Register(Table, frozen=True, kw_only=True):
    """
    >>> watts = Register(address=0, type="int32", scale=0.001)
    >>> watts.encode(-1.5), watts.decode([0xFFFF, 64036])
    ([65535, 64036], -1.5)
    """

    address: Address
    type: Kind = "uint16"
    bank: Bank = "holding"
    scale: float = 1
    low_word_first: bool = False
    missing: int | None = None
    missing_is_zero: bool = False
    # The address of a power of ten to multiply by, as SunSpec's scale factors are.
    exponent_address: Address | None = None
    write_function: Literal[6, 16] = 16
    write_only: bool = False

    def __post_init__(self) -> None:
        if not 1e-12 <= abs(self.scale) <= 1e12:
            raise ValueError("scale must be a number other than 0")
        if self.end > ADDRESSES:
            raise ValueError("it runs past the last address")
        if self.write_function == WRITE_SINGLE_REGISTER and self.size > 1:
            raise ValueError("function 6 writes only 16 bits")

    @property
    def size(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2

    @property
    def end(self) -> int:
        return self.address + self.size

    @property
    def exponent(self) -> "Register | None":
        if self.exponent_address is None:
            return None
        return Register(address=self.exponent_address, type="int16", bank=self.bank)

    def decode(self, words: Sequence[int]) -> float | None:
        data = struct.pack(f">{self.size}H", *self._ordered(words))
        [raw] = struct.unpack(_FORMATS[self.type], data)
        # Both ways of writing a marker are met in manuals: 0x8000 and -32768.
        if self.missing in (raw, int.from_bytes(data)) or not math.isfinite(raw):
            return 0.0 if self.missing_is_zero else None
        return round(float(raw * self.scale), 9)

    def encode(self, value: float) -> list[int]:
        """Rounded towards zero, so that a limit is never exceeded."""
        raw = round(value / self.scale, 6)
        try:
            data = struct.pack(_FORMATS[self.type], raw if self.type == "float32" else int(raw))
        except (struct.error, OverflowError):
            raise LinkError(f"{value:g} does not fit the {self.type} at {self.address}") from None
        return self._ordered(struct.unpack(f">{self.size}H", data))

    def nearest(self, value: float) -> float:
        """What `value` reads back as."""
        return self.decode(self.encode(value)) or 0.0

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(reversed(words) if self.low_word_first else words)


# What is measured may lie in several registers, such as one for each direction or each string.
Sum = Register | Annotated[tuple[Register, ...], Meta(min_length=1, max_length=20)]


def terms(total: Sum) -> tuple[Register, ...]:
    return total if isinstance(total, tuple) else (total,)


def scaled(value: float | None, exponent: float | None) -> float | None:
    """
    >>> scaled(360, -1), scaled(360, -32768)
    (36.0, None)
    """
    if value is None or exponent is None or abs(exponent) > _MOST_EXPONENT:
        return None
    return round(value * math.pow(10, exponent), 9)
