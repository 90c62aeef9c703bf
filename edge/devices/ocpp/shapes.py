"""The ways to put a limit in charging profiles, and the search for one that a charger takes."""

from typing import Literal, NamedTuple

from edge.devices.ocpp.session import Purpose, Unit
from edge.devices.ocpp.station import Station


class Shape(NamedTuple):
    """
    stacked    a limit that expires, over a default at the safe current
    stepped    one profile, whose second period is the safe current
    constant   one relative profile, which cannot lapse on the charger
    """

    form: Literal["stacked", "stepped", "constant"]
    unit: Unit
    stack_level: int
    purpose: Purpose = "TxDefaultProfile"


class Shapes:
    """Of one connector."""

    def __init__(self, station: Station, needs_transaction: bool) -> None:
        self.needs_transaction = needs_transaction
        self.current: Shape | None = None
        self._station = station
        self._for_transaction: Shape | None = None

    @property
    def lapses(self) -> bool:
        return self.current is not None and self.current.form != "constant"

    @property
    def for_transaction(self) -> Shape:
        return self._for_transaction or _transaction_shapes(self._station)[0]

    def to_try(self, *, in_transaction: bool) -> list[Shape]:
        shapes = _default_shapes(self._station)
        if in_transaction:
            more = _transaction_shapes(self._station)
            shapes = more + shapes if self.needs_transaction else shapes + more
        # The last resort is not remembered: the refusals that led to it may have been passing.
        known = [self.current] if self.current and self.lapses else []
        return list(dict.fromkeys(known + shapes))

    def adopt(self, shape: Shape) -> None:
        if shape.form == "constant" and shape != self.current:
            self._station.warn("lapse", "its limits will not lapse if the gateway dies")
        if shape.purpose == "TxProfile":
            if not self.needs_transaction:
                self._station.warn("purpose", "it takes only a TxProfile; set tx_profile = true")
            self.needs_transaction, self._for_transaction = True, shape
        self.current = shape


def _default_shapes(station: Station) -> list[Shape]:
    """Best first. They need no transaction, so they hold from a car's first second."""
    units: tuple[Unit, Unit] = ("W", "A") if station.prefers_watts else ("A", "W")
    # Some chargers give the number of levels for the highest one.
    top = station.top_stack_level
    levels = [level for level in dict.fromkeys((top, top - 1, 1)) if 0 < level <= top]
    lapsing: list[Shape] = []
    for unit in units:
        lapsing += [Shape("stacked", unit, level) for level in levels]
        lapsing += [Shape("stepped", unit, level) for level in (0, 1)]
    return lapsing + [Shape("constant", unit, level) for unit in units for level in (0, 1)]


def _transaction_shapes(station: Station) -> list[Shape]:
    """None is stacked, since there may be no default to fall back on."""
    shapes = (shape for shape in _default_shapes(station) if shape.form != "stacked")
    return [shape._replace(purpose="TxProfile") for shape in shapes]
