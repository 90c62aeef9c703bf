"""One connection to a station, in what the two versions of the protocol have in common."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from edge.devices.ocpp.connector import TransactionId
from edge.devices.ocpp.lenient import Payload, iso, number, table, tables, text, whole
from edge.devices.ocpp.rpc import Connection
from edge.devices.ocpp.samples import CURRENT, ENERGY, POWER
from edge.devices.ocpp.station import Station

HEARTBEAT_SECONDS = 30
SAMPLE_SECONDS = 10
OWN_TAG = "tidewatt"
_SETUP_TRIES = 3
# A charger refuses the whole list for one measurand that it lacks.
_MEASURANDS = (
    (ENERGY, POWER, CURRENT, "SoC"),
    (ENERGY, POWER, CURRENT),
    (ENERGY, CURRENT),
    (ENERGY, POWER),
)

Unit = Literal["A", "W"]
Purpose = Literal["TxDefaultProfile", "TxProfile"]
Setting = Literal["units", "stack_level", "measurands", "sample_seconds"]


class Profile(NamedTuple):
    """A charging profile. With no start it is relative."""

    id: int
    stack_level: int
    unit: Unit
    periods: list[Payload]
    start: int | None = None
    end: int | None = None
    purpose: Purpose = "TxDefaultProfile"
    transaction: TransactionId | None = None

    def heading(self) -> Payload:
        heading = {
            "stackLevel": self.stack_level,
            "chargingProfilePurpose": self.purpose,
            "chargingProfileKind": "Relative" if self.start is None else "Absolute",
            "validTo": None if self.end is None else iso(self.end),
            "transactionId": self.transaction,
        }
        return {key: value for key, value in heading.items() if value is not None}

    def schedule(self) -> Payload:
        schedule: Payload = {"chargingRateUnit": self.unit, "chargingSchedulePeriod": self.periods}
        if self.start is not None:
            schedule["startSchedule"] = iso(self.start)
            if self.end is not None:
                schedule["duration"] = self.end - self.start
        return schedule


class Session(ABC):
    version: str
    # What a station may tell us that needs only an empty answer.
    notices: frozenset[str]

    def __init__(self, station: Station, connection: Connection) -> None:
        self.station = station
        self.connection = connection
        self._setup_tries = _SETUP_TRIES
        self._is_setting_up = False

    @abstractmethod
    async def respond_in_version(self, action: str, payload: Payload) -> Payload | None: ...

    @abstractmethod
    async def get(self, setting: Setting) -> str:
        """Empty if the station does not say."""

    @abstractmethod
    async def put(self, setting: Setting, value: str) -> bool: ...

    @abstractmethod
    async def ask_for(self, message: str, connector: int) -> None: ...

    @abstractmethod
    async def set_profile(self, connector: int, profile: Profile) -> bool: ...

    @abstractmethod
    async def clear_profiles(self, connector: int, purpose: Purpose) -> None: ...

    @abstractmethod
    async def composite_schedule(self, connector: int, unit: Unit) -> object: ...

    @abstractmethod
    async def start_transaction(self, connector: int, profile: Profile | None) -> None: ...

    async def respond(self, action: str, payload: Payload) -> Payload | None:
        now = iso(self.station.clock.now().utc)
        match action:
            case "BootNotification":
                self._setup_tries = _SETUP_TRIES
                self.station.reset()
                return {"status": "Accepted", "currentTime": now, "interval": HEARTBEAT_SECONDS}
            case "Heartbeat":
                return {"currentTime": now}
            case "DataTransfer":
                return {"status": "UnknownVendorId"}
        return {} if action in self.notices else await self.respond_in_version(action, payload)

    async def set_up(self) -> None:
        """Once for each connection and boot. Limits do not wait for it."""
        if self._is_setting_up or not self._setup_tries:
            return
        self._setup_tries -= 1
        self._is_setting_up = True
        try:
            await self._learn_abilities()
            await self._arrange_samples()
            self._setup_tries = 0
        finally:
            self._is_setting_up = False

    async def limit_in_force(self, connector: int, unit: Unit) -> tuple[float, str] | None:
        schedule = table(await self.composite_schedule(connector, unit))
        periods = tables(schedule.get("chargingSchedulePeriod"))
        limit = number(periods[0].get("limit")) if periods else None
        if limit is None or limit < 0:
            return None
        return limit, text(schedule.get("chargingRateUnit")) or unit

    async def _learn_abilities(self) -> None:
        if units := (await self.get("units")).lower():
            offered = {unit.strip() for unit in units.split(",")}
            self.station.prefers_watts = bool(offered & {"w", "power"}) and not (
                offered & {"a", "current"}
            )
        if (level := whole(await self.get("stack_level"))) is not None:
            self.station.top_stack_level = min(max(level, 0), 1000)

    async def _arrange_samples(self) -> None:
        """Settings live in the charger's flash, so only what differs is written."""
        if whole(await self.get("sample_seconds")) not in range(1, SAMPLE_SECONDS + 1):
            await self.put("sample_seconds", str(SAMPLE_SECONDS))
        sampled = {name.strip() for name in (await self.get("measurands")).split(",")}
        for wanted in _MEASURANDS:
            if sampled.issuperset(wanted) or await self.put("measurands", ",".join(wanted)):
                return
