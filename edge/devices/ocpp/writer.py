"""Puts a limit on a connector in a given shape, over a default at the safe current."""

from enum import Enum, auto
from math import inf
from typing import NamedTuple

from edge.devices.ocpp import profiles
from edge.devices.ocpp.access import link_of
from edge.devices.ocpp.charge_point import ChargePoint, Profile
from edge.devices.ocpp.connector import Connector
from edge.devices.ocpp.rpc import Unanswered
from edge.devices.ocpp.station import Station
from edge.devices.ocpp.terms import Shape, Unit
from edge.timeline import DAY

# A profile outlives its setpoint by this, so that not every renewal is a write to flash.
GRACE_SECONDS = 60
_RESEND_SECONDS = 20
# After this many silences in a row, a charger is taken never to answer, and is not waited for.
_MUTE_AFTER = 2


class ProfileReply(Enum):
    ACCEPTED = auto()
    REJECTED = auto()
    NONE = auto()


class Written(NamedTuple):
    shape: Shape
    amps: float
    phases: int
    is_accepted: bool
    at: float
    until: float
    start: float
    skew_seconds: float


class Writer:
    def __init__(self, station: Station, connector: Connector) -> None:
        # What was last sent and not rejected, unless it is to be sent again.
        self.written: Written | None = None
        self._station = station
        self._connector = connector
        self._silences = 0
        # The unit and phases of the default that is on the charger.
        self._default: tuple[Unit, int] | None = None
        # Whether the charger took its default as a relative profile, if it has taken one.
        self._is_default_relative: bool | None = None
        self._has_limit_id = self._needs_default_id = False

    @property
    def is_mute(self) -> bool:
        return self._silences > _MUTE_AFTER

    def forget(self) -> None:
        """The charger may have lost its profiles."""
        self.written = self._default = None

    def note_ignored(self) -> None:
        """A limit that has no effect need not be cleared out of another's way."""
        self._has_limit_id = False

    def holds(self, amps: float, until: float) -> bool:
        written, skew, now = self.written, self._station.skew, self._station.clock.now()
        return (
            written is not None
            and (written.amps, written.phases) == (amps, self._connector.phases)
            and (written.is_accepted or self.is_mute or now.mono < written.at + _RESEND_SECONDS)
            and (written.until == inf or until <= written.until <= until + 2 * GRACE_SECONDS)
            and written.skew_seconds == skew.seconds
            and written.start <= max(now.utc + skew.least_seconds, 0)
        )

    async def write(
        self, charge_point: ChargePoint, shape: Shape, amps: float, until: float
    ) -> ProfileReply:
        connector, now, skew = self._connector, self._station.clock.now(), self._station.skew
        lapses = amps != profiles.tenths(connector.charger.fallback_amps)
        until = until + GRACE_SECONDS if lapses else inf
        end = int(now.utc + skew.seconds + until - now.mono) if lapses else None
        start, phases, skew_seconds = self._start(), connector.phases, skew.seconds
        self.written = None
        if shape.form == "stacked":
            reply = await self._ensure_default(charge_point, shape.unit)
            may_have_one = reply is ProfileReply.NONE and self._is_default_relative is not None
            if reply is not ProfileReply.ACCEPTED and not may_have_one:
                return reply
        connector.transaction.note_limit(amps)
        profile = profiles.limit(connector, shape, amps, start, end)
        if shape.replaces_default:
            reply = await self._replace_default(charge_point, profile)
        else:
            reply = await self._send(charge_point, profile)
            self._has_limit_id |= reply is not ProfileReply.REJECTED
        if reply is not ProfileReply.REJECTED:
            is_accepted = reply is ProfileReply.ACCEPTED
            self.written = Written(
                shape, amps, phases, is_accepted, now.mono, until, start, skew_seconds
            )
        return reply

    async def restore_default(self, charge_point: ChargePoint, unit: Unit) -> None:
        """So that a car has the safe current, and not all it wants, if a trial is ignored."""
        if self._is_default_relative is not None:
            await self._ensure_default(charge_point, unit)

    async def clear(self, charge_point: ChargePoint) -> None:
        """For an earlier central system's profiles. It leaves the connector with no limit."""
        self.forget()
        for purpose in ("TxProfile", "TxDefaultProfile"):
            await charge_point.clear_profiles(self._connector.number, purpose)
        self._has_limit_id = self._needs_default_id = False

    def _start(self) -> int:
        """Backdated, so that a profile applies at once on a clock that is slower than we know."""
        station = self._station
        return max(int(station.clock.now().utc + station.skew.least_seconds - DAY), 0)

    async def _ensure_default(self, charge_point: ChargePoint, unit: Unit) -> ProfileReply:
        """A relative one is better, since it holds even if the charger loses the date."""
        connector, reply = self._connector, ProfileReply.ACCEPTED
        if self._default == (wanted := (unit, connector.phases)):
            return reply
        kinds = [False, True] if self._is_default_relative is False else [True, False]
        for is_relative in [False] if link_of(connector.charger).profile_kind else kinds:
            profile = profiles.default(connector, unit, None if is_relative else self._start())
            if (reply := await self._send(charge_point, profile)) is ProfileReply.ACCEPTED:
                self._default, self._is_default_relative = wanted, is_relative
                break
        return reply

    async def _replace_default(self, charge_point: ChargePoint, profile: Profile) -> ProfileReply:
        """Under the limit's id it replaces both at once. OCPP 2.0.1 refuses that (K01.FR.06)."""
        reply = ProfileReply.REJECTED
        if not self._needs_default_id:
            reply = await self._send(charge_point, profile)
        if reply is ProfileReply.REJECTED:
            in_place = profile._replace(id=profiles.default_id(self._connector))
            reply = await self._send(charge_point, in_place)
            self._needs_default_id = reply is ProfileReply.ACCEPTED
            if self._needs_default_id and self._has_limit_id:
                # Our last limit would outrank this one. Some chargers clear more than is asked.
                self._default, self._has_limit_id = None, False
                await charge_point.clear_profile(profile.id)
                reply = await self._send(charge_point, in_place)
        if reply is not ProfileReply.REJECTED:
            self._default = None
        return reply

    async def _send(self, charge_point: ChargePoint, profile: Profile) -> ProfileReply:
        number, is_patient = self._connector.number, self._silences < _MUTE_AFTER
        try:
            is_accepted = await charge_point.set_profile(number, profile, is_patient=is_patient)
        except Unanswered:
            self._silences += 1
            return ProfileReply.NONE
        self._silences = 0
        return ProfileReply.ACCEPTED if is_accepted else ProfileReply.REJECTED
