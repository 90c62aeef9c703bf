"""Whatever a device or a service sends, a parser gives values or says in words why not."""

import asyncio
import json
from contextlib import suppress
from math import isfinite
from types import SimpleNamespace

import msgspec
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from edge.devices.adapter import Context
from edge.devices.feeds import comed, comed_day_ahead, entsoe_document, octopus, open_meteo
from edge.devices.feeds.json_mapping import JsonMapping
from edge.devices.mapped.values import POWER
from edge.devices.modbus.register_map import load_map
from edge.devices.mqtt import payloads
from edge.devices.mqtt.template import templates
from edge.devices.ocpp.rpc import Connection
from edge.devices.ocpp.server import CentralSystem
from edge.devices.ocpp.v16 import ChargePoint16
from edge.devices.ocpp.v201 import ChargePoint201
from edge.devices.serial import p1, rapi
from edge.errors import InputError, LinkError
from edge.runtime.clock import SteppedClock
from edge.site.links.api import Api
from edge.site.links.modbus import ModbusLink
from edge.site.links.mqtt import Field, MqttLink
from edge.site.links.serial import SerialLink
from edge.timeline import DAY
from tests.drivers.rig_modbus import BATTERY_MAP, CHARGER_MAP
from tests.drivers.rig_ocpp import GARAGE
from tests.drivers.test_dsmr import OLD, PHASES, VOLTS, telegram
from tests.drivers.test_mqtt_mapping import templated
from tests.support.sites import CHICAGO, EVENING, iso, make_site

quick = settings(max_examples=20)
NOW, LATER = iso(EVENING), iso(EVENING + 3600)
ODD_TEXTS = [
    *("", " ", "0", "-1", "nan", "-inf", "1e308", "1e-320", "9" * 400, "9" * 5000, "٣", "\0"),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "0001-01-01", "//["),
]
ODD_VALUES = [*ODD_TEXTS, None, True, 0, -1, 0.5, 1e308, -1e308, 10**400, [], {}, [[]], [None]]


def variants(document):
    """The document with one part replaced by something odd, in every way."""
    yield from ODD_VALUES
    if isinstance(document, dict):
        for key, item in document.items():
            yield from (document | {key: variant} for variant in variants(item))
    elif isinstance(document, list):
        for at, item in enumerate(document):
            yield from ([*document[:at], odd, *document[at + 1 :]] for odd in variants(item))


def several(items, count=20):
    """In batches, since an example costs Hypothesis more than a parse costs us."""
    items = list(items)
    return st.randoms(use_true_random=True).map(lambda random: random.choices(items, k=count))


def spoilt(*documents):
    return several(json.dumps(odd).encode() for each in documents for odd in variants(each))


@st.composite
def damaged(draw, *texts):
    data = draw(st.sampled_from(texts))
    odd = st.sampled_from([text.encode() for text in ODD_TEXTS]) | st.binary(max_size=3)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data = data[:at] + draw(odd) + data[at + draw(st.integers(0, 4)) :]
    return data


@quick
@given(damaged(rapi.frame("OK 03 17 03 0100 :01"), rapi.frame("AT 03")), st.integers(1, 30))
def test_rapi_finds_the_reply_after_any_noise(noise, piece):
    link = rapi.Rapi(SerialLink(port="unused"))
    data = noise + b"\r" + rapi.frame("OK 7 :00")
    for start in range(0, len(data), piece):
        link._receive(data[start : start + piece])
    assert link._reply == (True, ["7"])


@quick
@given(damaged(OLD, telegram(*PHASES, *VOLTS)[:-6] + b"\r\n"))
@example(OLD.replace(b"(00012.345)", b"1-0:%s.7.0(1*A)" % (b"9" * 5000)))
def test_p1_telegrams(data):
    *found, last = p1.Splitter().feed(data + b"\r\n" + OLD)
    assert last == OLD
    for each in found:
        with suppress(LinkError):
            assert isfinite(p1.parse(each, EVENING, needs_crc=False).power_kw)


SAMPLED = [
    {"measurand": "Current.Import", "value": "16", "phase": "L1", "location": "Outlet"},
    {"measurand": "Current.Import", "value": "16", "unit": "A", "context": "Sample.Periodic"},
    {"measurand": "Power.Active.Import", "value": 4, "unitOfMeasure": {"multiplier": 3}},
    {"measurand": "SoC", "value": "50"},
    {"value": "1200"},
]
WHERE = {"connectorId": 1, "evseId": 1, "timestamp": NOW}
METERED = {"meterValue": [{"timestamp": NOW, "sampledValue": SAMPLED}]}
CALLS = {
    "StatusNotification": WHERE | {"status": "Charging", "connectorStatus": "Occupied"},
    "MeterValues": WHERE | METERED,
    "Authorize": {"idTag": "a", "idToken": {"idToken": "a"}},
    "StartTransaction": WHERE | {"meterStart": 5, "idTag": "a"},
    "StopTransaction": {"transactionId": 1},
    "TransactionEvent": {
        "eventType": "Updated",
        "triggerReason": "Trigger",
        "evse": {"id": 1},
        "transactionInfo": {"transactionId": "t", "chargingState": "Charging"},
    },
}
FRAMES = [[2, "1", *call] for call in CALLS.items()] + [[3, "1", {}], [4, "1", "Error", "", {}]]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return make_site(GARAGE, folder=tmp_path_factory.mktemp("ocpp"))


@pytest.mark.parametrize("version", [ChargePoint16, ChargePoint201])
@quick
@given(frames=spoilt(*FRAMES))
def test_ocpp_frames(site, version, frames):
    clock = SteppedClock(EVENING)
    central = CentralSystem(Context(site, None, clock))
    central.store.is_read_only = True
    station = central.stations["garage"]

    async def send(text):
        json.loads(text)

    async def take():
        connection = Connection("garage", SimpleNamespace(send=send), clock)
        session = version(station, connection)
        for frame in frames:
            await connection._take(frame.decode(), session.respond)
            if reading := station.connectors[1].reading():
                msgspec.json.decode(msgspec.json.encode(reading), type=type(reading))

    asyncio.run(take())


def odd_maps():
    odd = ["0", "-1", "70000", "1e308", "nan", "inf", "9" * 400, "9" * 5000, '""', "[]", "true"]
    for text in (CHARGER_MAP, BATTERY_MAP):
        words = text.replace(",", " ,").split(" ")
        for at in (at + 1 for at, word in enumerate(words) if word == "="):
            yield from (" ".join([*words[:at], value, *words[at + 1 :]]) for value in odd)


@quick
@given(texts=several(odd_maps(), 5), word=st.integers(0, 0xFFFF))
@example(texts=[CHARGER_MAP.replace("on = 1", "on = 70000")], word=0)
def test_register_maps(tmp_path_factory, texts, word):
    path = tmp_path_factory.getbasetemp() / "fuzzed-map.toml"
    for text in texts:
        path.write_text(text)
        with suppress(InputError):
            found = load_map("device", ModbusLink(host="unused", map_file=path))
            switch = found.charger.enable if found.charger else found.battery.remote
            assert switch.decode(switch.encode(switch.on)) == switch.on
            level = found.charger.set_amps if found.charger else found.battery.set_kw
            assert isfinite(level.decode([word] * level.size) or 0)


@quick
@given(
    st.sampled_from(sorted(templates())),
    st.text("a/{}\"'\\$ é", min_size=1) | st.sampled_from(["{topic}", "{channel}", "a" * 500]),
    st.none() | st.integers(0, 99),
)
def test_mqtt_templates(name, topic, channel):
    with suppress(InputError):
        link = MqttLink(template=name, topic=topic, channel=channel)
        assert templated(link).sources


@quick
@given(spoilt({"a": [1.5]}) | st.lists(damaged(b'{"a": ["on"]}', b"12.5"), max_size=2))
@example([b"[" * depth + b"]" * depth for depth in (900, 990, 30_000)])
def test_foreign_payloads(batch):
    for payload in batch:
        document = payloads.document_of(payload)
        for path in ("", "a[0]"):
            for meaning in (POWER, bool, str):
                with suppress(KeyError, ValueError):
                    field = Field(topic="t", path=path, unit="W")
                    value = payloads.value_of(document, field, meaning)
                    assert isinstance(value, str) or abs(value) <= 1e6


def read_mapped(body, **keys):
    mapping = JsonMapping(Api(rows="rows", time="t", value="v", **keys), CHICAGO)
    return mapping.spans(mapping.rows(json.loads(body)))


RATE = {"value_exc_vat": 1, "value_inc_vat": 2, "valid_from": NOW, "valid_to": LATER}
HOURLY = {"time": [EVENING, EVENING + 3600], "temperature_2m": [5, 6]}
JSON_FEEDS = {
    "comed": (comed.parse_reply, [{"millisUTC": "1700000100000", "price": "2.5"}]),
    "octopus": (octopus._read_page, {"results": [RATE], "next": "?page=2"}),
    "open-meteo": (
        lambda body: open_meteo.parse_reply(body, EVENING, EVENING + DAY),
        {"hourly": HOURLY | {"shortwave_radiation": [0, 9]}},
    ),
    "rows": (
        lambda body: read_mapped(body, end="e"),
        {"rows": [{"t": NOW, "e": LATER, "v": 1}, {"t": LATER, "v": 2}]},
    ),
    "columns": (
        lambda body: read_mapped(body, time_format="unix", stamps="end"),
        {"rows": {"t": HOURLY["time"], "v": [1, 2]}},
    ),
}


@pytest.mark.parametrize(
    ("parse", "replies"),
    [pytest.param(parse, spoilt(reply), id=name) for name, (parse, reply) in JSON_FEEDS.items()],
)
@quick
@given(data=st.data())
def test_json_feed_replies(parse, replies, data):
    for body in data.draw(replies):
        with suppress(LinkError):
            parse(body)


@quick
@given(damaged(b"[[Date.UTC(2026,10,1,1,0,0), 2.5], [Date.UTC(0001,0,1,0,0,0), -1]]"))
@example(b"[[Date.UTC(9999,11,31,23,0,0), 2.5]]")
def test_comed_day_ahead_replies(body):
    with suppress(LinkError):
        assert all(map(isfinite, comed_day_ahead.parse_reply(body).values()))


PUBLICATION = (
    "<Publication_MarketDocument><TimeSeries><curveType>{}</curveType><Period><timeInterval>"
    "<start>{}</start><end>{}</end></timeInterval><resolution>{}</resolution><Point><position>{}"
    "</position><price.amount>{}</price.amount></Point></Period></TimeSeries>"
    "</Publication_MarketDocument>"
)
CELLS = ["A03", NOW, LATER, "PT15M", "1", "80.5"]
PUBLICATIONS = [
    PUBLICATION.format(*CELLS[:at], odd, *CELLS[at + 1 :]).encode()
    for at in range(len(CELLS))
    for odd in ODD_TEXTS
]


@quick
@given(several(PUBLICATIONS, 10), damaged(PUBLICATION.format(*CELLS).encode()))
def test_entsoe_replies(bodies, broken):
    for body in (*bodies, broken):
        with suppress(LinkError):
            assert len(entsoe_document.read_points(body, EVENING, EVENING + DAY)) <= 97
