"""Templates, probes and parting commands, on a real broker with the shipped access list."""

import asyncio
from datetime import datetime

import pytest

from edge.bus import Bus
from edge.devices.adapter import Context
from edge.devices.mqtt.mapped import MqttCharger, MqttMeter
from edge.devices.mqtt.reporter import PROBE_SECONDS
from edge.errors import LinkError
from edge.gateway.broker import serving
from edge.gateway.supervisor import supervised
from edge.runtime.clock import SteppedClock
from tests.drivers.foreign import drivers_of, foreigner
from tests.drivers.rig import driven
from tests.drivers.rig_mqtt import GoE, HandMadeBattery
from tests.support.live import until
from tests.support.servers import Mosquitto
from tests.support.sites import EVENING, GRID, charger, make_site

READINGS = "telemetry/grid/main"
EM = {"a_act_power": 460, "b_act_power": -2300, "c_act_power": 0}
EM |= {"a_current": 2, "b_current": 10, "c_current": 0}
SHELLY_ASK = ("devices/main/command", "status_update")
# The table, what the device must be asked, what it says, and what that means.
METERS = {
    "shelly-em": (
        "channel = 1, reverse = true",
        None,
        {"shellies/main/emeter/0/power": 7, "shellies/main/emeter/1/power": "-1500.25"},
        {"power_kw": 1.50025},
    ),
    "shelly-3em": (
        "reverse = false",
        None,
        {f"shellies/main/emeter/{n}/power": watts for n, watts in enumerate([460, -2300, 0])}
        | {f"shellies/main/emeter/{n}/current": amps for n, amps in enumerate([2, 10, 0])},
        {"power_kw": -1.84, "amps": [2, -10, 0]},
    ),
    "shelly-pro-em": (
        "channel = 1",
        SHELLY_ASK,
        {"devices/main/status": {"em1:1": {"id": 1, "act_power": 690, "current": 3}}},
        {"power_kw": 0.69, "amps": [3]},
    ),
    "shelly-pro-3em": (
        "reverse = false",
        SHELLY_ASK,
        {"devices/main/status": {"em:0": EM}},
        {"power_kw": -1.84, "amps": [2, -10, 0]},
    ),
    "tasmota": (
        'topic = "main"',
        ("cmnd/main/Status", "10"),
        {"stat/main/STATUS10": {"StatusSNS": {"ENERGY": {"Power": 920, "Current": 4}}}},
        {"power_kw": 0.92, "amps": [4]},
    ),
}


def meter(template, keys="reverse = false"):
    return f'{GRID}driver = "mqtt"\nmqtt = {{ template = "{template}", {keys} }}\n'


def to_probe(driver, tables, mosquitto):
    site, clock = make_site(tables, mosquitto.table), SteppedClock(EVENING)
    context = Context(site, Bus(site.name, site.mqtt, "check"), clock)
    return driver((*site.meters, *site.chargers)[0], context), clock


@pytest.mark.parametrize("template", METERS)
async def test_a_meter_template_reads_its_devices_payloads(template, tmp_path, mosquitto):
    keys, ask, payloads, meaning = METERS[template]
    async with (
        foreigner(mosquitto, "main", "#") as device,
        drivers_of(meter(template, keys), tmp_path, mosquitto) as site,
    ):
        await site.ticks_until(lambda: ask is None or ask in device.heard)
        for topic, payload in payloads.items():
            await device.say(topic, payload)
        await site.other.expect(READINGS, **meaning)


async def test_a_retained_or_quiet_meter_is_never_reported_as_new(tmp_path, mosquitto):
    async with foreigner(mosquitto, "main") as device:
        await device.say("shellies/main/emeter/0/power", 9000, retain=True)
        async with drivers_of(meter("shelly-em"), tmp_path, mosquitto) as site:
            await site.ticks(5)
            await device.say("shellies/main/emeter/0/power", 1000)
            reading = await site.other.expect(READINGS, power_kw=1)
            assert datetime.fromisoformat(reading["time"]).timestamp() == site.clock.utc
            await site.ticks(10, 5)
            assert site.other.all(READINGS) == [reading]


async def test_teslamate_gives_the_charge_of_a_car_that_is_plugged_in(tmp_path):
    tables, car = charger(car_mqtt='{ template = "teslamate" }'), "teslamate/cars/1"
    with Mosquitto(tmp_path, users=("gateway", "teslamate")) as mosquitto:
        async with foreigner(mosquitto, "teslamate") as logger:
            for key, value in {"battery_level": 40, "display_name": "Élan"}.items():
                await logger.say(f"{car}/{key}", value, retain=True)
            async with drivers_of(tables, tmp_path, mosquitto) as site:
                await logger.say(f"{car}/plugged_in", False)
                await site.ticks(5, 30)
                await logger.say(f"{car}/battery_level", 38)
                await logger.say(f"{car}/plugged_in", True)
                reading = await site.other.expect("telemetry/car/garage", soc=0.38, vehicle="Élan")
                assert site.other.all("telemetry/car/garage")[0] == reading


async def test_a_probe_reads_a_charger_and_commands_nothing(tmp_path, mosquitto):
    async with GoE.rig(tmp_path, mosquitto) as device:
        await device.show(True, 16)
        reading = await to_probe(MqttCharger, device.tables, mosquitto)[0].probe()
    assert (reading.amps, reading.power_kw, reading.energy_kwh) == ((16,), 4, 120.5)
    assert device.writes == 0


@pytest.mark.parametrize(
    ("topic", "payload", "cause"),
    [
        ("stat/main/other", 1, "nothing was heard"),
        ("tele/main/LWT", "Offline", "says that it is offline"),
        ("stat/main/STATUS10", {"StatusSNS": {}}, "has no StatusSNS.ENERGY.Power"),
        ("stat/main/STATUS10", {"StatusSNS": {"ENERGY": {"Power": 1}}}, "only a retained value"),
    ],
)
async def test_a_probe_says_why_it_has_no_reading(topic, payload, cause, mosquitto):
    driver, clock = to_probe(MqttMeter, meter("tasmota"), mosquitto)
    async with foreigner(mosquitto, "main", "cmnd/#") as device:
        await device.say(topic, payload, retain=True)
        probe = asyncio.create_task(driver.probe())
        await until(lambda: device.heard)
        await device.say("stat/main/other", 1)
        await clock.advance(PROBE_SECONDS)
        with pytest.raises(LinkError, match=cause):
            await probe


async def test_a_probe_says_that_the_broker_is_down(mosquitto):
    mosquitto.stop()
    with pytest.raises(LinkError, match=mosquitto.url):
        await to_probe(MqttMeter, meter("tasmota"), mosquitto)[0].probe()


async def test_a_driver_that_stops_leaves_a_charger_at_its_safe_current(tmp_path, mosquitto):
    async with GoE.rig(tmp_path, mosquitto) as device:
        async with drivers_of(device.tables, tmp_path, mosquitto) as site:
            await site.command("setpoint/charger/garage", amps=20.9)
            await until(lambda: device.level == 20)
        await until(lambda: device.level == 6)


async def test_a_batterys_own_timer_is_renewed_and_never_outlasts_the_setpoint(tmp_path, mosquitto):
    async with driven(HandMadeBattery.rig, tmp_path, mosquitto) as site:
        await site.command("setpoint/battery/battery", 90, power_kw=2)
        await until(lambda: site.device.seconds == 90)
        await site.clock.advance(30)
        await until(lambda: site.device.seconds == 60)


async def test_a_foreign_device_cannot_reach_another(mosquitto):
    others = ["devices/garage/claim/set", "go-eCharger/garage/frc/set", "cmnd/garage/Status"]
    async with (
        foreigner(mosquitto, "garage", "#") as victim,
        foreigner(mosquitto, "main") as neighbour,
    ):
        for topic in others:
            await neighbour.say(topic, 1)
        await victim.say("devices/garage/last", 1)
        assert await until(lambda: victim.heard) == [("devices/garage/last", "1")]


async def test_the_embedded_broker_also_marks_what_is_retained():
    async with serving(make_site(broker_port=0)) as broker:
        heard, device, bus = [], Bus("home", broker, "device"), Bus("home", broker, "driver")
        bus.raw.subscribe("meter/+", lambda *message: heard.append(message))
        async with supervised({"device": device.run}):
            await until(device.connected.is_set)
            device.publish_raw("meter/power", b"1", retain=True)
            await device.sync()
            async with supervised({"driver": bus.run}):
                await until(lambda: heard and bus.connected.is_set())
                device.publish_raw("meter/power", b"2", retain=True)
                await until(lambda: heard[-1][1] == b"2")
    assert set(heard) == {("meter/power", b"1", True), ("meter/power", b"2", False)}


class SwitchingGoE(GoE):
    tables = GoE.tables + "phases = 3\nswitch_phases = true\n"

    def obey(self, key, payload):
        self.was_under_load = getattr(self, "was_under_load", False)
        self.was_under_load |= key == "psm/set" and self.shown[1] > 0
        super().obey(key, payload)


async def test_a_go_e_switches_its_phases_and_never_under_load(tmp_path, mosquitto):
    async with driven(SwitchingGoE.rig, tmp_path, mosquitto) as site:
        box = site.device
        await box.show(True, 0)
        await site.reports("telemetry/charger/garage", plugged=True)
        await site.command("setpoint/charger/garage", amps=10, phases=3)
        await until(lambda: (box.keys["psm"], box.level) == (2, 10))
        await box.show(True, 10)
        await site.reports("telemetry/charger/garage", amps=[10, 0, 0])
        await site.command("setpoint/charger/garage", amps=8, phases=1)
        await until(lambda: box.level == 0)
        await box.show(True, 0)
        await site.ticks_until(lambda: (box.keys["psm"], box.level) == (1, 8))
        box.keys["psm"] = 0
        await box.echo()
        await site.ticks_until(lambda: box.keys["psm"] == 1)
    assert not box.was_under_load
