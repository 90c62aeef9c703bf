"""Keeps one connector at its limit, in whichever shape of profile its charger obeys."""

from math import inf

from edge.devices.ocpp import profiles
from edge.devices.ocpp.charge_point import ChargePoint, Profile
from edge.devices.ocpp.connector import SUSPENDED, Connector
from edge.devices.ocpp.judge import Judge, Verdict
from edge.devices.ocpp.shapes import Shapes
from edge.devices.ocpp.station import Station
from edge.devices.ocpp.terms import Shape, TransactionId
from edge.devices.ocpp.trials import Trials
from edge.devices.ocpp.writer import ProfileReply, Writer
from edge.errors import LinkError

_RETRY_SECONDS = 20


class ConnectorLimit:
    def __init__(self, station: Station, connector: Connector) -> None:
        self._station = station
        self._connector = connector
        self._clock = station.clock
        self._shapes = Shapes(station, connector)
        self._writer = Writer(station, connector)
        self._judge = Judge(connector)
        self._trials = Trials(station, self._shapes)
        self._shape: Shape | None = None
        self._revision = -1
        self._abilities: object = None
        self._skew_seconds = 0.0
        self._transaction: TransactionId | None = None
        self._wanted_amps = 0.0
        self._refused = (0.0, -inf)
        self._disagreement: float | None = None
        self._may_clear = True
        self._must_clear = False

    @property
    def amps(self) -> float | None:
        """What the charger is known to have accepted."""
        written = self._writer.written
        return written.amps if written and written.is_accepted else None

    @property
    def lapses(self) -> bool:
        return self._shape is not None and self._shape.lapses and not self._trials.shape

    def opening(self) -> Profile | None:
        """What a remote start must carry, if a car may charge and no limit is sure to be set."""
        is_unsure = self._writer.written is not None or self._shapes.needs_transaction
        if self.amps is not None or not self._wanted_amps or not is_unsure:
            return None
        return profiles.opening(self._connector, self._shapes.for_transaction, self._wanted_amps)

    async def hold(self, charge_point: ChargePoint, amps: float, until: float) -> None:
        self._wanted_amps, mono = amps, self._clock.now().mono
        self._notice_changes()
        must_stop = self._weigh_current(mono)
        refused_amps, retry = self._refused
        try:
            if not self._writer.holds(amps, until) and (amps < refused_amps or mono >= retry):
                await self._write(charge_point, amps, until)
        finally:
            self._station.store.save_soon()
        if must_stop and not amps:
            await self._stop_for_pause(charge_point)

    async def read_back(self, charge_point: ChargePoint) -> None:
        """If the charger says that it is not at its limit, have the next `hold` write it again."""
        written, connector = self._writer.written, self._connector
        if not written:
            return
        reported = await charge_point.limit_in_force(connector.number, written.shape.unit)
        if not reported or self._writer.written is not written:
            return
        limit, unit = reported
        amps = limit / (connector.charger.volts * written.phases) if unit == "W" else limit
        if abs(amps - written.amps) < 1:
            self._disagreement = None
            return
        may_clear = self._may_clear and self._is_idle
        if amps == self._disagreement and (amps < written.amps or not may_clear):
            return  # A limit of the charger's own, or a wrong report: more writes only wear it.
        if amps > written.amps and (self._disagreement or 0) > written.amps:
            self._station.warn("limit", f"allows {amps:.1f} A though told {written.amps:g} A")
            # An earlier central system may have left a profile that outranks ours.
            self._must_clear = may_clear
        self._disagreement = amps
        self._writer.forget()

    @property
    def _is_idle(self) -> bool:
        """Whether a moment with no profile would let no car draw."""
        return self._connector.transaction.id is None and not self._connector.may_be_drawing

    def _notice_changes(self) -> None:
        station, connector, written = self._station, self._connector, self._writer.written
        abilities = station.prefers_watts, station.top_stack_level
        is_other_transaction = connector.transaction.id != self._transaction
        # A default profile outlives a transaction, and need not be written again for that alone.
        outlives = written and not (self._shapes.needs_transaction or self._trials.shape)
        is_reset = connector.revision != self._revision or abilities != self._abilities
        if is_other_transaction:
            self._judge.first_amps = written.amps if written else None
        if is_reset or (is_other_transaction and not outlives):
            self._shapes.review(has_new_abilities=abilities != self._abilities)
            self._refused, self._may_clear, self._disagreement = (0, -inf), True, None
            self._writer.forget()
            self._judge.restart()
        if is_other_transaction:
            self._trials.end_transaction(by_pause=connector.record.ended_by == "pause")
        if station.skew.seconds != self._skew_seconds:
            self._judge.restart()  # By its clock, what was sent may not have been in force.
        self._revision, self._abilities = connector.revision, abilities
        self._transaction, self._skew_seconds = connector.transaction.id, station.skew.seconds

    def _weigh_current(self, mono: float) -> bool:
        """Have the limit written anew if need be. True if no profile is left that may hold it."""
        verdict, trials = self._judge.verdict(mono), self._trials
        if self._shape is None:
            return False
        is_at_default, in_transaction = self._judge.is_at_default, self._transaction is not None
        if not trials.weigh(self._shape, verdict, is_at_default, in_transaction):
            return False
        self._writer.forget()
        self._judge.restart()
        if verdict is Verdict.EXCEEDED:
            self._writer.note_ignored()
        is_in_vain = verdict is Verdict.EXCEEDED and trials.are_in_vain
        # The car is as good as unlimited already, so a clearing takes nothing from it.
        self._must_clear = is_in_vain and self._may_clear and not is_at_default
        return is_in_vain

    async def _write(self, charge_point: ChargePoint, amps: float, until: float) -> None:
        if self._must_clear:
            self._must_clear = self._may_clear = False
            await self._writer.clear(charge_point)
        if await self._write_trial(charge_point, amps, until) or await self._search(
            charge_point, amps, until
        ):
            return None
        if self._shapes.needs_transaction and self._transaction is None:
            self._refused = 0, inf  # Nothing can be limited until one begins.
            return None
        if self._station.refuses_duplicates and self._may_clear and self._is_idle:
            self._must_clear = True  # Someone else's profile may have the place of ours.
            return await self._write(charge_point, amps, until)
        self._refused = amps, self._clock.now().mono + _RETRY_SECONDS
        words = "it refuses every kind of charging profile; is smart charging turned on?"
        hint = "If it takes one only during a transaction, set tx_profile = true"
        raise LinkError(f"{words} {hint}" if self._transaction is None else words)

    async def _write_trial(self, charge_point: ChargePoint, amps: float, until: float) -> bool:
        while shape := self._trials.shape:
            if not shape.replaces_default and shape.form != "stacked":
                await self._writer.restore_default(charge_point, self._trials.unit)
            await self._writer.write(charge_point, shape, amps, until)
            if self._is_taken(shape):
                return True
            self._trials.skip()
        return False

    async def _search(self, charge_point: ChargePoint, amps: float, until: float) -> bool:
        """For the first shape that the charger takes. False if there is none."""
        in_transaction, tried = self._transaction is not None, set[Shape]()
        shapes = self._shapes.to_try(in_transaction=in_transaction)
        while shape := next((each for each in shapes if each not in tried), None):
            if self._connector.transaction.id != self._transaction:
                return True  # The news calls this again, and other shapes then apply.
            reply = await self._writer.write(charge_point, shape, amps, until)
            if self._is_taken(shape):
                was_searched_for = bool(tried) and reply is ProfileReply.ACCEPTED
                self._shapes.note_accepted(shape, was_searched_for=was_searched_for)
                return True
            tried.add(shape)
            if reply is ProfileReply.NONE:
                shapes = self._shapes.after_silence(shape, in_transaction=in_transaction) + shapes
        return False

    def _is_taken(self, shape: Shape) -> bool:
        """Where a silence says nothing against the shape, the current will tell."""
        writer, written = self._writer, self._writer.written
        if written and not written.is_accepted:
            self._station.warn("silence", "it did not answer SetChargingProfile")
        if not written or not (
            written.is_accepted or writer.is_mute or self._shapes.is_known(shape)
        ):
            writer.written = None
            return False
        if shape != self._shape:
            self._judge.restart()
            if not shape.lapses and not self._trials.shape:
                self._station.warn("lapse", "its limits will not lapse if the gateway dies")
        self._shape = shape
        self._judge.note_limit(written.amps, written.at)
        return True

    async def _stop_for_pause(self, charge_point: ChargePoint) -> None:
        """The last resort. The transaction is started again when the pause is over."""
        connector, record = self._connector, self._connector.record
        transaction = connector.transaction.id
        # If its status says that it has paused, it may just be repeating an old current.
        is_stopped = record.ended_by in ("driver", "command")
        if transaction is None or is_stopped or connector.state in SUSPENDED:
            return
        self._station.warn("stop", "ending its transaction, since no profile pauses it")
        record.ended_by = "pause"
        if not await charge_point.stop_transaction(transaction):
            record.ended_by = None
