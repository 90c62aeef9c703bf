"""Keeps each destination's outbox filled, sent and stored, apart from the control loop."""

import asyncio
import logging
from http import HTTPStatus
from math import inf

import msgspec

from edge.devices.http import Refused
from edge.errors import LinkError
from edge.gateway.notices.outbox import Outbox, OutboxState
from edge.gateway.notices.services import Destination, create_services
from edge.gateway.supervisor import Part
from edge.runtime.clock import Clock
from edge.site.model import Site
from edge.storage.recorder import Recorder
from edge.timeline import HOUR, MINUTE
from edge.topics import Topic

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 2
LONGEST_RETRY_SECONDS = 10 * MINUTE
# After this many failures in a row the destination has an alert of its own.
FAILURES_TO_ALERT = 4
# By then a new gateway has raised again whatever is still so.
WARM_UP_SECONDS = 3 * MINUTE
# The version of the stored form is in its name.
_DOCUMENT = "notices/1/{}"
# These blame the notice, which must not block those behind it for ever.
_UNACCEPTABLE = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
)


def notifier_parts(
    site: Site, recorder: Recorder, documents: dict[str, bytes], clock: Clock
) -> dict[str, Part]:
    parts: dict[str, Part] = {}
    for service in create_services(site):
        notifier = Notifier(site, service, recorder, documents, clock)
        parts |= {service.place: notifier.watch, f"{service.place} sender": notifier.deliver}
    return parts


class Notifier:
    def __init__(
        self,
        site: Site,
        service: Destination,
        recorder: Recorder,
        documents: dict[str, bytes],
        clock: Clock,
    ) -> None:
        self._service, self._recorder, self._clock = service, recorder, clock
        self._document, self._own_alert = _DOCUMENT.format(service.id), f"notify/{service.id[:6]}"
        self._outbox = Outbox(self._restored(documents))
        slowest = max((meter.stale_seconds for meter in site.meters), default=0)
        self._warm_at = clock.now().mono + max(WARM_UP_SECONDS, slowest + MINUTE)
        self._due = asyncio.Event()
        self._failures, self._retry_at = 0, -inf

    async def watch(self) -> None:
        while True:
            now = self._clock.now()
            alerts = {
                key: text
                for key, text in self._recorder.active_alerts.items()
                if key != self._own_alert and self._service.settings.wants(key)
            }
            if self._outbox.update(alerts, now, self._is_known):
                self._store()
            if self._outbox.record.waiting and now.mono >= self._retry_at:
                self._due.set()
            await self._clock.sleep(1)

    async def deliver(self) -> None:
        """In order, so that an alert never arrives after its end."""
        while True:
            await self._due.wait()
            self._due.clear()
            while self._outbox.record.waiting and self._clock.now().mono >= self._retry_at:
                notice = self._outbox.record.waiting[0]
                try:
                    await self._service.send(notice, self._clock.now().utc)
                except LinkError as error:
                    if not self._gives_up_after(error):
                        break
                else:
                    self._failures = 0
                    self._recorder.alerts.pop(self._own_alert, None)
                self._outbox.remove(notice)
                self._store()

    def _gives_up_after(self, error: LinkError) -> bool:
        delay = min(FIRST_RETRY_SECONDS * 2 ** min(self._failures, 16), LONGEST_RETRY_SECONDS)
        asked = min(error.retry_seconds, HOUR) if isinstance(error, Refused) else 0
        self._failures += 1
        self._retry_at = self._clock.now().mono + max(delay, asked)
        text = f"{self._service.place} takes no notices: {error}"
        if self._failures < FAILURES_TO_ALERT:
            log.warning("%s; trying again", text)
            return False
        self._recorder.alerts[self._own_alert] = text
        return isinstance(error, Refused) and error.status in _UNACCEPTABLE

    def _is_known(self, key: str) -> bool:
        """A device that was silent needs no warm-up: it is cleared by its first reading."""
        kind, _, device = key.partition("/")
        is_heard = kind == "silent" and Topic.parse(f"telemetry/{device}") in self._recorder.latest
        return is_heard or self._clock.now().mono >= self._warm_at

    def _store(self) -> None:
        self._recorder.batch.documents[self._document] = msgspec.json.encode(self._outbox.record)
        self._recorder.commit_soon()

    def _restored(self, documents: dict[str, bytes]) -> OutboxState:
        try:
            return msgspec.json.decode(documents.get(self._document, b"{}"), type=OutboxState)
        except (msgspec.DecodeError, UnicodeError):
            log.error("%s: its saved notices are unreadable, and are dropped", self._service.place)
            return OutboxState()
