"""`driver = "home-assistant"`: meters, batteries, chargers and cars that Home Assistant knows."""

import logging
from contextlib import AbstractAsyncContextManager
from datetime import datetime
from itertools import product
from math import inf

from msgspec.structs import replace

from edge import topics
from edge.devices.adapter import Context, ProbeSummary
from edge.devices.home_assistant.calls import Placeholders
from edge.devices.home_assistant.commander import Commander
from edge.devices.home_assistant.connection import Connection
from edge.devices.home_assistant.mapping import Mapping
from edge.devices.home_assistant.mirror import Mirror, Unavailable, WrongEntity, existing
from edge.devices.home_assistant.suggestions import explained
from edge.devices.mapped import readings
from edge.devices.mapped.setting import PowerSteps
from edge.devices.mapped.values import Sample, Unknown, Values, stepped
from edge.devices.polled import (
    LONGEST_LIFE_SECONDS,
    BatteryDriver,
    ChargerDriver,
    Commanded,
    MeterDriver,
    Polled,
    mode_of,
)
from edge.errors import LinkError, suggest
from edge.messages import ChargerReading, Message
from edge.runtime.logs import printable
from edge.site.devices import Battery, Charger, Device, Meter
from edge.timeline import MINUTE, stamp
from edge.topics import Topic

log = logging.getLogger(__name__)

STEP_KW = 0.1
# An integration can stall without a word, and a power that flows is never this still.
FROZEN_SECONDS = 10 * MINUTE
_NO_LAPSE = (
    "its commands do not lapse if the gateway dies; "
    "name a Timer helper as `timer`, and have an automation make the device safe when it ends"
)


class _Mirrored(Polled):
    """A poll only looks at what Home Assistant has sent, so it costs next to nothing."""

    poll_seconds = 0.5
    # A reading that has not changed is published this often.
    repeat_seconds = 2.0
    _reader: readings.Reader

    def _attach(self, device: Device, kind: str) -> None:
        self._mapping = Mapping(device, kind)
        self._connection = Connection.shared(self._mapping.name, self.context)
        self._mirror = Mirror(self._mapping.link, self._connection)
        self._published = -inf
        self._is_known = True

    def connected(self) -> AbstractAsyncContextManager[object]:
        return self._connection.used()

    async def read(self) -> Message | None:
        try:
            reading, self._is_known = self._reader(self._mirror, self._date), True
        except Unknown as unknown:
            if (assumed := self.assumed() if isinstance(unknown, Unavailable) else None) is None:
                # Said once for each spell: a car may be away or asleep for days.
                if self._is_known:
                    log.warning("%s: no reading: %s", self._mapping.name, printable(str(unknown)))
                self._is_known = False
                return None
            reading = assumed
        mono = self.context.clock.now().mono
        is_same = self.latest is not None and replace(self.latest, time=reading.time) == reading
        if is_same and mono - self._published < self.repeat_seconds:
            return None
        self._published = mono
        return reading

    async def probe(self) -> ProbeSummary | str:
        async with self.connected():
            try:
                doubts = await self._review()
                reading = self._probed()
            except WrongEntity as wrong:
                raise LinkError(await explained(wrong, self._connection)) from None
            except Unknown as unknown:
                if isinstance(unknown, Unavailable) and self.assumed():
                    return f"{unknown}, and is taken to be asleep"
                raise LinkError(str(unknown)) from None
        return ProbeSummary("", reading, "; ".join(doubts) or None)

    def _probed(self) -> Message:
        return self._reader(self._mirror, self._date)

    async def _review(self) -> list[str]:
        """Doubts. A reading would pass over a wrong entity that it can do without."""
        doubts = []
        for key in self._mirror.fields:
            try:
                self._mirror.samples(key)
            except Unavailable as unavailable:
                doubts.append(str(unavailable))
        return doubts

    def _date(self, _: list[Sample]) -> datetime:
        return stamp(self.context.clock.now().utc)


class _Steered(_Mirrored, Commanded):
    def _attach(self, device: Device, kind: str) -> None:
        super()._attach(device, kind)
        self._commander = Commander(self._mapping, self._connection, self.context)
        self._steps = PowerSteps(self._mapping.link.step_kw or STEP_KW)
        self._has_warned = not self.is_commanded or bool(self._mapping.link.timer)

    async def hold(self, level: float | None, seconds: float) -> None:
        keys = ("stop",) if level is None else ("set", "start")
        await self._command(keys, self._steps.of(level), seconds)

    async def deliver(self) -> None:
        if self._commander.failure:
            raise LinkError(self._commander.failure)

    def hurry(self) -> None:
        self._commander.hurry()

    async def _command(self, keys: tuple[str, ...], level: float | None, seconds: float) -> None:
        """With no `seconds`, it is the fallback, which is to last."""
        if not self._has_warned:
            log.warning("%s: %s", self._mapping.name, _NO_LAPSE)
            self._has_warned = True
        placeholders = self._placeholders(level or 0, seconds or LONGEST_LIFE_SECONDS)
        await self._commander.hold(keys, placeholders, must_lapse=seconds > 0)

    def _placeholders(self, level: float, seconds: float) -> Placeholders:
        soc = self._mirror.value("soc")
        return Placeholders(
            level,
            self._mapping.level_quantity,
            seconds,
            soc=None if soc is None else float(soc),
            may_rise=isinstance(self, MeterDriver),
        )

    def _levels_to_try(self) -> tuple[float, ...]:
        return (0,)

    async def _review(self) -> list[str]:
        doubts, link = await super()._review(), self._mapping.link
        actions = [(key, one) for key, each in self._mapping.actions.items() for one in each]
        named = {action.service for _, action in actions if action.service}
        services = await self._connection.all_services() if named else []
        for service in sorted(named - set(services)):
            hint = suggest(service, services)
            hint = f"; {hint}" if hint.endswith("?") else ""
            raise LinkError(f"Home Assistant has no service {service}{hint}")
        for (key, action), level in product(actions, self._levels_to_try()):
            try:
                self._commander.call_for(
                    key, action, self._placeholders(level, LONGEST_LIFE_SECONDS)
                )
            except Unavailable as unavailable:
                doubts.append(str(unavailable))
        if link.timer:
            existing(self._connection, "timer", link.timer)
        elif self.is_commanded:
            doubts.append(_NO_LAPSE)
        return list(dict.fromkeys(doubts))


class HomeAssistantMeter(_Steered, MeterDriver):
    def __init__(self, meter: Meter, context: Context) -> None:
        MeterDriver.__init__(self, meter, context)
        self._attach(meter, "meter")
        self._reader = self._meter_reading
        self.repeat_seconds = min(self.repeat_seconds, meter.stale_seconds / 2)

    def _meter_reading(self, values: Values, date: readings.Dater) -> Message:
        reading = readings.meter_reading(-1 if self._mapping.link.reverse else 1, values, date)
        seconds = self._still_seconds()
        if reading.power_kw and seconds > max(FROZEN_SECONDS, self.meter.stale_seconds):
            raise Unavailable(f"its power has not changed for {seconds / MINUTE:.0f} minutes")
        return reading

    def _still_seconds(self) -> float:
        samples = self._mirror.samples("power") + self._mirror.optional("amps")
        return self.context.clock.now().mono - max(sample.mono for sample in samples)

    async def _review(self) -> list[str]:
        doubts = await super()._review()
        guards_a_fuse = self.meter.role in ("grid", "circuit")
        if guards_a_fuse and (seconds := self._still_seconds()) > self.meter.stale_seconds:
            doubts.append(f"it last changed {seconds:.0f} s ago, too slowly to protect a fuse")
        return doubts


class HomeAssistantBattery(_Steered, BatteryDriver):
    def __init__(self, battery: Battery, context: Context) -> None:
        BatteryDriver.__init__(self, battery, context)
        self._attach(battery, "battery")
        self._reader = readings.battery_reading

    async def hold(self, level: float | None, seconds: float) -> None:
        if self.battery.control == "modes":
            await self._command((mode_of(level),), level, seconds)
        else:
            await super().hold(level, seconds)


class HomeAssistantCharger(_Steered, ChargerDriver):
    def __init__(self, charger: Charger, context: Context) -> None:
        ChargerDriver.__init__(self, charger, context)
        self._attach(charger, "charger")
        self._reader = self._charger_reading

    async def hold(self, level: float | None, seconds: float) -> None:
        link = self._mapping.link
        if link.only_plugged and not self._is_plugged():
            self._commander.rest()
            return
        amps = stepped(self.charger.fallback_amps if level is None else level, link.step_amps or 1)
        keys = ("stop",) if link.stop and not amps else ("set", "start")
        await self._command(keys, amps, seconds)

    def _is_plugged(self) -> bool:
        try:
            return readings.is_plugged(self._mirror)
        except Unknown:
            return False

    def _charger_reading(self, values: Values, date: readings.Dater) -> Message:
        """With no car, integrations drop their sensors; and a car may be charging elsewhere."""
        if readings.is_plugged(values):
            return readings.charger_reading(self.charger, values, date)
        counter = values.value("energy")
        energy_kwh = None if counter is None or self._mapping.link.only_plugged else float(counter)
        return ChargerReading(date([]), False, (0.0,) * self.charger.phases, 0.0, energy_kwh)

    def _levels_to_try(self) -> tuple[float, ...]:
        return (self.charger.min_amps,) if self._mapping.link.stop else (self.charger.min_amps, 0)


class HomeAssistantCar(_Mirrored):
    poll_seconds, repeat_seconds = 2.0, 30.0

    def __init__(self, charger: Charger, context: Context) -> None:
        super().__init__(Topic(topics.CAR, charger.id), context)
        self._attach(charger, "car")
        self._reader = readings.plugged_car_reading

    def _probed(self) -> Message:
        return readings.car_reading(self._mirror, self._date)
