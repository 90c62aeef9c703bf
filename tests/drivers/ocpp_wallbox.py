"""An imitation station with a car on it, which draws what its profiles allow."""

import asyncio

from edge.devices.ocpp.sampled_values import CURRENT, ENERGY
from tests.drivers.ocpp_station import Station, is_for_a_transaction
from tests.support.sites import iso

STARTS = ("RemoteStartTransaction", "RequestStartTransaction")
STOPS = ("RemoteStopTransaction", "RequestStopTransaction")


class Wallbox(Station):
    """In OCPP 2.0.1, only a transaction's first event names the EVSE."""

    def __init__(self, *arguments, **habits):
        super().__init__(*arguments, **habits)
        self.state, self.wh, self.car_amps, self.tags = "Available", 500_000, 32, []
        # The reason with which it ends a transaction that is limited to nothing, if it does.
        self.ends_a_pause = None
        self.answers_to = lambda profile: True
        self.gives_status = lambda request: True
        # The most that was allowed after each call.
        self.allowed = []
        self.unsupported = {"GetCompositeSchedule"}
        self.jobs = []

    @property
    def amps(self):
        return min(self.limit(), self.car_amps) if self.transaction else 0

    def answer(self, action, asked):
        answer = super().answer(action, asked)
        self.allowed.append(self.limit())
        if action in STARTS:
            self.jobs.append(lambda: self.start(asked.get("idTag") or asked["idToken"]["idToken"]))
        elif action in (*STOPS, "UnlockConnector", "Reset") and self.transaction:
            self.jobs.append(lambda: self.stop("Remote" if action in STOPS else "Other"))
        elif asked.get("requestedMessage") == "StatusNotification" and self.gives_status(asked):
            self.jobs.append(lambda: self.become(self.state))
        elif asked.get("requestedMessage") == "TransactionEvent" and not self.transaction:
            return {"status": "Rejected"}
        elif action == "SetChargingProfile":
            profile = asked.get("csChargingProfiles") or asked["chargingProfile"]
            return self.answers_to(profile) and answer
        return answer

    async def become(self, state):
        self.state = state
        if not self.gives_status({}):
            return
        if self.is_old:
            await self.status(state)
        elif self.transaction and state != "Preparing":
            await self.report("Updated", "ChargingStateChanged", {"chargingState": state})
        else:
            await self.status("Available" if state == "Available" else "Preparing")

    async def report(self, kind, trigger, info, **fields):
        fields = {
            "eventType": kind,
            "triggerReason": trigger,
            "timestamp": iso(self.now()),
        } | fields
        info = {"transactionId": self.transaction} | info
        await self.call("TransactionEvent", fields | {"seqNo": 0, "transactionInfo": info})

    def sample(self, context, *more):
        values = [{"measurand": ENERGY, "value": self.wh, "context": context}, *more]
        return [{"timestamp": iso(self.now()), "sampledValue": values}]

    async def start(self, tag="card"):
        if self.transaction:
            return
        self.tags.append(tag)
        self.state = "Preparing"
        if self.is_old:
            fields = {"connectorId": 1, "idTag": tag, "meterStart": self.wh}
            await self.call("StartTransaction", fields | {"timestamp": iso(self.now())})
        else:
            self.transaction = f"t{next(self.transactions)}"
            fields = {"evse": {"id": 1}, "idToken": {"idToken": tag, "type": "ISO14443"}}
            begun = self.sample("Transaction.Begin")
            await self.report("Started", "Authorized", {}, meterValue=begun, **fields)

    async def stop(self, reason, then="Finishing", **more):
        ended, self.transaction = self.transaction, None
        self.profiles = {key: p for key, p in self.profiles.items() if not is_for_a_transaction(p)}
        if self.is_old:
            fields = {"transactionId": ended, "meterStop": self.wh, "reason": reason} | more
            await self.call("StopTransaction", fields | {"timestamp": iso(self.now())})
        else:
            info = {"transactionId": ended, "stoppedReason": reason}
            last = self.sample("Transaction.End")
            await self.report("Ended", "AbnormalCondition", info, meterValue=last)
        await self.become(then)

    async def step(self):
        while self.jobs:
            await self.jobs.pop(0)()
        if self.transaction and self.ends_a_pause and not self.amps:
            await self.stop(self.ends_a_pause)
        if not self.transaction:
            return
        if self.state != (state := "Charging" if self.amps else "SuspendedEVSE"):
            await self.become(state)
        sample = self.sample("Sample.Periodic", {"measurand": CURRENT, "value": self.amps})
        if self.is_old:
            fields = {"connectorId": 1, "transactionId": self.transaction, "meterValue": sample}
            await self.call("MeterValues", fields)
        else:
            await self.report("Updated", "MeterValuePeriodic", {}, meterValue=sample)

    async def run(self, gateway, amps, seconds, until=lambda: False):
        """Under a setpoint that is renewed, for as long as `until` is false."""
        for _ in range(seconds // 5):
            gateway.command(amps)
            await gateway.clock.advance(5)
            await self.step()
            calls = None
            while calls != (calls := len(self.calls)):
                await asyncio.sleep(0.003)
                await self.call("Heartbeat", {})
            if until():
                return True
        return False

    async def reaches(self, gateway, amps):
        """The time allowed is far more than is needed, so that a busy machine does no harm."""
        return await self.run(gateway, amps, 1000, lambda: self.amps == amps)

    async def charge(self, gateway, amps=16):
        await self.become("Preparing")
        assert await self.reaches(gateway, amps)
        await self.step()
