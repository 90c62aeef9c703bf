"""The small values that the driver's parts pass to each other, in either version of OCPP."""

from typing import Literal

from msgspec import Struct

# A number in OCPP 1.6, and text in 2.0.1.
TransactionId = int | str
Unit = Literal["A", "W"]
Purpose = Literal["TxDefaultProfile", "TxProfile"]


class Token(Struct, frozen=True):
    """An id tag. Only OCPP 2.0.1 gives it a type."""

    tag: str
    type: str = "Central"


class Shape(Struct, frozen=True):
    """A way to put a limit in charging profiles.

    stacked    a limit that expires, over a default at the safe current
    stepped    one profile, whose second period is the safe current
    constant   one relative profile, which cannot lapse on the charger
    """

    form: Literal["stacked", "stepped", "constant"]
    unit: Unit
    stack_level: int
    purpose: Purpose = "TxDefaultProfile"

    @property
    def lapses(self) -> bool:
        return self.form != "constant"

    @property
    def is_for_transaction(self) -> bool:
        return self.purpose == "TxProfile"

    @property
    def replaces_default(self) -> bool:
        return self.stack_level == 0 and not self.is_for_transaction

    def __str__(self) -> str:
        kind = "absolute" if self.lapses else "relative"
        return f"{kind} {self.purpose} in {self.unit} at stack level {self.stack_level}"
