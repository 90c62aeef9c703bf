"""Keeps one connector at its limit, in whichever shape of profile its station takes."""

from math import inf
from typing import NamedTuple

from edge.devices.ocpp import profiles
from edge.devices.ocpp.access import link_of
from edge.devices.ocpp.connector import Connector, TransactionId
from edge.devices.ocpp.session import Profile, Session, Unit
from edge.devices.ocpp.shapes import Shape, Shapes
from edge.devices.ocpp.station import Station
from edge.errors import LinkError
from edge.timeline import DAY

# A profile outlives its setpoint by this, so that not every renewal is a write to flash.
GRACE_SECONDS = 60
_RETRY_SECONDS = 20
_SETTLING_SECONDS = 20


class _Written(NamedTuple):
    amps: float
    at: float
    until: float
    start: float
    skew_seconds: float


class Limit:
    def __init__(self, station: Station, connector: Connector) -> None:
        self._station = station
        self._connector = connector
        self._clock = station.clock
        self._circumstances: object = None
        self._transaction: TransactionId | None = None
        self._shapes = Shapes(station, link_of(connector.charger).tx_profile)
        self._wanted_amps = 0.0
        self._written: _Written | None = None
        self._default_unit: Unit | None = None
        self._refused = (0.0, -inf)
        self._disagreement: float | None = None
        self._may_clear = True
        self._must_clear = False

    @property
    def amps(self) -> float | None:
        """What the charger is known to have accepted."""
        return self._written.amps if self._written else None

    @property
    def lapses(self) -> bool:
        return self._shapes.lapses

    def opening(self) -> Profile | None:
        """What a remote start must carry, if a car may charge and no limit can be set before."""
        if self._written or not self._wanted_amps or not self._shapes.needs_transaction:
            return None
        return profiles.opening(self._connector, self._shapes.for_transaction, self._wanted_amps)

    async def hold(self, session: Session, amps: float, until: float) -> None:
        self._wanted_amps, mono = amps, self._clock.now().mono
        self._notice_changes()
        refused_amps, retry = self._refused
        if self._holds(amps, until) or (amps >= refused_amps and mono < retry):
            return
        self._written = None
        if self._must_clear:
            self._must_clear = False
            for purpose in ("TxProfile", "TxDefaultProfile"):
                await session.clear_profiles(self._connector.number, purpose)
        for shape in self._shapes.to_try(in_transaction=self._transaction is not None):
            if self._connector.transaction != self._transaction:
                return  # The news calls this again, and other shapes then apply.
            if await self._write(session, shape, amps, until):
                self._shapes.adopt(shape)
                return
        if self._shapes.needs_transaction and self._transaction is None:
            self._refused = 0, inf  # Nothing can be limited until one begins.
            return
        self._refused = amps, mono + _RETRY_SECONDS
        words = "it refuses every kind of charging profile; is smart charging turned on?"
        hint = "If it takes one only during a transaction, set tx_profile = true"
        raise LinkError(f"{words} {hint}" if self._transaction is None else words)

    async def read_back(self, session: Session) -> None:
        """If the charger is not at its limit, have the next `hold` write it again."""
        written, shape, connector = self._written, self._shapes.current, self._connector
        if not written or not shape:
            return
        reported = await session.limit_in_force(connector.number, shape.unit)
        if self._written is not written:
            return
        amps = written.amps
        if reported:
            limit, unit = reported
            amps = limit / connector.charger.kw_per_amp / 1000 if unit == "W" else limit
        has_settled = connector.measured > written.at + _SETTLING_SECONDS
        drawn_amps = max(connector.flow.amps) if connector.flow and has_settled else 0
        if is_overdrawn := drawn_amps > written.amps + 2:
            amps = max(amps, drawn_amps)
        if abs(amps - written.amps) < 1:
            self._disagreement = None
            return
        has_tried_all = amps < written.amps or not self._may_clear
        if amps == self._disagreement and has_tried_all and not is_overdrawn:
            return  # A limit of the charger's own, or a wrong report: more writes only wear it.
        if amps > written.amps and (self._disagreement or 0) > written.amps:
            self._station.warn("limit", f"allows {amps:.1f} A though told {written.amps:g} A")
            # An earlier central system may have left a profile that outranks ours.
            self._must_clear, self._may_clear = self._may_clear, False
        self._disagreement, self._written, self._default_unit = amps, None, None

    def _notice_changes(self) -> None:
        station, connector = self._station, self._connector
        circumstances = (connector.revision, station.prefers_watts, station.top_stack_level)
        is_other_transaction = connector.transaction != self._transaction
        # A default profile outlives a transaction, and need not be written again for that alone.
        is_lost = is_other_transaction and (self._shapes.needs_transaction or not self._written)
        self._transaction = connector.transaction
        if circumstances != self._circumstances or is_lost:
            self._circumstances, self._refused, self._may_clear = circumstances, (0, -inf), True
            self._written = self._shapes.current = self._default_unit = self._disagreement = None

    def _holds(self, amps: float, until: float) -> bool:
        written, skew = self._written, self._station.skew
        return (
            written is not None
            and written.amps == amps
            and (written.until == inf or until <= written.until <= until + 2 * GRACE_SECONDS)
            and written.skew_seconds == skew.seconds
            and written.start <= max(self._clock.now().utc + skew.least_seconds, 0)
        )

    async def _write(self, session: Session, shape: Shape, amps: float, until: float) -> bool:
        connector, now, skew = self._connector, self._clock.now(), self._station.skew
        # Backdated, so that it applies at once on a clock that is slower than we know.
        start = max(int(now.utc + skew.least_seconds - DAY), 0)
        lapses = amps != profiles.tenths(connector.charger.fallback_amps)
        until = until + GRACE_SECONDS if lapses else inf
        end = int(now.utc + skew.seconds + until - now.mono) if lapses else None
        written = _Written(amps, now.mono, until, start, skew.seconds)
        if shape.form != "stacked":
            self._default_unit = None
        elif not await self._ensure_default(session, shape.unit, start):
            return False
        profile = profiles.limit(connector, shape, amps, start, end)
        if await session.set_profile(connector.number, profile):
            self._written = written
        return self._written is not None

    async def _ensure_default(self, session: Session, unit: Unit, start: int) -> bool:
        for profile in profiles.defaults(self._connector, unit, start):
            if self._default_unit == unit or await session.set_profile(
                self._connector.number, profile
            ):
                self._default_unit = unit
                return True
        return False
