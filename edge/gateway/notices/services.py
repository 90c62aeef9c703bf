"""How a notice reaches a webhook, ntfy or Apprise. No error here repeats the address."""

import asyncio
import hashlib
import re
import sys
from abc import ABC, abstractmethod
from base64 import b64encode
from contextlib import suppress
from importlib.util import find_spec
from subprocess import DEVNULL, PIPE
from urllib.parse import unquote, urlsplit

import msgspec

from edge.devices import http
from edge.errors import InputError, LinkError
from edge.gateway.notices.alert_keys import check_only
from edge.messages import Alert
from edge.runtime.tls import client_context
from edge.site.model import Site
from edge.site.notify import Notify
from edge.timeline import MINUTE

_PATIENCE_SECONDS = 30
_LATE_SECONDS = 5 * MINUTE
# Shorter parts of an address, such as "api", are words that a complaint needs.
_SHORTEST_SECRET = 6


class Destination(ABC):
    def __init__(self, place: str, settings: Notify, site: Site) -> None:
        # Such as "notify[1]".
        self.place = place
        self.settings = settings
        self._site = site
        self._url = settings.address()
        # Names it in the state file, whatever its place in the site file.
        self.id = hashlib.sha256(f"{self._url} {settings.only}".encode()).hexdigest()[:16]

    async def send(self, alert: Alert, utc: float) -> None:
        with http.hiding(*self._secrets()):
            await self._send(alert, self._title(alert), self._message(alert, utc))

    @abstractmethod
    async def probe(self) -> str:
        """Where notices would go. It sends none."""

    @abstractmethod
    async def _send(self, alert: Alert, title: str, message: str) -> None: ...

    def _title(self, alert: Alert) -> str:
        return f"Tidewatt {self._site.name}: {'alert' if alert.active else 'cleared'}"

    def _message(self, alert: Alert, utc: float) -> str:
        text = alert.text[:1].upper() + alert.text[1:]
        text = text if alert.active else f"No longer so: {alert.text}"
        if utc - alert.time.timestamp() > _LATE_SECONDS:
            text += f" (at {alert.time.astimezone(self._site.zone):%R on %F})"
        return text

    def _secrets(self) -> list[str]:
        parts = re.split("[/?&=:@#]", self._url.partition("://")[2])
        parts = [unquote(part) for part in parts if len(part) >= _SHORTEST_SECRET]
        return [self._url, *parts]


class _HttpService(Destination):
    def __init__(self, place: str, settings: Notify, site: Site) -> None:
        super().__init__(place, settings, site)
        self._tls = client_context(settings.ca_file) if settings.ca_file else None
        token = settings.token()
        self._headers: dict[str, str] = {"Authorization": f"Bearer {token}"} if token else {}
        self._target = self._url
        if found := re.fullmatch(r"(\w+://)([^/?#]*)@(.*)", self._url):
            name, _, password = found[2].partition(":")
            login = b64encode(f"{unquote(name)}:{unquote(password)}".encode()).decode()
            self._target, self._headers = found[1] + found[3], {"Authorization": f"Basic {login}"}
        http.checked(self._target.replace("@", "%40"), place)
        self._host = urlsplit(self._target).hostname

    async def _post(self, body: bytes, kind: str, headers: dict[str, str] | None = None) -> None:
        await http.post(
            self._target,
            body,
            kind,
            self._headers,
            headers=headers,
            tls=self._tls,
            seconds=_PATIENCE_SECONDS,
        )

    def _secrets(self) -> list[str]:
        return [part for part in super()._secrets() if part.lower() != self._host]


class Webhook(_HttpService):
    async def probe(self) -> str:
        return f"a webhook on {self._host}"

    async def _send(self, alert: Alert, title: str, message: str) -> None:
        more = {"site": self._site.name, "title": title, "message": message}
        await self._post(msgspec.json.encode(msgspec.to_builtins(alert) | more), "application/json")


class Ntfy(_HttpService):
    """https://docs.ntfy.sh/publish/"""

    def __init__(self, place: str, settings: Notify, site: Site) -> None:
        super().__init__(place, settings, site)
        if not urlsplit(self._target).path.strip("/"):
            raise InputError(f"{place}: `url` must end with the topic, as in https://ntfy.sh/topic")

    async def probe(self) -> str:
        return f"ntfy on {self._host}"

    async def _send(self, alert: Alert, title: str, message: str) -> None:
        priority, tag = ("high", "warning") if alert.active else ("low", "white_check_mark")
        headers = {"Title": title, "Priority": priority, "Tags": tag}
        await self._post(message.encode(), "text/plain; charset=utf-8", headers)


class Apprise(Destination):
    """In a process of its own, which spares the gateway its memory and its log lines."""

    def __init__(self, place: str, settings: Notify, site: Site) -> None:
        super().__init__(place, settings, site)
        if settings.token_env or settings.token_file or settings.ca_file:
            raise InputError(f"{place}: Apprise takes all of its settings from `url`")
        if not find_spec("apprise"):
            raise InputError(
                f"{place}: `url` is no http:// or https:// address; for Apprise's services, "
                "install the extra: pip install 'tidewatt[notify]'"
            )

    async def probe(self) -> str:
        with http.hiding(*self._secrets()):
            return f"{await self._run({})} through Apprise"

    async def _send(self, alert: Alert, title: str, message: str) -> None:
        kind = "warning" if alert.active else "success"
        await self._run({"title": title, "body": message, "notify_type": kind})

    async def _run(self, notice: dict[str, str]) -> str:
        # The address goes by standard input, as anyone can read a process's arguments.
        command = sys.executable, "-P", "-m", f"{__package__}.apprise_process"
        job = msgspec.json.encode({"url": self._url, "notice": notice})
        try:
            child = await asyncio.create_subprocess_exec(
                *command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL
            )
        except OSError as error:
            raise LinkError(f"Apprise cannot be started: {error.strerror}") from None
        try:
            async with asyncio.timeout(2 * _PATIENCE_SECONDS):
                said, _ = await child.communicate(job)
        except TimeoutError:
            raise LinkError("Apprise had no answer in time") from None
        finally:
            with suppress(ProcessLookupError):
                child.kill()
        words = said.decode(errors="replace").strip()
        if child.returncode:
            raise LinkError(f"Apprise: {words or 'it failed, and gave no reason'}")
        return words


_SERVICES: dict[str, type[Webhook | Ntfy | Apprise]] = {
    "webhook": Webhook,
    "ntfy": Ntfy,
    "apprise": Apprise,
}


def create_services(site: Site) -> list[Destination]:
    services: list[Destination] = []
    for number, settings in enumerate(site.notify, 1):
        kind = _SERVICES[settings.service or _service_of(settings.address())]
        service = kind(f"notify[{number}]", settings, site)
        check_only(service.place, settings.only or (), site)
        if any(service.id == other.id for other in services):
            raise InputError(f"{service.place}: an earlier [[notify]] has the same `url`")
        services.append(service)
    return services


def _service_of(url: str) -> str:
    scheme, has_scheme, rest = url.lower().partition("://")
    if has_scheme and scheme not in ("http", "https"):
        return "apprise"
    return "ntfy" if re.match(r"([^/]*@)?ntfy\.sh(/|$)", rest) else "webhook"
