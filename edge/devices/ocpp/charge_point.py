"""One connection to a station, in what the two versions of the protocol have in common."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from edge.devices.ocpp.access import link_of
from edge.devices.ocpp.lenient import Payload, iso, number, table, tables, text, whole
from edge.devices.ocpp.measurands import add_measurands
from edge.devices.ocpp.rpc import Connection
from edge.devices.ocpp.station import Station
from edge.devices.ocpp.terms import Purpose, Token, TransactionId, Unit

HEARTBEAT_SECONDS = 30
SAMPLE_SECONDS = 10
# Sources of a fault.
WHOLE_STATION, STATUS = "station", "status"
_SETUP_TRIES = 3

Setting = Literal["units", "stack_level", "measurands", "sample_seconds", "switches_phases"]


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


class ChargePoint(ABC):
    version: str
    # What a station may tell us that needs only an empty answer.
    notices: frozenset[str]

    def __init__(self, station: Station, connection: Connection) -> None:
        self.station = station
        self.connection = connection
        station.refuses_duplicates = self.version != "1.6"
        self._setup_tries = _SETUP_TRIES
        self._is_setting_up = False

    @abstractmethod
    def respond_in_version(self, action: str, payload: Payload) -> Payload | None: ...

    @abstractmethod
    async def get(self, setting: Setting) -> str | None:
        """None if the station does not say."""

    @abstractmethod
    async def put(self, setting: Setting, value: str) -> bool: ...

    @abstractmethod
    async def ask_for(self, message: str, connector: int | None) -> None:
        """With None, of every connector."""

    @abstractmethod
    async def set_profile(self, connector: int, profile: Profile, *, is_patient: bool) -> bool: ...

    @abstractmethod
    async def clear_profile(self, profile_id: int) -> None: ...

    @abstractmethod
    async def clear_profiles(self, connector: int, purpose: Purpose) -> None: ...

    @abstractmethod
    async def composite_schedule(self, connector: int, unit: Unit) -> object: ...

    @abstractmethod
    async def start_transaction(
        self, connector: int, token: Token, profile: Profile | None
    ) -> None: ...

    @abstractmethod
    async def stop_transaction(self, transaction: TransactionId) -> bool: ...

    @abstractmethod
    async def unlock(self, connector: int) -> str:
        """The status in the answer."""

    @abstractmethod
    async def reset(self) -> str:
        """The status in the answer."""

    async def respond(self, action: str, payload: Payload) -> Payload | None:
        now = iso(self.station.clock.now().utc)
        match action:
            case "BootNotification":
                self._setup_tries = _SETUP_TRIES
                self.station.reset(is_boot=True)
                return {"status": "Accepted", "currentTime": now, "interval": HEARTBEAT_SECONDS}
            case "Heartbeat":
                return {"currentTime": now}
            case "DataTransfer":
                return {"status": "UnknownVendorId"}
        answer = {} if action in self.notices else self.respond_in_version(action, payload)
        # First, since a station does not repeat what has been answered.
        await self.station.store.save()
        return answer

    async def status_of(self, action: str, request: Payload, *, is_patient: bool = True) -> str:
        """Make a call that goes before any routine one."""
        answer = await self.connection.call(action, request, urgent=True, is_patient=is_patient)
        return text(answer.get("status"))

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
        if units := (await self.get("units") or "").lower():
            offered = {unit.strip() for unit in units.split(",")}
            self.station.prefers_watts = bool(offered & {"w", "power"}) and not (
                offered & {"a", "current"}
            )
        if (level := whole(await self.get("stack_level"))) is not None:
            self.station.top_stack_level = min(max(level, 0), 1000)
        if any(each.charger.switch_phases for each in self.station.connectors.values()):
            ability = await self.get("switches_phases") or ""
            if ability.lower() == "false":
                self.station.warn(
                    "phases", "it says that it cannot switch phases; see switch_phases"
                )

    async def _arrange_samples(self) -> None:
        """Settings live in the charger's flash, so only what differs is written."""
        if whole(await self.get("sample_seconds")) not in range(1, SAMPLE_SECONDS + 1):
            await self.put("sample_seconds", str(SAMPLE_SECONDS))
        links = (link_of(each.charger) for each in self.station.connectors.values())
        forced = next((link.measurands for link in links if link.measurands is not None), None)
        if forced == ():
            return
        listed = await self.get("measurands")
        present = [name for each in (listed or "").split(",") if (name := each.strip())]
        if forced:
            if set(forced) != set(present) and not await self._put_measurands(list(forced)):
                self.station.warn("measurands", "it refuses the site file's measurands")
        elif listed is None:
            words = "it does not say what it samples, so that is left as it is; see measurands"
            self.station.warn("measurands", words)
        else:
            await add_measurands(present, self._put_measurands)

    async def _put_measurands(self, names: list[str]) -> bool:
        return await self.put("measurands", ",".join(names))
