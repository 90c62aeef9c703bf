"""Connections to a web server in the house: its certificate, and plain words for each failure."""

import asyncio
import os
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from hashlib import sha256

import aiohttp
from yarl import URL

from edge.errors import LinkError
from edge.runtime.complaints import shown
from edge.runtime.tls import client_context
from edge.site.links.http import WebServer

# Devices lock out a client that keeps trying a wrong password, and each try notifies their owner.
LOGIN_PAUSE_SECONDS = 60
_HANDSHAKE_SECONDS = 5


class WebClient:
    """Keeps its connection open between requests, as a TLS handshake takes a meter a second."""

    def __init__(self, server: WebServer, *secrets: str | None) -> None:
        assert server.url
        self.url = URL(server.url)
        self.place = f"{self.url.host_subcomponent}:{self.url.port}"
        self._secrets = secrets
        self._trust: ssl.SSLContext | aiohttp.Fingerprint | bool = not server.insecure
        if server.fingerprint:
            self._trust = aiohttp.Fingerprint(bytes.fromhex(server.fingerprint.replace(":", "")))
        elif self.url.scheme == "https" and not server.insecure:
            self._trust = client_context(server.ca_file)
        self._session: aiohttp.ClientSession | None = None
        self._cookies: aiohttp.CookieJar | None = None

    @property
    def session(self) -> aiohttp.ClientSession:
        if self._cookies is None:
            # A login outlasts a connection. By default, a bare IP address could set no cookie.
            self._cookies = aiohttp.CookieJar(unsafe=True, quote_cookie=False)
        if self._session is None:
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(ssl=self._trust),
                cookie_jar=self._cookies,
                headers={"User-Agent": "tidewatt"},
            )
        return self._session

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()

    @asynccontextmanager
    async def exchange(self, seconds: float) -> AsyncIterator[None]:
        """Whatever goes wrong within it is a LinkError that names the server and no secret."""
        try:
            async with asyncio.timeout(seconds):
                yield
        except (aiohttp.ClientError, OSError, UnicodeError, LinkError) as error:
            text = f"{self.place}: {await self._cause(error)}"
            raise LinkError(shown(text, self._secrets)) from None

    async def _cause(self, error: Exception) -> str:
        match error:
            case aiohttp.ServerFingerprintMismatch():
                return f'its certificate has changed, to fingerprint = "{error.got.hex()}"'
            case aiohttp.ClientConnectorCertificateError():
                why = getattr(error.certificate_error, "verify_message", "unknown")
                return f"its certificate is not trusted ({why}){await self._offer_fingerprint()}"
            case aiohttp.ClientSSLError():
                return "it does not speak TLS; should `url` start with http://?"
            case aiohttp.ClientConnectorDNSError():
                return "no such host is known; check `url`"
            case aiohttp.ClientConnectorError(errno=int(number)):
                return f"cannot connect: {os.strerror(number).lower()}; check `url`"
            case aiohttp.ServerDisconnectedError() if self.url.scheme == "http":
                return "it hung up with no answer; should `url` start with https://?"
            case aiohttp.ClientResponseError():
                return "its answer is not HTTP; check the port in `url`"
        return str(error) or "no answer in time"

    async def _offer_fingerprint(self) -> str:
        """From a handshake alone, in which nothing of ours is sent."""
        unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
        try:
            async with asyncio.timeout(_HANDSHAKE_SECONDS):
                _, writer = await asyncio.open_connection(
                    self.url.host, self.url.port, ssl=unchecked
                )
        except OSError:
            return ""
        certificate = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
        writer.transport.abort()
        return f'; if it is yours, add fingerprint = "{sha256(certificate).hexdigest()}"'
