"""The messages of OCPP 2.0.1. What the site file calls a connector is an EVSE here."""

from edge.devices.ocpp.charge_point import ChargePoint, Profile, Setting
from edge.devices.ocpp.lenient import Payload, moment, table, tables, text
from edge.devices.ocpp.rpc import Connection
from edge.devices.ocpp.station import Station
from edge.devices.ocpp.terms import Purpose, Token, TransactionId, Unit
from edge.devices.ocpp.v201_reports import Reports

_VARIABLES = {
    "units": ("SmartChargingCtrlr", "RateUnit"),
    "stack_level": ("SmartChargingCtrlr", "ProfileStackLevel"),
    "measurands": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    "sample_seconds": ("SampledDataCtrlr", "TxUpdatedInterval"),
    "switches_phases": ("SmartChargingCtrlr", "Phases3to1"),
}


class ChargePoint201(ChargePoint):
    version = "2.0.1"
    notices = frozenset(
        {
            "ClearedChargingLimit",
            "FirmwareStatusNotification",
            "LogStatusNotification",
            "NotifyChargingLimit",
            "NotifyMonitoringReport",
            "NotifyReport",
            "ReportChargingProfiles",
            "ReservationStatusUpdate",
            "SecurityEventNotification",
        }
    )

    def __init__(self, station: Station, connection: Connection) -> None:
        super().__init__(station, connection)
        self._reports = Reports(station)

    def respond_in_version(self, action: str, payload: Payload) -> Payload | None:
        station = self.station
        connector = station.connector(payload.get("evseId"))
        match action:
            case "StatusNotification":
                station.skew.observe(moment(payload.get("timestamp")))
                if connector:
                    self._reports.take_status(connector, payload)
            case "MeterValues":
                if connector:
                    station.measure(connector, payload.get("meterValue"), None)
            case "NotifyEvent":
                for event in tables(payload.get("eventData")):
                    self._reports.take_fault(event)
            case "Authorize":
                return self._token_info(payload)
            case "TransactionEvent":
                self._reports.take_event(payload)
                return self._token_info(payload) if "idToken" in payload else {}
            case _:
                return None
        return {}

    def _token_info(self, payload: Payload) -> Payload:
        tag = table(payload.get("idToken")).get("idToken")
        return {"idTokenInfo": {"status": self.station.verdict(tag)}}

    async def get(self, setting: Setting) -> str | None:
        request = {"getVariableData": [_variable(setting)]}
        answer = await self.connection.call("GetVariables", request)
        result = next(iter(tables(answer.get("getVariableResult"))), {})
        if result.get("attributeStatus", "Accepted") != "Accepted" or not result:
            return None
        return str(result.get("attributeValue", ""))

    async def put(self, setting: Setting, value: str) -> bool:
        request = {"setVariableData": [_variable(setting) | {"attributeValue": value}]}
        results = (await self.connection.call("SetVariables", request)).get("setVariableResult")
        accepted = ("Accepted", "RebootRequired")
        return any(result.get("attributeStatus") in accepted for result in tables(results))

    async def ask_for(self, message: str, connector: int | None) -> None:
        request: Payload = {"requestedMessage": message}
        if connector:
            request["evse"] = {"id": connector}
        if connector and message == "StatusNotification":
            # The status does not say whether the car charges; the transaction does.
            await self._ask_for_event(connector)
            request["evse"]["connectorId"] = self._reports.plug_of(connector)
        await self.connection.call("TriggerMessage", request)

    async def _ask_for_event(self, connector: int) -> None:
        request = {"requestedMessage": "TransactionEvent", "evse": {"id": connector}}
        self._reports.expect_event(connector)
        answer = await self.connection.call("TriggerMessage", request)
        self._reports.note_trigger(connector, text(answer.get("status")))

    async def set_profile(self, connector: int, profile: Profile, *, is_patient: bool) -> bool:
        request = {"evseId": connector, "chargingProfile": _body(profile)}
        status = await self.status_of("SetChargingProfile", request, is_patient=is_patient)
        return status == "Accepted"

    async def clear_profile(self, profile_id: int) -> None:
        await self.status_of("ClearChargingProfile", {"chargingProfileId": profile_id})

    async def clear_profiles(self, connector: int, purpose: Purpose) -> None:
        request = {
            "chargingProfileCriteria": {"evseId": connector, "chargingProfilePurpose": purpose}
        }
        await self.status_of("ClearChargingProfile", request)

    async def composite_schedule(self, connector: int, unit: Unit) -> object:
        request = {"evseId": connector, "duration": 60, "chargingRateUnit": unit}
        return (await self.connection.call("GetCompositeSchedule", request)).get("schedule")

    async def start_transaction(
        self, connector: int, token: Token, profile: Profile | None
    ) -> None:
        id_token = {"idToken": token.tag, "type": token.type}
        request: Payload = {"evseId": connector, "idToken": id_token, "remoteStartId": connector}
        if profile:
            request["chargingProfile"] = _body(profile)
        await self.connection.call("RequestStartTransaction", request)

    async def stop_transaction(self, transaction: TransactionId) -> bool:
        request = {"transactionId": transaction}
        return await self.status_of("RequestStopTransaction", request) == "Accepted"

    async def unlock(self, connector: int) -> str:
        request = {"evseId": connector, "connectorId": self._reports.plug_of(connector)}
        return await self.status_of("UnlockConnector", request)

    async def reset(self) -> str:
        return await self.status_of("Reset", {"type": "Immediate"})


def _body(profile: Profile) -> Payload:
    schedule = {"id": profile.id} | profile.schedule()
    return {"id": profile.id, "chargingSchedule": [schedule]} | profile.heading()


def _variable(setting: Setting) -> Payload:
    component, variable = _VARIABLES[setting]
    return {"component": {"name": component}, "variable": {"name": variable}}
