"""The messages of OCPP 1.6J."""

from edge.devices.ocpp.connector import Connector, State
from edge.devices.ocpp.lenient import Payload, moment, number, tables, text, whole
from edge.devices.ocpp.session import OWN_TAG, Profile, Purpose, Session, Setting, Unit

_KEYS = {
    "units": "ChargingScheduleAllowedChargingRateUnit",
    "stack_level": "ChargeProfileMaxStackLevel",
    "measurands": "MeterValuesSampledData",
    "sample_seconds": "MeterValueSampleInterval",
}
_STATES = {
    "Available": State.EMPTY,
    "Reserved": State.EMPTY,
    "Preparing": State.WAITING,
    "Charging": State.CHARGING,
    "SuspendedEV": State.RESTING,
    "SuspendedEVSE": State.RESTING,
    "Finishing": State.RESTING,
    "Unavailable": State.OUT_OF_ORDER,
    "Faulted": State.OUT_OF_ORDER,
}


class Session16(Session):
    version = "1.6"
    notices = frozenset(
        {
            "DiagnosticsStatusNotification",
            "FirmwareStatusNotification",
            "LogStatusNotification",
            "SecurityEventNotification",
            "SignedFirmwareStatusNotification",
        }
    )

    async def respond_in_version(self, action: str, payload: Payload) -> Payload | None:
        station = self.station
        connector = station.connectors.get(whole(payload.get("connectorId")) or 0)
        match action:
            case "StatusNotification":
                station.skew.observe(moment(payload.get("timestamp")))
                if payload.get("status") == "Faulted":
                    station.warn("fault", f"reports a fault: {text(payload.get('errorCode'))[:40]}")
                if connector and (state := _STATES.get(text(payload.get("status")))):
                    if state is State.EMPTY:
                        connector.leave(connector.transaction)
                    connector.enter(state)
                return {}
            case "MeterValues":
                # It may have begun under another central system. Chargers give 0 or -1 for none.
                if connector and (running := whole(payload.get("transactionId")) or 0) > 0:
                    connector.join(running)
                station.measure(connector, payload.get("meterValue"))
                return {}
            case "Authorize":
                return {"idTagInfo": {"status": station.verdict(payload.get("idTag"))}}
            case "StartTransaction":
                return await self._take_start(connector, payload)
            case "StopTransaction":
                ended = whole(payload.get("transactionId"))
                for each in station.connectors.values():
                    each.leave(ended)
                await station.transactions.end(station.identity, ended)
                return {}
        return None

    async def _take_start(self, connector: Connector | None, payload: Payload) -> Payload:
        station, place = self.station, connector.number if connector else 0
        start = f"{moment(payload.get('timestamp'))} {number(payload.get('meterStart'))}"
        given = await station.transactions.begin(station.identity, place, start)
        if connector:
            connector.begin(given)
        verdict = station.verdict(payload.get("idTag"))
        return {"transactionId": given, "idTagInfo": {"status": verdict}}

    async def get(self, setting: Setting) -> str:
        answer = await self.connection.call("GetConfiguration", {"key": [_KEYS[setting]]})
        entries = tables(answer.get("configurationKey"))
        values = {text(entry.get("key")).lower(): str(entry.get("value", "")) for entry in entries}
        return values.get(_KEYS[setting].lower(), "")

    async def put(self, setting: Setting, value: str) -> bool:
        request = {"key": _KEYS[setting], "value": value}
        answer = await self.connection.call("ChangeConfiguration", request)
        return answer.get("status") in ("Accepted", "RebootRequired")

    async def ask_for(self, message: str, connector: int) -> None:
        request = {"requestedMessage": message, "connectorId": connector}
        await self.connection.call("TriggerMessage", request)

    async def set_profile(self, connector: int, profile: Profile) -> bool:
        request = {"connectorId": connector, "csChargingProfiles": _body(profile)}
        answer = await self.connection.call("SetChargingProfile", request, urgent=True)
        return answer.get("status") == "Accepted"

    async def clear_profiles(self, connector: int, purpose: Purpose) -> None:
        request = {"connectorId": connector, "chargingProfilePurpose": purpose}
        await self.connection.call("ClearChargingProfile", request, urgent=True)

    async def composite_schedule(self, connector: int, unit: Unit) -> object:
        request = {"connectorId": connector, "duration": 60, "chargingRateUnit": unit}
        answer = await self.connection.call("GetCompositeSchedule", request)
        return answer.get("chargingSchedule")

    async def start_transaction(self, connector: int, profile: Profile | None) -> None:
        request: Payload = {"connectorId": connector, "idTag": OWN_TAG}
        if profile:
            request["chargingProfile"] = _body(profile)
        await self.connection.call("RemoteStartTransaction", request)


def _body(profile: Profile) -> Payload:
    body = {"chargingProfileId": profile.id, "chargingSchedule": profile.schedule()}
    return body | profile.heading()
