"""Which shapes of profile to try on a connector, in what order, and the one that is remembered."""

from collections.abc import Iterable

from msgspec.structs import replace

from edge.devices.ocpp.access import link_of
from edge.devices.ocpp.connector import Connector
from edge.devices.ocpp.station import Station
from edge.devices.ocpp.terms import Purpose, Shape, Unit
from edge.timeline import DAY

# A shape that cannot lapse is not kept for good: the refusals that led to it may have been passing,
# and firmware is mended. A search by the current is slow, so it is repeated less often.
_REFUSED_SECONDS = DAY
_IGNORED_SECONDS = 30 * DAY


class Shapes:
    def __init__(self, station: Station, connector: Connector) -> None:
        self._station = station
        self._record = connector.record
        self._link = link_of(connector.charger)
        self._accepted: dict[Purpose, Shape] = {}

    @property
    def needs_transaction(self) -> bool:
        remembered = self._record.shape
        return self._link.tx_profile or bool(remembered and remembered.is_for_transaction)

    @property
    def for_transaction(self) -> Shape:
        return next(s for s in self.to_try(in_transaction=True) if s.is_for_transaction)

    def is_known(self, shape: Shape) -> bool:
        return shape in (self._record.shape, *self._accepted.values())

    def to_try(self, *, in_transaction: bool) -> list[Shape]:
        """For a charger that says which it takes: what is known to work, and then the best."""
        known = filter(None, (self._record.shape, *self._accepted.values()))
        shapes = [*known, *self._best_first()]
        shapes.sort(key=lambda shape: shape.is_for_transaction != self.needs_transaction)
        return self._allowed(shapes, in_transaction)

    def after_silence(self, shape: Shape, *, in_transaction: bool) -> list[Shape]:
        """Each silence is long, so the plainest shape is next."""
        return self._allowed([Shape("constant", shape.unit, 0, shape.purpose)], in_transaction)

    def after_excess(
        self, shape: Shape, *, is_at_default: bool, in_transaction: bool
    ) -> list[Shape]:
        """For a charger that accepted `shape` and lets the car draw more. Likeliest first."""
        unit, top = shape.unit, self._station.top_stack_level
        other: Unit = "W" if unit == "A" else "A"
        plainest = Shape("constant", unit, 0)
        shapes = [
            *([plainest] if is_at_default or shape.replaces_default else []),
            Shape("stepped", unit, 0, "TxProfile"),
            plainest,
            Shape("constant", unit, 0, "TxProfile"),
            Shape("stacked", other, top),
            Shape("constant", unit, top),
            Shape("stepped", unit, top, "TxProfile"),
            Shape("constant", other, 0),
            Shape("constant", other, 0, "TxProfile"),
        ]
        if is_at_default:
            # The default is all that holds the car, so nothing that may be ignored takes its place.
            shapes = [each for each in shapes if each.unit == unit]
        return [each for each in self._allowed(shapes, in_transaction) if each != shape]

    def after_shortfall(self, shape: Shape, *, in_transaction: bool) -> list[Shape]:
        """For a car that stays at an earlier limit, which may just be all that it wants."""
        shapes = [Shape("constant", shape.unit, 0), Shape("stepped", shape.unit, 0, "TxProfile")]
        if self._station.refuses_duplicates:
            # This takes the limit's place, so nothing has to be cleared under a charging car.
            shapes.insert(0, Shape("constant", shape.unit, shape.stack_level))
        return [each for each in self._allowed(shapes, in_transaction) if each != shape]

    def note_accepted(self, shape: Shape, *, was_searched_for: bool) -> None:
        self._accepted[shape.purpose] = shape
        if was_searched_for and shape.is_for_transaction >= self.needs_transaction:
            self._remember(shape, _REFUSED_SECONDS)

    def note_obeyed(self, shape: Shape) -> None:
        self._accepted[shape.purpose] = shape
        self._remember(shape, _IGNORED_SECONDS)

    def review(self, *, has_new_abilities: bool) -> None:
        """Before a fresh start, let go of what may no longer be the best."""
        record = self._record
        has_expired = self._station.clock.now().utc > (record.shape_expires or float("inf"))
        if has_expired:
            record.shape = record.shape_expires = None
        if has_expired or has_new_abilities:
            self._accepted.clear()

    def _remember(self, shape: Shape, seconds: float) -> None:
        self._record.shape = shape
        self._record.shape_expires = (
            None if shape.lapses else self._station.clock.now().utc + seconds
        )

    def _best_first(self) -> list[Shape]:
        """Default profiles need no transaction, so they hold from a car's first second."""
        units: tuple[Unit, Unit] = ("W", "A") if self._station.prefers_watts else ("A", "W")
        # Some chargers give the number of levels for the highest one.
        top = self._station.top_stack_level
        levels = [level for level in (top, top - 1, 1) if 0 < level <= top]
        shapes: list[Shape] = []
        for unit in units:
            shapes += [Shape("stacked", unit, level) for level in levels]
            shapes += [Shape("stepped", unit, level) for level in (0, 1)]
        shapes += [Shape("constant", unit, level) for unit in units for level in (0, 1)]
        # No TxProfile is stacked, since there may be no default to fall back on.
        return shapes + [replace(s, purpose="TxProfile") for s in shapes if s.form != "stacked"]

    def _allowed(self, shapes: Iterable[Shape], in_transaction: bool) -> list[Shape]:
        possible = (shape for shape in shapes if in_transaction or not shape.is_for_transaction)
        return list(dict.fromkeys(map(self._forced, possible)))

    def _forced(self, shape: Shape) -> Shape:
        """The nearest that the site file's keys allow."""
        link, form = self._link, shape.form
        level = shape.stack_level if link.stack_level is None else link.stack_level
        if link.profile_kind == "relative":
            form = "constant"
        elif (form, level) == ("stacked", 0) or (link.profile_kind and not shape.lapses):
            form = "stepped"
        return Shape(form, link.rate_unit or shape.unit, level, shape.purpose)
