from contextlib import AsyncExitStack

import aiohttp
import pytest

from tests.support.live import running
from tests.support.sites import make_site

PASSWORD = "sésame"
WEB = '[web]\nlisten = "127.0.0.1:0"\n'
LOCKED = WEB + 'password_env = "PAGE_PASSWORD"\n'
VEHICLES = """[[vehicles]]
name = "Zoë"
tags = ["04A1B2C3"]
capacity_kwh = 40
[[vehicles]]
name = "=1+<b>van</b>"
"""
VAN = "=1+<b>van</b>"


@pytest.fixture
async def serve(mosquitto, tmp_path, monkeypatch):
    """Starts a gateway with its page. A second call is a restart."""
    monkeypatch.setenv("PAGE_PASSWORD", PASSWORD)
    async with AsyncExitStack() as stack, aiohttp.ClientSession() as http:

        async def start(*tables, clock=None, **general):
            await stack.aclose()
            site = make_site(mosquitto.table, *tables, folder=tmp_path, **general)
            live = await stack.enter_async_context(running(site, clock))

            async def call(path, json=None, method=None, secret=PASSWORD):
                method = method or ("GET" if json is None else "POST")
                headers = {"Authorization": f"Bearer {secret}"} if secret else {}
                async with http.request(method, live.page + path, json=json, headers=headers) as r:
                    is_json = r.content_type == "application/json" and method != "HEAD"
                    return r.status, await (r.json() if is_json else r.read())

            async def plug(name, amps=0, plugged=True, **fields):
                topic, power = f"telemetry/charger/{name}", {"amps": [amps], "power_kw": amps / 4}
                await live.other.send(topic, plugged=plugged, **power, **fields)
                await live.control.settle()

            live.call, live.plug, live.site = call, plug, site
            return live

        yield start
