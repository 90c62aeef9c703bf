"""`tidewatt check`: tries each of a site's connections, and commands nothing."""

import asyncio
import os
from collections.abc import AsyncIterator, Awaitable, Iterator
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import msgspec

from edge.bus import Bus
from edge.controllers.state.intake import Intake
from edge.controllers.strategies import create_strategy
from edge.devices.adapter import Adapter, Context, ProbeSummary
from edge.devices.drivers import Entry, create_adapter, entries
from edge.errors import InputError, LinkError
from edge.files.templates import read_templates
from edge.gateway.broker import broker_of
from edge.gateway.check.plausibility import doubts, export_doubts
from edge.gateway.check.ports import port_doubts
from edge.gateway.check.site_file import site_doubts
from edge.gateway.notices.services import Destination, create_services
from edge.gateway.simulation import SIMULATED_FOLDER, has_simulated_driver
from edge.gateway.wiring import own_drivers
from edge.learners.power.forecaster import check_models
from edge.messages import Alert, Message
from edge.runtime.clock import SystemClock
from edge.site.devices import Device, Meter
from edge.site.model import Site
from edge.site.services import InfluxDb, Mqtt
from edge.storage.folder import is_occupied
from edge.storage.influx import Influx
from edge.topics import Topic

_FAILURES = (LinkError, InputError, TimeoutError)
# By the tables of their devices, to be compared at the end.
_Readings = dict[object, Message]


class Finding(NamedTuple):
    level: Literal["ok", "note", "doubt", "fail"]
    subject: str
    text: str


async def check(
    site: Site, listen_seconds: float, sends_notice: bool = False
) -> AsyncIterator[Finding]:
    create_strategy(site.strategy.name, site)
    check_models(site)
    site.web.password()
    read_templates(site.strategy.tail_templates)
    bus = Bus(site.name, broker_of(site), "check")
    context = Context(site, bus, SystemClock())
    try:
        adapters = {e: create_adapter(e, name, context) for e, name in own_drivers(site).items()}
    except InputError:
        # A table may be incomplete because its owner does not yet know what to put in it.
        for finding in await _suggest_entities(context):
            yield finding
        raise
    services = create_services(site)
    for finding in _review(site):
        yield finding
    if site.influxdb:
        yield await _attempt("influxdb", _try_influx(site.influxdb))
    for service in services:
        yield await _try_notices(service, sends_notice)
    if site.fleet.mqtt:
        yield await _attempt("fleet", _try_fleet(site, site.fleet.mqtt))
    for finding in await _suggest_entities(context):
        yield finding
    # All at once, since a charger that dials in may take its time.
    readings: _Readings = {}
    probes = [_probe(site, entry, adapter, readings) for entry, adapter in adapters.items()]
    for findings in await asyncio.gather(*probes):
        for finding in findings:
            yield finding
    outside = [entry for entry in entries(site) if entry not in adapters]
    async for finding in _listen(site, outside, listen_seconds, readings):
        yield finding
    for meter, doubt in export_doubts(site, readings):
        yield Finding("doubt", str(Entry("meter", meter)), doubt)


def _review(site: Site) -> list[Finding]:
    general, findings = site.general, [Finding("ok", "site file", f"site {site.name} is valid")]
    if not (general.import_limit_kw or general.fuse_amps or site.circuits):
        findings.append(Finding("note", "limits", "none is set, so no fuse is protected"))
    elif (general.import_limit_kw or general.fuse_amps) and not site.grid_meter:
        findings.append(Finding("note", "limits", "with no grid meter, other loads are not seen"))
    if not site.tariff.prices_energy:
        findings.append(Finding("note", "tariff", "it has no price, so cars charge on arrival"))
    for entry in entries(site):
        for table in entry.unused_tables:
            text = f"no driver reads its `{table}` table; is `driver` missing or wrong?"
            findings.append(Finding("doubt", str(entry), text))
    findings += _review_fleet(site)
    findings += [Finding("doubt", *d) for d in site_doubts(site, datetime.now(site.zone).date())]
    if has_simulated_driver(site):
        text = f'a driver is "simulated", so it is kept apart, in the folder "{SIMULATED_FOLDER}"'
        findings.append(Finding("note", "state", text))
    folder = site.state_dir.absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        findings.append(Finding("fail", "state", f"cannot write to {nearest}"))
    if is_occupied(folder):
        findings.append(Finding("note", "ports", "the gateway is running, so they are not tried"))
    else:
        findings += [Finding("doubt", *doubt) for doubt in port_doubts(site)]
    return findings


def _review_fleet(site: Site) -> Iterator[Finding]:
    if not site.fleet.name:
        return
    if broker := site.fleet.mqtt:
        if broker.username not in (None, site.name):
            text = f'the usual access list passes nothing unless the username is "{site.name}"'
            yield Finding("doubt", "fleet", text)
    elif site.mqtt:
        yield Finding("note", "fleet", "the site's broker needs a bridge to it, which is not tried")
    else:
        yield Finding("doubt", "fleet", "the embedded broker has no bridge; add [fleet.mqtt]")
    if site.strategy.name == "aggregator":
        yield Finding("doubt", "fleet", "it replaces the aggregator, so no product is quoted")


async def _attempt(subject: str, work: Awaitable[str]) -> Finding:
    try:
        return Finding("ok", subject, await work)
    except _FAILURES as error:
        return _failure(subject, error)


async def _probe(site: Site, entry: Entry, adapter: Adapter, readings: _Readings) -> list[Finding]:
    try:
        answer = await adapter.probe()
    except _FAILURES as error:
        return [_failure(str(entry), error)]
    return _judge(site, entry, answer, readings)


def _failure(subject: str, error: Exception) -> Finding:
    return Finding("fail", subject, str(error) or "no answer in time")


def _judge(
    site: Site, entry: Entry, answer: str | Message | ProbeSummary, readings: _Readings
) -> list[Finding]:
    if isinstance(answer, str):
        return [Finding("ok", str(entry), answer)]
    if isinstance(answer, Message):
        answer = ProbeSummary("", answer)
    fields = msgspec.to_builtins(answer.typical)
    words = ", ".join(f"{key} {_plain(value)}" for key, value in fields.items() if key != "time")
    if isinstance(entry.table, Device) and entry.kind != "car":
        readings[entry.table] = answer.typical
    doubted = filter(None, [answer.doubt, *doubts(site, entry.table, answer.typical)])
    return [
        Finding("ok", str(entry), answer.words or words),
        *(Finding("doubt", str(entry), doubt) for doubt in doubted),
    ]


async def _suggest_entities(context: Context) -> list[Finding]:
    if not (context.site.home_assistant and context.site.home_assistant.url):
        return []
    from edge.devices.home_assistant.suggestions import likely_entities

    try:
        return [Finding("note", "home assistant", line) for line in await likely_entities(context)]
    except LinkError as error:
        return [_failure("home assistant", error)]


async def _try_influx(settings: InfluxDb) -> str:
    version = await Influx(settings).probe()
    return f"version {version or 'unknown'} takes writes to {settings.bucket}"


async def _try_notices(service: Destination, sends_notice: bool) -> Finding:
    now = datetime.now(UTC)
    try:
        where = await service.probe()
        if not sends_notice:
            return Finding("note", service.place, f"alerts go to {where}; --notify sends a test")
        test = Alert(now, "test", True, "this is a test from `tidewatt check`")
        await service.send(test, now.timestamp())
    except _FAILURES as error:
        return _failure(service.place, error)
    return Finding("ok", service.place, f"a test was sent to {where}")


async def _try_fleet(site: Site, broker: Mqtt) -> str:
    """Only the login: a site may send nothing there but answers, and calls are minutes apart."""
    async with _connection(Bus(site.name, broker, "check")) as error:
        if error:
            raise error
    return f"{broker.url} accepts the connection"


@asynccontextmanager
async def _connection(bus: Bus) -> AsyncIterator[BaseException | None]:
    """Yields why the bus could not connect, if so."""
    tasks = running, _ = asyncio.create_task(bus.run()), asyncio.create_task(bus.connected.wait())
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        yield running.exception() if running.done() else None
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _listen(
    site: Site, outside: list[Entry], seconds: float, readings: _Readings
) -> AsyncIterator[Finding]:
    """Try the broker, and wait for the devices that publish for themselves."""
    bus, intake = Bus(site.name, broker_of(site), "check"), Intake(site)
    expected = {_topic_of(entry): entry for entry in outside}
    heard: dict[Topic, Message] = {}
    all_heard = asyncio.Event()

    def hear(topic: Topic, message: Message) -> None:
        intake.admit(topic, message, SystemClock().now())
        heard[topic if topic in expected else Topic(topic.kind, "+")] = message
        if heard.keys() >= expected.keys():
            all_heard.set()

    for topic in expected:
        bus.subscribe(topic, hear)
    async with _connection(bus) as error:
        if error and site.mqtt:
            yield Finding("fail", "broker", str(error))
        elif error:
            yield Finding("ok", "broker", f"`run` will start one on {broker_of(site).url}")
        elif not await bus.sync():
            yield Finding("fail", "broker", f"its access list must allow tidewatt/{site.name}/#")
        else:
            yield Finding("ok", "broker", f"{broker_of(site).url} passes messages")
            with suppress(TimeoutError):
                await asyncio.wait_for(all_heard.wait(), seconds if expected else 0)
    for topic, entry in expected.items():
        if topic in heard:
            for finding in _judge(site, entry, heard[topic], readings):
                yield finding
        else:
            yield Finding("note", str(entry), f"nothing heard on tidewatt/{site.name}/{topic}")


def _topic_of(entry: Entry) -> Topic:
    if isinstance(entry.table, Meter):
        return Topic(entry.table.kind, entry.table.id)
    if isinstance(entry.table, Device):
        return Topic(f"telemetry/{entry.kind}", entry.table.id)
    return Topic(f"telemetry/{entry.kind}", "+")


def _plain(value: object) -> str:
    """
    >>> _plain(0.036000000000000004), _plain((6.0, 0.5)), _plain(True)
    ('0.036', '6/0.5', 'True')
    """
    if isinstance(value, tuple | list):
        return "/".join(map(_plain, value))
    return f"{value:.8g}" if isinstance(value, float) else str(value)
