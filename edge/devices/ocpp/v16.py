"""The messages of OCPP 1.6J."""

from edge.devices.ocpp.charge_point import STATUS, WHOLE_STATION, ChargePoint, Profile, Setting
from edge.devices.ocpp.connector import Connector, State
from edge.devices.ocpp.lenient import Payload, moment, number, tables, text, whole
from edge.devices.ocpp.samples import counter_of
from edge.devices.ocpp.terms import Purpose, Token, TransactionId, Unit
from edge.devices.ocpp.transaction import Stop

_KEYS = {
    "units": "ChargingScheduleAllowedChargingRateUnit",
    "stack_level": "ChargeProfileMaxStackLevel",
    "measurands": "MeterValuesSampledData",
    "sample_seconds": "MeterValueSampleInterval",
    "switches_phases": "ConnectorSwitch3to1PhaseSupported",
}
_STATES = {
    "Available": State.EMPTY,
    "Reserved": State.EMPTY,
    "Preparing": State.WAITING,
    "Charging": State.CHARGING,
    "SuspendedEV": State.SUSPENDED_BY_CAR,
    "SuspendedEVSE": State.SUSPENDED_BY_CHARGER,
    "Finishing": State.FINISHED,
    "Unavailable": State.OUT_OF_ORDER,
    "Faulted": State.OUT_OF_ORDER,
}


class ChargePoint16(ChargePoint):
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

    def respond_in_version(self, action: str, payload: Payload) -> Payload | None:
        connector = self.station.connector(payload.get("connectorId"))
        match action:
            case "StatusNotification":
                self._take_status(connector, payload)
            case "MeterValues":
                self._take_samples(connector, payload)
            case "Authorize":
                return {"idTagInfo": {"status": self.station.verdict(payload.get("idTag"))}}
            case "StartTransaction":
                return self._take_start(connector, payload)
            case "StopTransaction":
                self._take_stop(payload)
            case _:
                return None
        return {}

    def _take_status(self, connector: Connector | None, payload: Payload) -> None:
        self.station.skew.observe(moment(payload.get("timestamp")))
        state, fault = _STATES.get(text(payload.get("status"))), _fault_in(payload)
        if connector and state:
            connector.note_fault(STATUS, fault)
            if state is State.EMPTY:
                connector.transaction.close(has_stopped=False)
            connector.enter(state)
        elif whole(payload.get("connectorId")) == 0:
            for each in self.station.connectors.values():
                each.note_fault(WHOLE_STATION, fault)
                if state is State.OUT_OF_ORDER and each.state is State.UNKNOWN:
                    each.enter(state)
                each.on_news()

    def _take_samples(self, connector: Connector | None, payload: Payload) -> None:
        # Chargers give 0 or -1 for none.
        named = max(whole(payload.get("transactionId")) or 0, 0) or None
        if not connector and not whole(payload.get("connectorId")):
            # Connector 0 is the station's main meter, unless the sample is of a transaction.
            is_of_car = named or "connectorId" not in payload
            only = self.station.only_connector if is_of_car else None
            connector = self.station.connector_with(named) or only
        if connector:
            if named:
                connector.join(named)  # It may have begun under another central system.
            samples = payload.get("meterValue") or payload.get("meterValues")
            self.station.measure(connector, samples or payload.get("values"), named)

    def _take_start(self, connector: Connector | None, payload: Payload) -> Payload:
        station, tag = self.station, payload.get("idTag")
        start = f"{moment(payload.get('timestamp'))} {number(payload.get('meterStart'))}"
        given = station.store.give_id(station.identity, connector.number if connector else 0, start)
        if connector:
            connector.begin(given, station.token_of(tag), _kwh(payload.get("meterStart")))
        return {"transactionId": given, "idTagInfo": {"status": station.verdict(tag)}}

    def _take_stop(self, payload: Payload) -> None:
        station, ended = self.station, whole(payload.get("transactionId"))
        station.store.retire_id(station.identity, ended)
        connector, only = station.connector_with(ended), station.only_connector
        # It began before we knew the station, or the charger never heard its id.
        if not connector and only and (only.transaction.id is None or (ended or 0) <= 0):
            connector = only
        if not connector:
            return
        values = station.values_in(payload.get("transactionData"), connector)
        stop = Stop(
            text(payload.get("reason")),
            _kwh(payload.get("meterStop")) or counter_of(values, "end"),
            by_card=connector.transaction.is_card(text(payload.get("idTag"))),
            is_old=station.skew.is_old(moment(payload.get("timestamp"))),
        )
        connector.end(ended, stop)

    async def get(self, setting: Setting) -> str | None:
        answer = await self.connection.call("GetConfiguration", {"key": [_KEYS[setting]]})
        entries = tables(answer.get("configurationKey"))
        values = {text(entry.get("key")).lower(): entry.get("value") for entry in entries}
        if (key := _KEYS[setting].lower()) not in values:
            return None
        return "" if values[key] is None else str(values[key])

    async def put(self, setting: Setting, value: str) -> bool:
        request = {"key": _KEYS[setting], "value": value}
        answer = await self.connection.call("ChangeConfiguration", request)
        return answer.get("status") in ("Accepted", "RebootRequired")

    async def ask_for(self, message: str, connector: int | None) -> None:
        place = {"connectorId": connector} if connector else {}
        await self.connection.call("TriggerMessage", {"requestedMessage": message, **place})

    async def set_profile(self, connector: int, profile: Profile, *, is_patient: bool) -> bool:
        request = {"connectorId": connector, "csChargingProfiles": _body(profile)}
        status = await self.status_of("SetChargingProfile", request, is_patient=is_patient)
        return status == "Accepted"

    async def clear_profile(self, profile_id: int) -> None:
        await self.status_of("ClearChargingProfile", {"id": profile_id})

    async def clear_profiles(self, connector: int, purpose: Purpose) -> None:
        request = {"connectorId": connector, "chargingProfilePurpose": purpose}
        await self.status_of("ClearChargingProfile", request)

    async def composite_schedule(self, connector: int, unit: Unit) -> object:
        request = {"connectorId": connector, "duration": 60, "chargingRateUnit": unit}
        answer = await self.connection.call("GetCompositeSchedule", request)
        return answer.get("chargingSchedule")

    async def start_transaction(
        self, connector: int, token: Token, profile: Profile | None
    ) -> None:
        request: Payload = {"connectorId": connector, "idTag": token.tag}
        if profile:
            request["chargingProfile"] = _body(profile)
        await self.connection.call("RemoteStartTransaction", request)

    async def stop_transaction(self, transaction: TransactionId) -> bool:
        request = {"transactionId": transaction}
        return await self.status_of("RemoteStopTransaction", request) == "Accepted"

    async def unlock(self, connector: int) -> str:
        return await self.status_of("UnlockConnector", {"connectorId": connector})

    async def reset(self) -> str:
        return await self.status_of("Reset", {"type": "Soft"})


def _kwh(counter_wh: object) -> float | None:
    wh = number(counter_wh)
    return wh / 1000 if wh is not None and 0 <= wh < 1e12 else None


def _fault_in(status: Payload) -> str | None:
    """
    >>> _fault_in({"errorCode": "OtherError", "vendorErrorCode": "E17", "info": "relay stuck"})
    'OtherError (E17, relay stuck)'
    """
    code = text(status.get("errorCode"))
    if code in ("", "NoError"):
        if status.get("status") != "Faulted":
            return None
        code = "Faulted"
    details = ", ".join(
        filter(None, (text(status.get(key)) for key in ("vendorErrorCode", "info")))
    )
    return f"{code} ({details})" if details else code


def _body(profile: Profile) -> Payload:
    body = {"chargingProfileId": profile.id, "chargingSchedule": profile.schedule()}
    return body | profile.heading()
