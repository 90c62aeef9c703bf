"""Imitations of devices with a web server."""

import ssl
from contextlib import asynccontextmanager

from aiohttp import web

from tests.support.servers import free_port
from tests.support.sites import BATTERY


class WebDevice:
    """`answer(request)` gives a response, or what to send as JSON."""

    def __init__(self, answer=None, certificate=None):
        self.port, self.requests, self.tls = free_port(), [], None
        self.answer = answer or self.answer
        if certificate:
            self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self.tls.load_cert_chain(certificate)
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.port}"

    async def __aenter__(self):
        await self.switch(on=True)
        return self

    async def __aexit__(self, *_):
        await self.switch(on=False)

    async def switch(self, on):
        if not on:
            await self.runner.cleanup()
            return
        self.runner = web.ServerRunner(web.Server(self.handle, access_log=None))
        await self.runner.setup()
        await web.TCPSite(self.runner, "127.0.0.1", self.port, ssl_context=self.tls).start()

    async def handle(self, request):
        self.body = await request.text()
        self.requests.append(request)
        reply = self.answer(request)
        return reply if isinstance(reply, web.Response) else web.json_response(reply)


class ReadOnlyBattery(WebDevice):
    control, commands = "read_only", ""
    shown, mode = (0, 0.5), "self_consume"

    @classmethod
    @asynccontextmanager
    async def rig(cls, *_):
        async with cls() as device:
            yield device

    @property
    def tables(self):
        return BATTERY + (
            f'control = "{self.control}"\ndriver = "http"\n[batteries.http]\n'
            f'url = "{self.url}/api"\nresource = "/status"\n'
            'power = { path = "out", unit = "W", scale = -1 }\n'
            f'soc = {{ path = "percent", unit = "%" }}\n{self.commands}'
        )

    @property
    def writes(self):
        return sum(request.method != "GET" for request in self.requests)

    def answer(self, request):
        if (request.method, request.path) == ("PUT", "/api/mode"):
            assert request.content_type == "application/json"
            self.mode = self.body.split('"')[3]
        else:
            assert (request.method, request.path) == ("GET", "/api/status")
        return {"out": -1000 * self.shown[0], "percent": 100 * self.shown[1], "mode": self.mode}

    async def show(self, *shown):
        self.shown = shown

    async def forget(self):
        self.mode = "self_consume"


class ModeBattery(ReadOnlyBattery):
    control = "modes"
    commands = 'mode = { path = "mode" }\n' + "".join(
        f'{mode} = {{ method = "PUT", resource = "/mode", shown = "{mode}",'
        f' payload = \'{{"mode": "{mode}"}}\' }}\n'
        for mode in ("self_consume", "hold", "charge")
    )


MODE_BATTERY_RIGS = {"http": ModeBattery.rig}
READ_ONLY_BATTERY_RIGS = {"http": ReadOnlyBattery.rig}
