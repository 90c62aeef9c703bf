"""How long the page's view of a month takes to be answered, with 50,000 generated stays stored."""

import asyncio
import tempfile
import time
from pathlib import Path
from statistics import median

import aiohttp

from tests.support.history import store_history
from tests.support.live import running
from tests.support.sites import CHEAP_NIGHTS, charger, make_site

STAYS = 50_000
# What the page asks for when a month is chosen.
VIEW = ("months", "statement?month=2026-04", "sessions?month=2026-04&limit=50")
WEB = '[web]\nlisten = "127.0.0.1:0"\n'


async def milliseconds(http: aiohttp.ClientSession, page: str, paths: tuple[str, ...]) -> float:
    began = time.perf_counter()
    for path in paths:
        async with http.get(f"{page}api/{path}", raise_for_status=True) as reply:
            await reply.read()
    return 1000 * (time.perf_counter() - began)


async def measure(chargers: int, days: int, folder: Path) -> None:
    tables = CHEAP_NIGHTS, "demand = [{per_kw = 15}]\n", charger("bay", count=chargers), WEB
    site = make_site(*tables, folder=folder, broker_port=0)
    store_history(site, STAYS, days, [f"car {n}" for n in range(2 * chargers)], per_kw=15)
    async with running(site) as live, aiohttp.ClientSession() as http:
        views = [await milliseconds(http, live.page, VIEW) for _ in range(20)]
        whole = await milliseconds(http, live.page, ("sessions.csv?month=2026-04",))
    print(
        f"{chargers} chargers, {days} days: the view in {median(views):.0f} ms "
        f"(at worst {max(views):.0f}); the month's CSV in {whole:.0f} ms"
    )


def main() -> None:
    for chargers, days in ((54, 4 * 365), (500, 120)):
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(measure(chargers, days, Path(folder)))
