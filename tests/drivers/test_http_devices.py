"""The HTTP templates, their logins and their certificates. The replies' values are made up."""

import hashlib
import json
import re
import ssl
from base64 import b64encode

import pytest
from aiohttp import web

from edge.devices.http_json.mapping import templates
from edge.devices.web_client import LOGIN_PAUSE_SECONDS
from edge.errors import InputError, LinkError
from edge.gateway.supervisor import supervised
from tests.drivers.direct import driver_of, drivers_of, meter
from tests.drivers.rig_http import ModeBattery, WebDevice
from tests.support.live import until
from tests.support.sites import BATTERY

SECRET = "made-up-secret"
POWER_FLOW = "/solar_api/v1/GetPowerFlowRealtimeData.fcgi"
SMART_METER = "/solar_api/v1/GetMeterRealtimeData.cgi?Scope=System"
PRODUCTION = "/production.json?details=1"
WATTS, AMPS = (1150, -2300, 460), (5, 10, 2)
THREE_PHASES = {"power_kw": -0.69, "amps": (5, -10, 2)}


def by_phase(watts, amps, names=(1, 2, 3)):
    pairs = ((watts, WATTS), (amps, AMPS))
    return {key.format(n): v for key, values in pairs for n, v in zip(names, values, strict=True)}


def fronius(data):
    return {"Head": {"Status": {"Code": 0}}, "Body": {"Data": data}}


def smart_meter(location=0):
    values = by_phase("PowerReal_P_Phase_{}", "Current_AC_Phase_{}") | {"PowerReal_P_Sum": -690}
    return {
        SMART_METER: fronius({"0": values | {"Meter_Location_Current": location, "Visible": 1}})
    }


def flow(**site):
    return {POWER_FLOW: fronius({"Site": site, "Inverters": {"1": {"SOC": 40}}})}


def envoy(count=1):
    lines = [{"wNow": w, "rmsCurrent": a} for w, a in zip(WATTS, AMPS, strict=True)]
    meter = {"type": "eim", "activeCount": count}
    return {
        PRODUCTION: {
            "production": [{"type": "inverters", "wNow": 1}, meter | {"wNow": 2500}],
            "consumption": [
                meter | {"measurementType": "total-consumption", "wNow": 1810},
                meter | {"measurementType": "net-consumption", "wNow": -690, "lines": lines},
            ],
        },
        "/ivp/ensemble/power": {"devices:": [{"real_power_mw": -600_000}] * 2},
        "/ivp/ensemble/secctrl": {"agg_soc": 40},
    }


_POWERS = {"site": -690, "solar": 2500, "load": 610, "battery": -1200}
POWERWALL = {
    "/api/meters/aggregates": {
        name: {"instant_power": watts, "i_a_current": 0} for name, watts in _POWERS.items()
    },
    "/api/system_status/soe": {"percentage": 40.0},
}
P1 = by_phase("active_power_l{}_w", "active_current_l{}_a") | {"active_power_w": -690}
EMETERS = [{"power": w, "current": a, "is_valid": True} for w, a in zip(WATTS, AMPS, strict=True)]
PRO_3EM = {"/rpc/EM.GetStatus?id=0": by_phase("{}_act_power", "{}_current", "abc")}
ONE_PHASE, CHARGING = {"power_kw": -2.3, "amps": (-10,)}, {"power_kw": 1.2, "soc": 0.4}
SAMPLES = [
    ("homewizard", "grid", {"/api/v1/data": P1 | {"active_current_a": 17}}, THREE_PHASES),
    ("homewizard", "grid", {"/api/v1/data": {"active_power_w": 400}}, {"amps": None}),
    (
        "homewizard-v2",
        "grid",
        {"/api/measurement": {key.removeprefix("active_"): value for key, value in P1.items()}},
        THREE_PHASES,
    ),
    (
        "homewizard-v2",
        "circuit",
        {"/api/measurement": {"power_w": -2300, "current_a": 10}},
        ONE_PHASE,
    ),
    (
        "homewizard-v2",
        "battery",
        {"/api/measurement": {"power_w": 1200, "state_of_charge_pct": 40}},
        CHARGING,
    ),
    ("shelly-em", "load", {"/status": {"emeters": EMETERS[:2]}}, {"power_kw": 1.15}),
    ("shelly-3em", "grid", {"/status": {"emeters": EMETERS}}, THREE_PHASES),
    (
        "shelly-pro-em",
        "grid",
        {"/rpc/EM1.GetStatus?id=0": {"act_power": -2300, "current": 10}},
        ONE_PHASE,
    ),
    ("shelly-pro-3em", "grid", PRO_3EM, THREE_PHASES),
    ("fronius", "grid", smart_meter(), THREE_PHASES),
    ("fronius", "solar", flow(P_PV=2500), {"power_kw": 2.5}),
    ("fronius", "solar", flow(P_PV=None), {"power_kw": 0}),
    ("fronius", "load", flow(P_Load=-610), {"power_kw": 0.61}),
    ("fronius", "battery", flow(P_Akku=-1200), CHARGING),
    ("enphase", "grid", envoy(), THREE_PHASES),
    ("enphase", "solar", envoy(), {"power_kw": 2.5}),
    ("enphase", "battery", envoy(), CHARGING),
    ("powerwall", "grid", POWERWALL, {"power_kw": -0.69, "amps": None}),
    ("powerwall", "solar", POWERWALL, {"power_kw": 2.5}),
    ("powerwall", "load", POWERWALL, {"power_kw": 0.61}),
    ("powerwall", "battery", POWERWALL, CHARGING),
]


def table(url, template, role="grid", keys=""):
    link = f'http = {{url = "{url}", template = "{template}"{keys and ", "}{keys}}}'
    if role == "battery":
        return f'{BATTERY}control = "read_only"\ndriver = "http"\n{link}\n'
    return meter("http", link, role, role)


def serving(pages, is_allowed=lambda _: True, challenge=None, **options):
    def answer(request):
        if not is_allowed(request):
            return web.Response(status=401, headers={"WWW-Authenticate": challenge or "Basic"})
        return pages.get(request.path_qs, web.Response(status=404))

    return WebDevice(answer, **options)


@pytest.fixture
def secret(monkeypatch):
    monkeypatch.setenv("SECRET", SECRET)
    monkeypatch.setenv("WRONG", "made-up-mistake")


@pytest.mark.parametrize(("template", "role", "pages", "wanted"), SAMPLES)
async def test_each_template_reads_its_device(tmp_path, template, role, pages, wanted):
    async with serving(pages) as device:
        reading = await driver_of(tmp_path, table(device.url, template, role)).probe()
    assert {key: getattr(reading, key) for key in wanted} == wanted


def test_no_template_is_left_untried():
    assert {sample[0] for sample in SAMPLES} == templates().keys()


@pytest.mark.parametrize(
    ("template", "pages", "words"),
    [
        ("enphase", envoy(count=0), "activeCount is 0, so its values do not count"),
        ("fronius", smart_meter(location=1), "Meter_Location_Current is 1"),
        ("shelly-em", {"/status": {"emeters": [{"power": 0, "is_valid": False}]}}, "is_valid is F"),
        ("shelly-em", {"/status": {"meters": []}}, "the reply has no emeters"),
        ("homewizard", {}, "/api/v1/data answered 404; is the template right"),
        ("homewizard", {"/api/v1/data": {"active_power_w": "n/a"}}, "'n/a' is not a number"),
        ("homewizard", {"/api/v1/data": web.Response(text="<html>")}, "did not answer with JSON"),
        ("homewizard", {"/api/v1/data": web.Response(text="1" * 300_000)}, "more than 256 kB"),
        ("homewizard", {"/api/v1/data": web.Response(status=403)}, "enable its local API"),
        (
            "homewizard",
            {"/api/v1/data": web.Response(status=301, headers={"Location": "https://127.0.0.1:1"})},
            "start `url` with https://",
        ),
    ],
)
async def test_a_reply_that_cannot_be_used_is_named(tmp_path, template, pages, words):
    async with serving(pages) as device:
        with pytest.raises(LinkError, match=words):
            await driver_of(tmp_path, table(device.url, template)).probe()


async def test_a_meter_that_is_down_at_the_start_is_found_later(tmp_path, caplog):
    device = serving({"/api/v1/data": P1})
    driver = driver_of(tmp_path, table(device.url, "homewizard", keys="reverse = true"))
    async with supervised({"meter": driver.run}):
        await until(lambda: "connection refused; check `url`; trying again" in caplog.text)
        async with device:
            (reading,) = await until(lambda: driver.context.bus)
    assert (reading.power_kw, reading.amps) == (0.69, (-5, 10, -2))


def has_basic(request):
    return (
        request.headers.get("Authorization")
        == f"Basic {b64encode(b'me:' + SECRET.encode()).decode()}"
    )


def has_bearer(request):
    return request.headers.get("Authorization") == f"Bearer {SECRET}"


def has_digest(request):
    """RFC 7616 with SHA-256, as Shelly documents it."""

    def sha(text):
        return hashlib.sha256(text.encode()).hexdigest()

    sent = dict(re.findall(r'(\w+)="?([^",]*)', request.headers.get("Authorization", "")))
    login, call = sha(f"admin:shellypro3em-0:{SECRET}"), sha(f"GET:{sent.get('uri')}")
    return sent.get("response") == sha(
        f"{login}:60dc:{sent.get('nc')}:{sent.get('cnonce')}:auth:{call}"
    )


@pytest.mark.parametrize(
    ("template", "pages", "is_allowed", "keys"),
    [
        ("shelly-3em", {"/status": {"emeters": EMETERS}}, has_basic, 'username = "me", password'),
        ("shelly-pro-3em", PRO_3EM, has_digest, "password"),
        ("enphase", envoy(), has_bearer, "token"),
    ],
)
async def test_a_login_works_and_a_wrong_one_is_not_tried_again_at_once(
    tmp_path, secret, template, pages, is_allowed, keys
):
    challenge = 'Digest qop="auth", realm="shellypro3em-0", nonce="60dc", algorithm=SHA-256'
    async with serving(pages, is_allowed, challenge) as device:
        right, wrong = (
            driver_of(tmp_path, table(device.url, template, keys=f'{keys}_env = "{name}"'))
            for name in ("SECRET", "WRONG")
        )
        assert (await right.probe()).power_kw == -0.69
        counts = []
        for seconds in (0, 5, LOGIN_PAUSE_SECONDS):
            wrong.context.clock.skip(seconds)
            with pytest.raises(LinkError, match=f"answered 401; check the {keys.split()[-1]}$"):
                await wrong.probe()
            counts.append(len(device.requests))
    assert counts[0] == counts[1] < counts[2]


class Gateway(WebDevice):
    session = 0

    def answer(self, request):
        if request.path == "/api/login/Basic":
            login = json.loads(self.body)
            assert (login["username"], login["force_sm_off"]) == ("customer", False)
            if login["password"] != SECRET:
                return web.json_response(
                    {"error": f"bad credentials {login['password']}"}, status=401
                )
            self.session += 1
            reply = web.json_response({"token": f"t{self.session}=="})
            reply.headers["Set-Cookie"] = f"AuthCookie=t{self.session}==; Path=/"
            return reply
        if request.headers.get("Cookie") != f"AuthCookie=t{self.session}==":
            return web.json_response({"message": "Token Expired"}, status=403)
        return POWERWALL[request.path]


async def test_a_powerwalls_meters_share_one_login_and_one_reply(tmp_path, secret, certificate):
    keys = 'password_env = "SECRET", insecure = true'
    async with Gateway(certificate=certificate) as gateway:
        tables = (table(gateway.url, "powerwall", role, keys) for role in ("grid", "solar"))
        grid, solar = drivers_of(tmp_path, *tables)
        async with grid.connected():
            assert [(await each.read()).power_kw for each in (grid, solar)] == [-0.69, 2.5]
            assert (gateway.session, len(gateway.requests)) == (1, 3)
            gateway.session += 1
            grid.context.clock.skip(2)
            assert (await grid.read()).power_kw == -0.69
        grid.context.clock.skip(2)
        await grid.probe()
        assert gateway.session == 3
        wrong = driver_of(
            tmp_path, table(gateway.url, "powerwall", keys=keys.replace("SECRET", "WRONG"))
        )
        with pytest.raises(LinkError, match=r"401 bad credentials \*\*\*; check the password"):
            await wrong.probe()


async def test_a_certificate_is_trusted_only_by_its_fingerprint(tmp_path, secret, certificate):
    pem = re.search("-----BEGIN CERT.*END CERTIFICATE-----", certificate.read_text(), re.S)[0]
    digest = hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem)).digest()

    def probe(fingerprint=None):
        keys = 'token_env = "SECRET"' + (f', fingerprint = "{fingerprint}"' if fingerprint else "")
        return driver_of(tmp_path, table(device.url, "enphase", keys=keys)).probe()

    async with serving(envoy(), has_bearer, certificate=certificate) as device:
        with pytest.raises(LinkError, match=f'not trusted .* add fingerprint = "{digest.hex()}"'):
            await probe()
        with pytest.raises(LinkError, match=f'has changed, to fingerprint = "{digest.hex()}"'):
            await probe("00" * 32)
        assert not device.requests
        assert (await probe(digest.hex(":").upper())).power_kw == -0.69
        with pytest.raises(LinkError, match="start with https://"):
            await driver_of(tmp_path, table(device.url.replace("https", "http"), "enphase")).probe()


URL = "http://127.0.0.1:1"


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (meter("http", ""), "the table is missing"),
        (meter("http", 'http.template = "enphase"'), 'a meter needs "url"'),
        (table("127.0.0.1", "enphase"), "url must look like http://"),
        (table(URL, "homewizzard"), 'did you mean "homewizard"'),
        (table(URL, "enphase", "load"), "has no load; it has: grid, solar, battery"),
        (table(URL, "homewizard", keys="channel = 1"), "has no channels"),
        (table(URL, "enphase", keys='resource = "//127.0.0.1/"'), "the address after the host"),
        (table(URL, "enphase", keys="insecure = true"), "starts with https://"),
        (table(URL, "shelly-em", keys='password_env = "PATH"'), "needs a username"),
        (table(URL, "powerwall", "battery").replace("read_only", "power"), "it takes no power"),
        (table(URL, "powerwall", "battery").replace("read_only", "modes"), 'needs "self_consume"'),
    ],
)
def test_a_table_that_cannot_work_is_refused(tmp_path, tables, words):
    with pytest.raises(InputError, match=words):
        driver_of(tmp_path, tables)


async def test_a_battery_whose_reading_is_spoilt_is_still_handed_back(tmp_path):
    async with ModeBattery() as device:
        driver = driver_of(tmp_path, device.tables)
        async with driver.connected():
            await driver.hold(5, 90)
            assert device.mode == "charge"
            await device.show(0, 7)
            driver.context.clock.skip(90)
            with pytest.raises(LinkError, match="soc at percent: 700 is out of range"):
                await driver.poll()
    assert device.mode == "self_consume"
