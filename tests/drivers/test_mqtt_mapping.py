"""Tables, payloads and ages, with no broker."""

import json

import pytest

from edge.bus import Bus
from edge.devices.adapter import Context
from edge.devices.drivers import create_adapter, entries
from edge.devices.json_path import check_path, extract
from edge.devices.mapped.values import Unknown
from edge.devices.mqtt.mapping import Mapping
from edge.devices.mqtt.mirror import Mirror
from edge.devices.mqtt.template import templates
from edge.errors import InputError
from edge.runtime.clock import SteppedClock
from edge.site.devices import Charger, Meter
from edge.site.links.mqtt import MqttLink
from edge.site.services import Mqtt
from tests.support.sites import BATTERY, EVENING, GRID, charger, make_site

POWER = 'power = { topic = "p", unit = "W" }'
TWO_MODES = [f'mqtt.{key} = {{ topic = "m", payload = "1" }}' for key in ("self_consume", "hold")]


def meter(*keys):
    return f'{GRID}driver = "mqtt"\n[meters.mqtt]\n' + "\n".join(keys)


def idle_bus():
    return Bus("home", Mqtt(url="mqtt://127.0.0.1"), "test")


def battery(*keys):
    fields = POWER, 'soc = { topic = "c", unit = "%" }'
    return BATTERY + 'driver = "mqtt"\n' + "\n".join((*keys, *(f"mqtt.{f}" for f in fields)))


def templated(link):
    if (kind := templates()[link.template].kind) == "meter":
        return Mapping(Meter(id="x", role="grid", mqtt=link), kind)
    return Mapping(Charger(id="x", max_amps=16, mqtt=link, car_mqtt=link), kind)


class Watched:
    def __init__(self, *keys):
        self.bus, self.clock = idle_bus(), SteppedClock(EVENING)
        mapping = Mapping(make_site(meter(*keys)).meters[0], "meter")
        self.mirror = Mirror(mapping, 30, self.bus, self.clock)

    def hear(self, topic, value, retained=False):
        payload = value if isinstance(value, bytes) else json.dumps(value).encode()
        self.bus.raw.receive(topic, payload, retained)

    @property
    def power(self):
        return self.mirror.value("power")


@pytest.mark.parametrize(
    ("path", "found"),
    [("a.b[0].c", 1), ("em:0.total", 0), ("a.b[-1].c", 1), ("a.b[1]", None), ("a[0]", None)],
)
def test_a_path_finds_its_value_or_none(path, found):
    assert extract({"a": {"b": [{"c": 1}]}, "em:0": {"total": 0}}, path) == found


@pytest.mark.parametrize("path", ["a..b", ".a", "a.", "a[", "a[x]", "a[0]b"])
def test_a_malformed_path_is_refused(path):
    with pytest.raises(ValueError, match="not a JSON path"):
        check_path(path)


@pytest.mark.parametrize("name", templates())
def test_each_template_is_complete_and_keeps_the_users_topic_as_text(name):
    topic = 'a/{channel}/{0}/\\1/"$x'
    mapping = templated(MqttLink(template=name, topic=topic))
    assert all(topic in source.field.topic for source in mapping.sources)


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        (GRID + 'driver = "mqtt"', "the table is missing"),
        (meter(), 'a meter needs "power"'),
        (meter('template = "shely-em"'), 'did you mean "shelly-em"'),
        (meter('template = "go-e"'), "no meter template"),
        (meter('template = "tasmota"', "channel = 1"), "has no channels"),
        (meter('template = "tasmota"', 'topic = "a/#"'), "without \\+ or #"),
        (meter('power = { topic = "a\\nb", unit = "W" }'), "printable"),
        (meter('power = { topic = "p" }'), 'must be "W" or "kW"'),
        (meter('power = { topic = "p", unit = "W", path = "a..b" }'), "not a JSON path"),
        (meter('power = { topic = "p", unit = "W", pth = "a" }'), 'did you mean "path"'),
        (meter('power = { topic = "p", unit = "W", scale = 0 }'), "other than 0"),
        (meter(POWER, 'set = { topic = "s" }'), "means nothing for a meter"),
        (meter(POWER, 'ask = { topic = "p", payload = "1" }'), "both read and written"),
        (battery(), 'needs "set"; if it takes no power, set its control to "modes"'),
        (battery('control = "modes"', *TWO_MODES), "set may_charge_from_grid = false"),
        (battery('control = "read_only"', *TWO_MODES), "means nothing for a read-only battery"),
        (
            charger(driver='"mqtt"', phases=3, switch_phases="true", mqtt='{template="openevse"}'),
            'switch_phases needs "one_phase"',
        ),
        (charger(driver='"mqtt"', mqtt='{ template = "go-e" }'), "needs the device's topic"),
        (
            charger(driver='"mqtt"', count=2, mqtt='{ template = "go-e", topic = "g" }'),
            "already commands charger garage-1",
        ),
    ],
)
def test_a_table_that_cannot_work_is_refused_in_one_line(tables, complaint):
    with pytest.raises(InputError, match=complaint) as raised:
        site = make_site(tables)
        context = Context(site, idle_bus(), SteppedClock(EVENING))
        for entry in entries(site):
            create_adapter(entry, "mqtt", context)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    "payload",
    [b"", b"nan", b"1e999", b"9" * 400, b"true", b"null", b"{}", b"\xff", b"[" * 9999, b"1e12"],
    ids=range(10),
)
def test_an_unusable_payload_is_neither_zero_nor_the_value_before(payload):
    device = Watched(POWER)
    device.hear("p", "1500")
    assert device.power == 1.5
    device.hear("p", payload)
    assert device.power is None


def test_a_value_expires_though_the_device_says_other_things():
    device = Watched('power = { topic = "p", path = "w", unit = "W" }', 'online = { topic = "o" }')
    device.hear("p", {"w": 1000})
    device.clock.skip(20)
    device.hear("p", {"volts": 230})
    assert device.mirror.samples("power") == [(1, 0)]
    device.clock.skip(11)
    device.hear("o", True)
    with pytest.raises(Unknown, match="silent for over 30 s"):
        device.mirror.samples("power")


def test_a_retained_value_counts_only_on_change_and_while_the_heart_beats():
    periodic = Watched(POWER, 'heartbeats = ["beat"]')
    held = Watched(POWER, 'heartbeats = ["beat"]', 'online = { topic = "o" }', "on_change = true")
    for device in (periodic, held):
        for topic, value in (("p", 1000), ("beat", 1), ("o", True)):
            device.hear(topic, value, retained=True)
        assert device.power is None
        device.hear("beat", 2)
    assert (periodic.power, held.power) == (None, 1)
    held.clock.skip(31)
    assert held.power is None


def test_a_last_will_vouches_for_a_quiet_device_until_it_fires_or_we_reconnect():
    device = Watched(POWER, 'online = { topic = "o" }', "on_change = true")
    device.hear("o", b"Online", retained=True)
    device.hear("p", 1000)
    device.clock.skip(3600)
    assert device.power == 1
    device.hear("o", b"Offline")
    assert device.power is None
    device.hear("o", b"Online")
    device.bus.raw.restart()
    assert device.power is None
