"""`driver = "http"`: a meter, or a battery that is only read or takes modes."""

from contextlib import AbstractAsyncContextManager, suppress
from datetime import datetime
from functools import partial

from edge.devices.adapter import Context
from edge.devices.http_json.mapping import link_of
from edge.devices.http_json.replies import Replies, resources_of
from edge.devices.http_json.server import Server
from edge.devices.mapped import readings
from edge.devices.mapped.setting import Setting
from edge.devices.mapped.values import Sample, Unknown, Values, is_among
from edge.devices.polled import BatteryDriver, MeterDriver, Polled, mode_of
from edge.errors import LinkError
from edge.messages import Message
from edge.site.devices import Battery, Meter
from edge.site.links.fields import listed
from edge.site.links.http import HttpCommand, HttpLink
from edge.timeline import stamp


class _Fetched(Polled):
    _reader: readings.Reader

    def _attach(self, link: HttpLink) -> None:
        self._link, self._server = link, Server.shared(link, self.context)
        self._shown: Values | None = None
        self.poll_seconds = link.poll_seconds or self.poll_seconds

    def connected(self) -> AbstractAsyncContextManager[object]:
        return self._server.used()

    async def read(self) -> Message:
        max_age, resources, self._shown = self.poll_seconds / 2, resources_of(self._link), None
        documents = {resource: await self._server.get(resource, max_age) for resource in resources}
        self._shown = Replies(self._link, documents)
        try:
            return self._reader(self._shown, self._date)
        except Unknown as unknown:
            raise LinkError(str(unknown)) from None

    def _date(self, samples: list[Sample]) -> datetime:
        now = self.context.clock.now()
        return stamp(now.utc - (now.mono - min(sample.mono for sample in samples)))


class HttpMeter(_Fetched, MeterDriver):
    def __init__(self, meter: Meter, context: Context) -> None:
        MeterDriver.__init__(self, meter, context)
        self._attach(link_of(meter))
        self._reader = partial(readings.meter_reading, -1 if self._link.reverse else 1)

    async def hold(self, level: float | None, seconds: float) -> None:
        """Never called: the site file lets no HTTP meter curtail."""


class HttpBattery(_Fetched, BatteryDriver):
    def __init__(self, battery: Battery, context: Context) -> None:
        BatteryDriver.__init__(self, battery, context)
        self._attach(link_of(battery))
        self._reader = readings.battery_reading
        self._mode, self._was_down = Setting(), False

    async def read(self) -> Message:
        try:
            return await super().read()
        finally:
            if self._was_down and self._shown:
                self._mode.forget()
            self._was_down = self._shown is None

    async def poll(self) -> None:
        """A battery whose reading is spoilt must still be handed back."""
        try:
            await super().poll()
        except LinkError:
            if self.is_commanded:
                with suppress(LinkError):
                    await self._assert()
            raise

    def hurry(self) -> None:
        self._mode.hurry()

    async def hold(self, level: float | None, seconds: float) -> None:
        mode = mode_of(level)
        commands: tuple[HttpCommand, ...] = listed(getattr(self._link, mode))
        is_shown = None
        if self._link.mode and self._shown:
            is_shown = is_among(self._shown.value("mode"), [commands[-1].shown])
        if not self._mode.is_due(mode, is_shown, self.context.clock.now().mono):
            return
        with self._mode.writing():
            for command in commands:
                await self._server.send(command.method, command.resource, command.payload)
