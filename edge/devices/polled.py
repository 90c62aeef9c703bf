"""What drivers share: reading on a schedule, and holding a device to its setpoint."""

import asyncio
import logging
from abc import ABC, abstractmethod
from contextlib import AbstractAsyncContextManager, suppress
from math import inf
from typing import Any, Literal

from edge import topics
from edge.devices.adapter import Context, ProbeSummary
from edge.devices.tasks import alongside
from edge.errors import LinkError
from edge.messages import BatterySetpoint, ChargerSetpoint, Message, MeterReading, SolarSetpoint
from edge.runtime.logs import printable
from edge.site.daylight import is_inverter_asleep
from edge.site.devices import Battery, Charger, Meter
from edge.timeline import stamp
from edge.topics import Topic

log = logging.getLogger(__name__)

# However far ahead a setpoint's expiry lies, a device is not left on it for longer.
LONGEST_LIFE_SECONDS = 600
PARTING_SECONDS = 3.0
# Each try at a sleeping inverter may keep others on its line waiting.
_NIGHT_POLL_SECONDS = 10

Setpoint = ChargerSetpoint | BatterySetpoint | SolarSetpoint
InverterMode = Literal["self_consume", "hold", "charge"]


class Polled(ABC):
    """A failure raises LinkError; the supervisor then runs it again, which reconnects."""

    poll_seconds = 2.0

    def __init__(self, topic: Topic, context: Context) -> None:
        self.topic = topic
        self.context = context
        self.turn = asyncio.Lock()
        self.latest: Message | None = None

    @abstractmethod
    def connected(self) -> AbstractAsyncContextManager[object]: ...

    @abstractmethod
    async def read(self) -> Message | None:
        """None if there is no new reading."""

    def assumed(self) -> Message | None:
        """The reading that its silence stands for just now, if any."""
        return None

    async def run(self) -> None:
        async with self.connected():
            await self.serve()

    async def serve(self) -> None:
        while True:
            async with self.turn:
                await self.poll()
            await self.context.clock.sleep(self.poll_seconds)

    async def poll(self) -> None:
        if reading := await self.read():
            self.latest = reading
            self.context.bus.publish(self.topic, reading)

    async def probe(self) -> str | Message | ProbeSummary:
        async with self.connected():
            if reading := await self.read():
                return reading
        raise LinkError("it is connected, but gave no reading")


class Commanded(Polled):
    """Obeys a new setpoint at once, and looks at each poll whether it has lapsed or been lost."""

    def __init__(
        self, topic: Topic, setpoints: str, context: Context, *, is_commanded: bool = True
    ) -> None:
        """Unless `is_commanded`, the device is only read, and `hold` is never called."""
        super().__init__(topic, context)
        self.is_commanded = is_commanded
        # The newest that was in date when it came.
        self.setpoint: Setpoint | None = None
        self._level: float | None = None
        self._is_left_alone = False
        self._issued = -inf
        # A gateway that starts with us has this long to speak before the device falls back.
        self._lapses = context.clock.now().mono + 10
        self._news = asyncio.Event()
        if is_commanded:
            context.bus.subscribe(Topic(setpoints, topic.id), self._hear)

    @abstractmethod
    async def hold(self, level: float | None, seconds: float) -> None:
        """Keep the device at `level` for `seconds` more, or with None at its fallback.

        Called at every poll: read back, write only what differs, and renew the device's own
        timer where it has one, so that the command lapses even if this process dies.
        """

    async def deliver(self) -> None:
        """For a driver whose `hold` only queues a command: see it sent, or raise LinkError."""

    def hurry(self) -> None:
        """For a driver that waits before it repeats a failed command: no time is left for that."""

    async def run(self) -> None:
        async with self.connected():
            try:
                await self.serve()
            finally:
                # Not `except CancelledError`: a failure at the same moment would hide it.
                if (task := asyncio.current_task()) and task.cancelling() and self.is_commanded:
                    await self._part()

    async def serve(self) -> None:
        async with alongside(super().serve()):
            while True:
                await self._news.wait()
                async with self.turn:
                    await self._assert()

    async def poll(self) -> None:
        await super().poll()
        if self.is_commanded:
            await self._assert()

    @abstractmethod
    def level_of(self, setpoint: Any) -> float | None:
        """None leaves the device to itself."""

    def bounded(self, level: float) -> float:
        return level

    def may_leave_at(self, level: float) -> bool:
        """Whether a stopping driver can leave this level for the device to end."""
        return False

    async def _part(self) -> None:
        """Nobody will watch the meter any more, or see the setpoint lapse."""
        try:
            async with asyncio.timeout(PARTING_SECONDS):
                # The answer to a request that the stop cut short may spoil the first try.
                with suppress(LinkError):
                    return await self._hand_back()
                await self._hand_back()
        except (LinkError, TimeoutError) as error:
            cause = printable(str(error)) or "no answer in time"
            log.warning("%s: it may be left on its last command: %s", self.topic.id, cause)

    async def _hand_back(self) -> None:
        if self._level is None or not self.may_leave_at(self._level):
            self._lapses = -inf
        self.hurry()
        await self._assert()
        await self.deliver()

    async def _assert(self) -> None:
        self._news.clear()
        seconds = self._lapses - self.context.clock.now().mono
        if seconds <= 0 or self._is_left_alone:
            await self.hold(None, 0)
        elif self._level is not None:
            await self.hold(self._level, seconds)

    def _hear(self, _: Topic, setpoint: Setpoint) -> None:
        now, issued = self.context.clock.now(), setpoint.time.timestamp()
        life = setpoint.expires.timestamp() - now.utc
        if life > 0 and not issued < self._issued <= now.utc:
            self.setpoint, self._issued = setpoint, issued
            level = self.level_of(setpoint)
            self._is_left_alone = level is None
            self._level = None if level is None else self.bounded(level)
            self._lapses = now.mono + min(life, LONGEST_LIFE_SECONDS)
            self._news.set()


class ChargerDriver(Commanded):
    """Its level is amps, and its fallback is the charger's safe current."""

    def __init__(self, charger: Charger, context: Context) -> None:
        super().__init__(Topic(topics.CHARGER, charger.id), topics.CHARGER_SETPOINT, context)
        self.charger = charger

    def level_of(self, setpoint: ChargerSetpoint) -> float:
        return setpoint.amps

    def bounded(self, level: float) -> float:
        return min(level, self.charger.max_amps) if level >= self.charger.min_amps else 0

    @property
    def can_end_a_pause(self) -> bool:
        """Whether the charger's own timer brings it to its safe current from below."""
        return False

    def may_leave_at(self, level: float) -> bool:
        return level < self.charger.fallback_amps and self.can_end_a_pause


class BatteryDriver(Commanded):
    """Its level is kW, and its fallback is the battery's own control.

    One that takes only modes gets no level but 0 and its full power; `mode_of` names them.
    """

    def __init__(self, battery: Battery, context: Context) -> None:
        topic, is_commanded = Topic(topics.BATTERY, battery.id), battery.control != "read_only"
        super().__init__(topic, topics.BATTERY_SETPOINT, context, is_commanded=is_commanded)
        self.battery = battery

    def level_of(self, setpoint: BatterySetpoint) -> float | None:
        mode, power_kw = self.battery.as_taken(setpoint.mode, setpoint.power_kw)
        # A battery's own control follows the meter faster than any setpoint could.
        return None if mode == "self_consume" else power_kw

    def bounded(self, level: float) -> float:
        return min(max(level, -self.battery.max_discharge_kw), self.battery.max_charge_kw)


class MeterDriver(Commanded):
    """Commanded only with `curtail`: its level is an inverter's limit in kW, its fallback none."""

    def __init__(self, meter: Meter, context: Context) -> None:
        topic = Topic(meter.kind, meter.id)
        super().__init__(topic, topics.SOLAR_SETPOINT, context, is_commanded=meter.curtail)
        self.meter = meter

    def level_of(self, setpoint: SolarSetpoint) -> float:
        return setpoint.limit_kw

    @property
    def latest_kw(self) -> float | None:
        return self.latest.power_kw if isinstance(self.latest, MeterReading) else None

    def assumed(self) -> MeterReading | None:
        """Many inverters switch themselves off for the night."""
        site, utc = self.context.site, self.context.clock.now().utc
        if self.meter.role == "solar" and is_inverter_asleep(site, utc, self.latest_kw):
            return MeterReading(stamp(utc), 0.0)
        return None

    async def run(self) -> None:
        while True:
            try:
                return await super().run()
            except LinkError as error:
                task = asyncio.current_task()
                if (reading := self.assumed()) is None or (task and task.cancelling()):
                    raise
                log.debug("%s: taken to be asleep: %s", self.topic.id, printable(str(error)))
            self.latest = reading
            self.context.bus.publish(self.topic, reading)
            await self.context.clock.sleep(min(self.meter.stale_seconds / 3, _NIGHT_POLL_SECONDS))


def mode_of(level: float | None) -> InverterMode:
    """
    >>> mode_of(None), mode_of(0), mode_of(5)
    ('self_consume', 'hold', 'charge')
    """
    return "self_consume" if level is None else "charge" if level else "hold"
