"""An imitation charging station, which holds all that it is sent to the protocol's schemas."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from itertools import count

from ocpp.messages import Call, CallResult, _validate_payload
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from tests.support.sites import EVENING, iso

VERSIONS = ("1.6", "2.0.1")
NAMES = {
    "ChargingScheduleAllowedChargingRateUnit": "RateUnit",
    "ChargeProfileMaxStackLevel": "ProfileStackLevel",
    "MeterValuesSampledData": "TxUpdatedMeasurands",
    "MeterValueSampleInterval": "TxUpdatedInterval",
    "ConnectorSwitch3to1PhaseSupported": "Phases3to1",
}


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def is_for_a_transaction(profile):
    return profile.get("chargingProfilePurpose") == "TxProfile"


def rank(profile):
    return is_for_a_transaction(profile), profile["stackLevel"]


class Station:
    checks_answers = True

    def __init__(self, url, version, now=None, takes=lambda profile: True, **settings):
        """With no `now` it sets its clock by heartbeats."""
        self.url, self.version, self.takes = url, version, takes
        self.is_old = version == "1.6"
        self.now = now or (lambda: self.told_time)
        self.told_time = EVENING
        self.settings = settings
        self.obeys = lambda profile: True
        self.profiles, self.cars = {}, {}
        self.transaction, self.transactions = None, count(1)
        self.calls, self.faults, self.unanswered, self.unsupported = [], [], set(), set()
        self.answers, self.keys, self.tasks = {}, count(), []

    @asynccontextmanager
    async def online(self, boot=True, **options):
        try:
            await self.dial(boot, **options)
            yield self
        finally:
            await self.hang_up()
        assert not self.faults

    async def dial(self, boot=True, **options):
        protocols = [f"ocpp{self.version}"]
        self.socket = await connect(self.url, subprotocols=protocols, proxy=None, **options)
        self.tasks.append(asyncio.create_task(self.listen()))
        if boot:
            old = {"chargePointVendor": "Made up", "chargePointModel": "One"}
            new = {"reason": "PowerUp", "chargingStation": {"vendorName": "Made up", "model": "2"}}
            await self.call("BootNotification", old if self.is_old else new)

    async def hang_up(self):
        for task in self.tasks:
            task.cancel()
        await asyncio.gather(*self.tasks, return_exceptions=True)
        if self.tasks:
            await self.socket.close()
        self.tasks = []

    async def call(self, action, payload):
        key = str(next(self.keys))
        self.answers[key] = asyncio.get_running_loop().create_future()
        await self.socket.send(json.dumps([2, key, action, payload]))
        kind, _, answer, *_ = await asyncio.wait_for(self.answers[key], 20)
        if kind == 3 and self.checks_answers:
            _validate_payload(CallResult(key, answer, action), self.version)
        return answer

    async def listen(self):
        with suppress(ConnectionClosed):
            async for frame in self.socket:
                message = json.loads(frame)
                if message[0] != 2:
                    if message[0] == 3:
                        self.transaction = message[2].get("transactionId", self.transaction)
                    if not self.answers[message[1]].done():
                        self.answers[message[1]].set_result(message)
                    continue
                _, key, action, payload = message
                try:
                    _validate_payload(Call(key, action, payload), self.version)
                except Exception as fault:
                    self.faults.append(fault)
                self.calls.append((action, payload))
                if action in self.unsupported:
                    await self.socket.send(json.dumps([4, key, "NotSupported", "", {}]))
                elif action not in self.unanswered and (answer := self.answer(action, payload)):
                    await self.socket.send(json.dumps([3, key, answer]))

    def answer(self, action, asked):
        connector = asked.get("connectorId") or asked.get("evseId") or 1
        match action:
            case "SetChargingProfile":
                profile = asked.get("csChargingProfiles") or asked["chargingProfile"]
                schedule = profile["chargingSchedule"]
                profile = profile | (schedule if self.is_old else schedule[0]) | {"on": connector}
                is_stray = is_for_a_transaction(profile) and (
                    self.transaction is None or profile.get("transactionId") != self.transaction
                )
                key = profile.get("chargingProfileId") or profile["id"]
                places = [(p["on"], rank(p)) for other, p in self.profiles.items() if other != key]
                is_duplicate = not self.is_old and (connector, rank(profile)) in places
                if is_stray or is_duplicate or not self.takes(profile):
                    return {"status": "Rejected"}
                # A profile replaces one with its id, and in 1.6 one at its place in the stack.
                self.profiles = {
                    other: kept
                    for other, kept in self.profiles.items()
                    if (kept["on"], rank(kept)) != (connector, rank(profile))
                } | {key: profile}
            case "ClearChargingProfile":
                purpose = asked.get("chargingProfileCriteria", asked).get("chargingProfilePurpose")
                self.profiles = {
                    key: profile
                    for key, profile in self.profiles.items()
                    if key != asked.get("id", asked.get("chargingProfileId"))
                    and profile.get("chargingProfilePurpose", "TxDefaultProfile") != purpose
                }
            case "UnlockConnector":
                return {"status": "Unlocked"}
            case "GetCompositeSchedule":
                periods = [{"startPeriod": 0, "limit": self.limit(connector)}]
                schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": periods}
                return {
                    "status": "Accepted",
                    "chargingSchedule" if self.is_old else "schedule": schedule,
                }
            case "GetConfiguration":
                (key,) = asked["key"]
                return {
                    "configurationKey": [{"key": key, "value": self.settings.get(NAMES[key], "")}]
                }
            case "GetVariables":
                value = self.settings.get(asked["getVariableData"][0]["variable"]["name"], "")
                return {"getVariableResult": [{"attributeValue": value}]}
            case "ChangeConfiguration":
                return {"status": self.change(NAMES[asked["key"]], asked["value"])}
            case "SetVariables":
                (data,) = asked["setVariableData"]
                status = self.change(data["variable"]["name"], data["attributeValue"])
                return {"setVariableResult": [{"attributeStatus": status}]}
            case "TriggerMessage":
                connector = asked.get("evse", {}).get("id", connector)
                if connector in self.cars and asked["requestedMessage"] != "TransactionEvent":
                    self.tasks.append(asyncio.create_task(self.tell(connector)))
        return {"status": "Accepted"}

    def change(self, name, value):
        if "SoC" in value:
            return "Rejected"
        self.settings[name] = value
        return "Accepted"

    def limit(self, connector=1):
        """In amps at 250 V, by the station's own clock."""
        for profile in sorted(filter(self.obeys, self.profiles.values()), key=rank, reverse=True):
            elapsed = self.now() - seconds(profile.get("startSchedule", iso(self.now())))
            if profile["on"] == connector and 0 <= elapsed < profile.get("duration", 1e12):
                begun = [
                    p for p in profile["chargingSchedulePeriod"] if p["startPeriod"] <= elapsed
                ]
                watts_per_amp = 250 * begun[-1].get("numberPhases", 1)
                return begun[-1]["limit"] / (
                    watts_per_amp if profile["chargingRateUnit"] == "W" else 1
                )
        return 32

    def asked(self, *actions):
        return [payload for action, payload in self.calls if action in actions]

    async def begin(self):
        """A transaction on the first connector."""
        number = next(self.transactions)
        if self.is_old:
            fields = {"connectorId": 1, "idTag": "x", "meterStart": number}
            await self.call("StartTransaction", fields | {"timestamp": iso(self.now())})
        else:
            self.transaction = f"t{number}"
            await self.event({"chargingState": "Charging"}, "Started", evse={"id": 1})

    async def end(self):
        ended, self.transaction = self.transaction, None
        self.profiles = {key: p for key, p in self.profiles.items() if not is_for_a_transaction(p)}
        if self.is_old:
            await self.call("StopTransaction", {"transactionId": ended})
        else:
            await self.event({"transactionId": ended}, "Ended")
        await self.status("Available")

    async def show(self, plugged, amps, connector=1):
        self.cars[connector] = plugged, amps
        await self.tell(connector)

    async def tell(self, connector):
        self.told_time = seconds((await self.call("Heartbeat", {}))["currentTime"])
        plugged, amps = self.cars[connector]
        await self.status(
            ("Charging" if amps else "SuspendedEV") if plugged else "Available", connector
        )
        if plugged:
            current = {
                "measurand": "Current.Import",
                "phase": "L1",
                "value": self.cars[connector][1],
            }
            await self.meter([current], connector)

    async def status(self, status, connector=1):
        """By OCPP 1.6's name for it."""
        now = iso(self.now())
        if self.is_old:
            fields = {"connectorId": connector, "errorCode": "NoError", "status": status}
            await self.call("StatusNotification", fields | {"timestamp": now})
            return
        is_empty = status == "Available"
        fields = {"evseId": connector, "connectorId": 1, "timestamp": now}
        fields["connectorStatus"] = status if is_empty else "Occupied"
        await self.call("StatusNotification", fields)
        if status not in ("Available", "Preparing"):
            await self.event({"chargingState": status}, evse={"id": connector})

    async def event(self, info, kind="Updated", **fields):
        fields = {"eventType": kind, "timestamp": iso(self.now()), "seqNo": 0} | fields
        info = {"transactionId": self.transaction or "t"} | info
        fields |= {"triggerReason": "Trigger", "transactionInfo": info}
        return await self.call("TransactionEvent", fields)

    async def meter(self, values, connector=1, timestamp=None):
        if self.is_old:
            values = [value | {"value": str(value["value"])} for value in values]
        entries = [{"timestamp": timestamp or iso(self.now()), "sampledValue": values}]
        place = {"connectorId" if self.is_old else "evseId": connector}
        if self.is_old and self.transaction:
            place["transactionId"] = self.transaction
        return await self.call("MeterValues", place | {"meterValue": entries})
