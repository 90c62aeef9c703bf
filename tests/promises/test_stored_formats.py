"""What a release stored opens whole in every later one. The fixtures are never made again.

state-format-1 is from 50 generated minutes: a car tapers and leaves, and a second stay begins.
state-format-2 is from 46: a stay ends, after changes on the page. The fixtures of `ocpp.json`, of
Modbus settings, of a forecaster and of a backup are opened by the tests of those parts.
"""

import gzip
import logging
import sqlite3
from contextlib import closing
from pathlib import Path

import aiohttp
import pytest

from edge.files.templates import read_templates
from edge.runtime.clock import SteppedClock
from edge.storage.database import FILE_NAME
from edge.timeline import HOUR, Steps
from tests.support.live import running
from tests.support.sites import BATTERY, CHEAP_NIGHTS, EVENING, GRID, MARKET, charger, make_site

FIXTURE = Path(__file__).parents[1] / "fixtures/state-format-1.sqlite.gz"
TABLES = (
    "[tariff]\ndemand = [{per_kw = 15}]\n",
    MARKET,
    charger(),
    BATTERY + 'chemistry = "flow"\n',
    GRID + "stale_seconds = 120\n",
    '[[meters]]\nid = "roof"\nrole = "solar"\nstale_seconds = 120\n',
)
FORMAT_2_TABLES = (
    CHEAP_NIGHTS + "demand = [{per_kw = 15}]\n",
    charger(routine='"learned"'),
    BATTERY,
    GRID + "stale_seconds = 120\n",
    '[[vehicles]]\nname = "Estate"\n',
    '[web]\nlisten = "127.0.0.1:0"\npassword_env = "PAGE_PASSWORD"\n',
)


async def test_format_1_opens_with_its_stay_learners_events_peaks_and_history(tmp_path, caplog):
    file = tmp_path / "state/home" / FILE_NAME
    file.parent.mkdir(parents=True)
    file.write_bytes(gzip.decompress(FIXTURE.read_bytes()))
    site = make_site(*TABLES, folder=tmp_path, broker_port=0)
    async with running(site, SteppedClock(EVENING + HOUR)) as live:
        core = live.control.core
        stay = core.loadpoints["garage"].stay
        assert (stay.vehicle, stay.request.mode, stay.request.energy_kwh) == ("blue", "now", 20)
        assert stay.delivered_kwh == pytest.approx(2.13, abs=0.01)
        assert core.uptakes.library.vehicles["blue"].template in core.uptakes.library.templates
        assert core.events.import_limit_kw(EVENING + 5.5 * HOUR) == 3
        assert list(core.demand.peaks_kw.values()) == [pytest.approx(8.17, abs=0.01)]
        assert core.market.prices.over(Steps(EVENING, 300, 2)) == pytest.approx([0.03, 0.035])
        load = core.learning.signals["load"].predict(Steps(EVENING + HOUR, 900, 1))
        assert load.mean == pytest.approx([1], abs=0.1)
        assert core.learning.signals["solar"].history.over(Steps(EVENING, 900, 1)) == [0.5]
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]
    with closing(sqlite3.connect(file)) as sql:
        meter = sql.execute("SELECT count(*) FROM history WHERE topic = 'telemetry/grid/main'")
        assert (meter.fetchone(), sql.execute("SELECT count(*) FROM stays").fetchone()) == (
            (50,),
            (1,),
        )


async def test_format_2_opens_with_its_history_settings_links_and_habits(
    tmp_path, caplog, monkeypatch
):
    monkeypatch.setenv("PAGE_PASSWORD", "password")
    file = tmp_path / "state/home" / FILE_NAME
    file.parent.mkdir(parents=True)
    file.write_bytes(gzip.decompress(FIXTURE.with_name("state-format-2.sqlite.gz").read_bytes()))
    site = make_site(*FORMAT_2_TABLES, folder=tmp_path, broker_port=0)
    async with running(site, SteppedClock(EVENING + HOUR)) as live, aiohttp.ClientSession() as http:

        async def get(path, secret="password"):
            reply = await http.get(live.page + path, headers={"Authorization": f"Bearer {secret}"})
            return await reply.json()

        (session,), (month,) = await get("api/sessions"), await get("api/months")
        assert (session["energy_kwh"], month["peak_kw"], month["import_kwh"]) == (2, 5.27, 2.75)
        assert session["cost"] - session["demand_cost"] == pytest.approx(0.6, abs=1e-3)
        assert (await get("api/state"))["batteries"][0]["reserve_soc"] == 0.3
        (own,) = await get("driver/api/routines", "BOx7Xk5dghg53HImDr3wxnP1")
        assert own["routine"][0]["departure"] == "06:45"
        await live.other.car()
        await live.control.settle()
        assert (await get("api/state"))["chargers"][0]["usual_departure"] == "2026-05-05T12:00:00Z"
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


def test_tail_templates_of_format_1_open():
    (template,) = read_templates(FIXTURE.with_name("tail-templates-format-1.json"))
    assert (template.name, template.full_amps, template.seconds) == ("tail-0", 30.01, 1770)
    assert template.shape[0] == 0.9975
