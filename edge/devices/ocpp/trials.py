"""The search for a shape that a charger obeys, when the current shows that it ignores one."""

import logging
from math import inf

from edge.devices.ocpp.judge import Verdict
from edge.devices.ocpp.shapes import Shapes
from edge.devices.ocpp.station import Station
from edge.devices.ocpp.terms import Shape, Unit
from edge.timeline import HOUR, MINUTE

log = logging.getLogger(__name__)

# After a search that found nothing.
_REST_SECONDS = HOUR
# For a car to show that it takes more, once a shape allows it.
_RISE_SECONDS = 3 * MINUTE


class Trials:
    def __init__(self, station: Station, shapes: Shapes) -> None:
        # Of the shape that was in use before.
        self.unit: Unit = "A"
        self._station = station
        self._shapes = shapes
        self._queue: list[Shape] = []
        self._proven: Shape | None = None
        self._was_resent = self._has_tried_for_more = False
        # When a search for more current ends. One that is to end an excess has no end.
        self._ends = inf
        self._rests_until = -inf
        self._was_in_transaction = False

    @property
    def shape(self) -> Shape | None:
        """The one that is on trial."""
        return self._queue[0] if self._queue else None

    @property
    def are_in_vain(self) -> bool:
        return self._station.clock.now().mono < self._rests_until

    def end_transaction(self, *, by_pause: bool) -> None:
        if by_pause and self.shape:
            self._prove(self.shape)
        self._queue, self._has_tried_for_more = [], False
        if not self._was_in_transaction:
            self._rests_until = -inf  # No TxProfile could be tried.

    def skip(self) -> None:
        del self._queue[:1]
        if not self._queue and self._ends == inf:
            self._rests_until = self._station.clock.now().mono + _REST_SECONDS
            self._station.warn("ignored", "the car exceeds its limit under every kind of profile")

    def weigh(
        self, shape: Shape, verdict: Verdict | None, is_at_default: bool, in_transaction: bool
    ) -> bool:
        """True if the limit must be written again, in this shape or the next."""
        mono, is_for_more = self._station.clock.now().mono, bool(self._queue) and self._ends < inf
        if verdict is Verdict.FELL or (verdict is Verdict.ROSE and is_for_more):
            self._prove(shape)
            return False
        if is_for_more and (mono > self._ends or verdict in (Verdict.EXCEEDED, Verdict.LOST)):
            self._queue = []
        elif verdict is Verdict.HELD_BACK and is_for_more:
            self.skip()
        elif verdict is Verdict.HELD_BACK:
            if self._queue or shape == self._proven or self._has_tried_for_more:
                return False
            self._queue = self._shapes.after_shortfall(shape, in_transaction=in_transaction)
            self.unit, self._ends, self._has_tried_for_more = shape.unit, mono + _RISE_SECONDS, True
        elif verdict is Verdict.EXCEEDED:
            self._after_excess(shape, is_at_default, in_transaction)
        else:
            return verdict is Verdict.LOST
        return True

    def _after_excess(self, shape: Shape, is_at_default: bool, in_transaction: bool) -> None:
        if self._queue:
            self.skip()
        elif shape == self._proven and not self._was_resent:
            self._was_resent = True  # It has worked before, so it may just have been lost.
        elif not self.are_in_vain:
            self._station.warn("excess", f"the car exceeds the limit in its {shape}; trying others")
            others = self._shapes.after_excess(
                shape, is_at_default=is_at_default, in_transaction=in_transaction
            )
            self._queue, self.unit, self._ends = [shape, *others], shape.unit, inf
            self._was_in_transaction = in_transaction
            self.skip()

    def _prove(self, shape: Shape) -> None:
        if shape == self.shape:
            self._shapes.note_obeyed(shape)
            words = "" if shape.lapses else ", which will not lapse if the gateway dies"
            log.warning("OCPP station %s: it obeys the %s%s", self._station.identity, shape, words)
        self._queue, self._proven, self._was_resent = [], shape, False
