"""The messages of OCPP 2.0.1. What the site file calls a connector is an EVSE here."""

from edge.devices.ocpp.connector import Connector, State
from edge.devices.ocpp.lenient import Payload, moment, table, tables, text, whole
from edge.devices.ocpp.rpc import Connection
from edge.devices.ocpp.session import OWN_TAG, Profile, Purpose, Session, Setting, Unit
from edge.devices.ocpp.station import Station

_VARIABLES = {
    "units": ("SmartChargingCtrlr", "RateUnit"),
    "stack_level": ("SmartChargingCtrlr", "ProfileStackLevel"),
    "measurands": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    "sample_seconds": ("SampledDataCtrlr", "TxUpdatedInterval"),
}
_STATES = {
    "Charging": State.CHARGING,
    "EVConnected": State.WAITING,
    "SuspendedEV": State.RESTING,
    "SuspendedEVSE": State.RESTING,
    "Idle": State.EMPTY,
}
_STOPS = ("StopAuthorized", "Deauthorized", "RemoteStop")


class Session201(Session):
    version = "2.0.1"
    notices = frozenset(
        {
            "ClearedChargingLimit",
            "FirmwareStatusNotification",
            "LogStatusNotification",
            "NotifyChargingLimit",
            "NotifyEvent",
            "NotifyMonitoringReport",
            "NotifyReport",
            "ReportChargingProfiles",
            "ReservationStatusUpdate",
            "SecurityEventNotification",
        }
    )

    def __init__(self, station: Station, connection: Connection) -> None:
        super().__init__(station, connection)
        # By EVSE, which may have several plugs: the one that is in use.
        self._occupied: dict[int, int | None] = {}
        self._stopped: set[int] = set()

    async def respond_in_version(self, action: str, payload: Payload) -> Payload | None:
        station = self.station
        connector = station.connectors.get(whole(payload.get("evseId")) or 0)
        match action:
            case "StatusNotification":
                station.skew.observe(moment(payload.get("timestamp")))
                if connector:
                    self._take_status(connector, payload)
                return {}
            case "MeterValues":
                station.measure(connector, payload.get("meterValue"))
                return {}
            case "Authorize":
                return self._token_info(payload)
            case "TransactionEvent":
                self._take_event(payload)
                return self._token_info(payload) if "idToken" in payload else {}
        return None

    def _token_info(self, payload: Payload) -> Payload:
        tag = table(payload.get("idToken")).get("idToken")
        return {"idTokenInfo": {"status": self.station.verdict(tag)}}

    def _take_status(self, connector: Connector, payload: Payload) -> None:
        status, plug = payload.get("connectorStatus"), whole(payload.get("connectorId"))
        if status == "Occupied":
            self._occupied[connector.number] = plug
            if connector.state in (State.EMPTY, State.OUT_OF_ORDER):
                connector.enter(State.WAITING)
            elif connector.state is State.UNKNOWN:
                # It may be in mid-charge, so no zero is reported until its meter says so.
                connector.enter(State.OCCUPIED)
        elif self._occupied.get(connector.number, plug) == plug:
            self._occupied.pop(connector.number, None)
            self._stopped.discard(connector.number)
            if status == "Faulted":
                self.station.warn("fault", "reports a fault")
            is_empty = status in ("Available", "Reserved")
            connector.enter(State.EMPTY if is_empty else State.OUT_OF_ORDER)

    def _take_event(self, payload: Payload) -> None:
        info = table(payload.get("transactionInfo"))
        transaction = text(info.get("transactionId")) or None
        connector = self._connector_of(transaction, whole(table(payload.get("evse")).get("id")))
        if not connector:
            return
        has_begun, has_ended = (payload.get("eventType") == kind for kind in ("Started", "Ended"))
        if has_begun:
            connector.begin(transaction)
        elif has_ended:
            connector.leave(transaction)
        elif transaction:
            connector.join(transaction)
        if payload.get("offline") is True:
            return
        state = _STATES.get(text(info.get("chargingState")))
        if has_begun:
            self._stopped.discard(connector.number)
        elif has_ended or payload.get("triggerReason") in _STOPS:
            self._stopped.add(connector.number)
        if state is State.WAITING and connector.number in self._stopped:
            state = State.RESTING
        if has_ended and state is not State.EMPTY:
            has_left = info.get("stoppedReason") == "EVDisconnected"
            state = State.EMPTY if has_left or connector.state is State.EMPTY else State.RESTING
        if state:
            connector.enter(state)
        if not has_ended:
            self.station.measure(connector, payload.get("meterValue"))

    def _connector_of(self, transaction: str | None, evse: int | None) -> Connector | None:
        """Only a transaction's first event must name its EVSE. With none known, meter values do."""
        connectors = self.station.connectors
        if evse or not transaction:
            return connectors.get(evse or 0)
        return next((c for c in connectors.values() if c.transaction == transaction), None)

    async def get(self, setting: Setting) -> str:
        request = {"getVariableData": [_variable(setting)]}
        answer = await self.connection.call("GetVariables", request)
        results = tables(answer.get("getVariableResult"))
        return str(results[0].get("attributeValue", "")) if results else ""

    async def put(self, setting: Setting, value: str) -> bool:
        request = {"setVariableData": [_variable(setting) | {"attributeValue": value}]}
        results = (await self.connection.call("SetVariables", request)).get("setVariableResult")
        accepted = ("Accepted", "RebootRequired")
        return any(result.get("attributeStatus") in accepted for result in tables(results))

    async def ask_for(self, message: str, connector: int) -> None:
        evse = {"id": connector}
        if message == "StatusNotification":
            # The status does not say whether the car charges; the transaction does.
            request = {"requestedMessage": "TransactionEvent", "evse": evse}
            await self.connection.call("TriggerMessage", request)
            evse = evse | {"connectorId": self._occupied.get(connector) or 1}
        await self.connection.call("TriggerMessage", {"requestedMessage": message, "evse": evse})

    async def set_profile(self, connector: int, profile: Profile) -> bool:
        request = {"evseId": connector, "chargingProfile": _body(profile)}
        answer = await self.connection.call("SetChargingProfile", request, urgent=True)
        return answer.get("status") == "Accepted"

    async def clear_profiles(self, connector: int, purpose: Purpose) -> None:
        request = {
            "chargingProfileCriteria": {"evseId": connector, "chargingProfilePurpose": purpose}
        }
        await self.connection.call("ClearChargingProfile", request, urgent=True)

    async def composite_schedule(self, connector: int, unit: Unit) -> object:
        request = {"evseId": connector, "duration": 60, "chargingRateUnit": unit}
        return (await self.connection.call("GetCompositeSchedule", request)).get("schedule")

    async def start_transaction(self, connector: int, profile: Profile | None) -> None:
        token = {"idToken": OWN_TAG, "type": "Central"}
        request: Payload = {"evseId": connector, "idToken": token, "remoteStartId": connector}
        if profile:
            request["chargingProfile"] = _body(profile)
        await self.connection.call("RequestStartTransaction", request)


def _body(profile: Profile) -> Payload:
    schedule = {"id": profile.id} | profile.schedule()
    return {"id": profile.id, "chargingSchedule": [schedule]} | profile.heading()


def _variable(setting: Setting) -> Payload:
    component, variable = _VARIABLES[setting]
    return {"component": {"name": component}, "variable": {"name": variable}}
