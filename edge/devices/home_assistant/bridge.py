"""Announces the entities, keeps their states current, and passes the controls on as requests."""

import asyncio
import logging
from math import inf

import msgspec

from edge import topics
from edge.devices.adapter import Context
from edge.devices.home_assistant.controls import request_from
from edge.devices.home_assistant.discovery import DiscoveredDevice, Discovery
from edge.devices.home_assistant.states import State, States
from edge.devices.tasks import alongside
from edge.errors import LinkError
from edge.messages import Price, Request
from edge.runtime.logs import Throttle
from edge.site.links.home_assistant import HomeAssistant
from edge.topics import Topic

log = logging.getLogger(__name__)

_TICK_SECONDS = 2
# States are not retained, where they would outlive the truth; a newcomer waits this long at most.
_REPEAT_SECONDS = 10
# A large site has more entities than the outbox has room for.
_BATCH = 500


class Bridge:
    def __init__(self, settings: HomeAssistant, context: Context) -> None:
        self._settings, self._site = settings, context.site
        self._bus = bus = context.bus
        self._clock = context.clock
        self._discovery, self._states = Discovery(context.site, settings), States(context.site)
        self._chargers = {charger.id for charger in context.site.chargers}
        self._shown: dict[DiscoveredDevice, tuple[State, float]] = {}
        self._leftovers: set[str] = set()
        self._wants_configs = False
        self._work = asyncio.Event()
        self._throttle = Throttle(log)
        for topic in self._states.device_topics():
            bus.subscribe(topic, self._states.hear)
        bus.subscribe(Topic(topics.STATUS), self._states.hear_status)
        bus.subscribe(Topic(topics.PRICE, "+"), self._hear_price)
        bus.subscribe(Topic(topics.REQUEST, "+"), self._hear_request)
        bus.raw.subscribe(settings.birth_topic, self._hear_birth)
        bus.raw.subscribe(self._discovery.config_filter, self._hear_config)
        if settings.controls:
            bus.raw.subscribe(self._discovery.command_filter, self._hear_control)
        bus.on_connect.append(self._announce_soon)

    async def run(self) -> None:
        self._announce_soon()
        async with alongside(self._announce_on_demand()):
            while True:
                for member in self._discovery.members:
                    self._show(member)
                await self._clock.sleep(_TICK_SECONDS)

    async def probe(self) -> str:
        count, prefix = len(self._discovery.config_topics), self._settings.discovery_prefix
        return f"`run` will announce {count} entities under {prefix}/"

    async def _announce_on_demand(self) -> None:
        while True:
            await self._work.wait()
            await self._bus.connected.wait()
            self._work.clear()
            configs = [(topic, b"") for topic in self._leftovers]
            self._leftovers.clear()
            if self._wants_configs:
                self._wants_configs = False
                configs += self._discovery.configs()
            for count, (topic, config) in enumerate(configs, 1):
                self._bus.publish_raw(topic, config, retain=True)
                if count % _BATCH == 0 and not await self._bus.sync():
                    raise LinkError("the broker did not take the discovery messages")
            self._shown.clear()

    def _announce_soon(self) -> None:
        self._wants_configs = True
        self._work.set()

    def _show(self, member: DiscoveredDevice) -> None:
        now = self._clock.now()
        state = self._states.of(member, now.utc)
        shown, mono = self._shown.get(member, (None, -inf))
        if state != shown or now.mono - mono >= _REPEAT_SECONDS:
            self._shown[member] = state, now.mono
            self._bus.publish_raw(self._discovery.state_topic(member), msgspec.json.encode(state))

    def _hear_birth(self, _: str, payload: bytes, retained: bool) -> None:
        if payload == b"online" and not retained:
            self._announce_soon()

    def _hear_config(self, topic: str, payload: bytes, _: bool) -> None:
        """The broker remembers what was announced before, so no list need be kept here."""
        if payload and topic not in self._discovery.config_topics:
            self._leftovers.add(topic)
            self._work.set()

    def _hear_control(self, topic: str, payload: bytes, retained: bool) -> None:
        # A stored command would become a new request at every reconnection.
        if retained or not payload:
            return
        name, key = topic.split("/")[-3:-1]
        text = payload[:100].decode(errors="replace").strip()
        try:
            if name not in self._chargers:
                raise ValueError("the site file has no such charger")
            request = request_from(key, text, self._clock.now().utc, self._site.zone)
        except ValueError as error:
            self._throttle.warn("control", f'ignored "{text}" on {topic[:200]}: {error}')
        else:
            self._bus.publish(Topic(topics.REQUEST, name), request)

    def _hear_price(self, _: Topic, price: Price) -> None:
        self._states.prices.hear(price, self._clock.now().utc)

    def _hear_request(self, topic: Topic, request: Request) -> None:
        if topic.id in self._chargers:
            self._states.hear_request(topic.id, request, self._clock.now().utc)
            self._show(DiscoveredDevice("charger", topic.id))
