"""The soak's OCPP charger: a station on a real socket, with one of the house's cars on it."""

from contextlib import suppress

from websockets.exceptions import ConnectionClosed, InvalidHandshake

from tests.drivers.ocpp_station import Station
from tests.support.sites import iso


class Wallbox(Station):
    checks_answers = False  # It would double the soak's time.

    def __init__(self, url, version, now, car):
        super().__init__(url, version, now)
        self.car, self.is_online = car, False
        self._status, self._has_left = None, False

    async def report(self, is_reachable):
        """Its profiles go on, and lapse, while it cannot reach the gateway."""
        self.calls.clear()
        self.answers.clear()
        self._has_left |= not self.car.plugged
        if self.is_online and not is_reachable:
            await self.go_offline()
        try:
            if is_reachable and not self.is_online:
                await self.dial(boot=False)
                self.is_online, self._status = True, None
            if self.is_online:
                await self._report()
        except (ConnectionClosed, InvalidHandshake, OSError, TimeoutError):
            await self.go_offline()

    async def settle(self):
        """Each round trip lets both sides take in what the other has sent."""
        for _ in range(4 * self.is_online):
            asked = len(self.calls)
            with suppress(ConnectionClosed):
                await self.call("Heartbeat", {})
            if len(self.calls) == asked:
                break
        self.car.offer(self.limit() if self.transaction and not self._has_left else 0)

    async def go_offline(self):
        self.is_online = False
        with suppress(ConnectionClosed):
            await self.hang_up()

    async def _report(self):
        watt_hours = round(self.car.counter_kwh * 1000)
        if self.transaction and self._has_left:
            await self.end()
        self._has_left = not self.car.plugged
        if self.car.plugged and not self.transaction:
            await self.status("Preparing")
            fields = {"connectorId": 1, "idTag": "x", "timestamp": iso(self.now())}
            start = fields | {"meterStart": watt_hours}
            await (self.call("StartTransaction", start) if self.is_old else self.begin())
            self._status = None
        paused = "SuspendedEV" if self.limit() else "SuspendedEVSE"
        status = ("Charging" if self.car.amps else paused) if self.car.plugged else "Available"
        if status != self._status:
            await self.status(status)
            self._status = status
        if self.car.plugged:
            amps = {"measurand": "Current.Import", "phase": "L1", "value": round(self.car.amps, 2)}
            await self.meter([amps, {"value": watt_hours}])
