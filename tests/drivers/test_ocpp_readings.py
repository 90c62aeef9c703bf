"""What an OCPP charger says becomes readings, and its transactions survive restarts."""

import json
import re

import pytest

from edge.devices.ocpp.sampled_values import CURRENT, ENERGY, POWER, Unusable, read_value
from edge.devices.ocpp.samples import sample_of
from tests.drivers.ocpp_station import VERSIONS
from tests.drivers.rig_ocpp import Gateway, linked
from tests.support.live import until
from tests.support.sites import EVENING, charger, iso, make_site

both = pytest.mark.parametrize("version", VERSIONS)


def value(measurand, amount, **fields):
    return {"measurand": measurand, "value": amount} | fields


async def start(station, meter=0):
    fields = {"connectorId": 1, "idTag": "x", "meterStart": meter, "timestamp": iso(1e9)}
    return (await station.call("StartTransaction", fields))["transactionId"]


async def test_transaction_ids_are_unique_and_stored_across_restarts(tmp_path):
    gateway, ids = Gateway(tmp_path), []
    for meters in ([0, 5], [5, 9]):
        async with gateway.running(), gateway.station("1.6").online() as station:
            ids += [await start(station, meter) for meter in meters]
    assert ids[0] < ids[1] == ids[2] < ids[3]
    file = gateway.site.general.state_dir / "ocpp.json"
    assert json.loads(file.read_text())["version"] == 1
    file.write_text("{")
    gateway.clock.skip(60)
    async with gateway.running(), gateway.station("1.6").online() as station:
        assert await start(station) > ids[3]
        assert await station.call("StopTransaction", {"transactionId": 12345}) == {}


@both
async def test_either_side_may_restart_during_a_transaction(tmp_path, version):
    gateway = Gateway(tmp_path)
    station = gateway.station(version)
    async with gateway.running(), station.online():
        await station.show(True, 16)
    gateway.readings["garage"].clear()
    async with gateway.running():
        async with station.online(boot=False):
            await gateway.set(station, 10)
            await gateway.passes(station, 5)
            await until(lambda: gateway.readings["garage"])
            assert gateway.readings["garage"][0].amps == (16,)
        station.profiles.clear()
        async with station.online():
            await until(lambda: station.limit() == 10)
    assert "transactionId" not in str(station.asked("SetChargingProfile"))


@both
async def test_odd_messages_give_what_is_usable_and_keep_the_connection(gateway, version, caplog):
    async with gateway.station(version).online() as station:
        await station.status("Charging")
        for frame in ("", "{}", "[2]", "[9, 1]", b"\xff", '[3, ["x"], {}]', "[" * 5000):
            await station.socket.send(frame)
        for action in ("MeterValues", "StatusNotification", "TransactionEvent", "Authorize"):
            for payload in (None, {"connectorId": [], "evse": 3, "meterValue": [1, {}]}):
                await station.call(action, payload)
        assert await station.call("Unheard", {}) == "NotImplemented"
        assert await station.call("DataTransfer", {"vendorId": "x"}) == {
            "status": "UnknownVendorId"
        }
        values = [value(POWER, ""), value(CURRENT, 12), value(ENERGY, 1500), value("SoC", 40)]
        await station.meter(values, timestamp="0000-00-00T25:00")
        reading = gateway.newest
        assert (reading.amps, reading.power_kw) == ((12,), 3)
        assert (reading.energy_kwh, reading.soc) == (1.5, 0.4)
    assert "Traceback" not in caplog.text


@pytest.mark.parametrize(
    ("values", "flow", "energy_kwh"),
    [
        ([{"value": "2500"}], None, 2.5),
        ([value(ENERGY, "2.5", unit="kWh")], None, 2.5),
        ([value(ENERGY, 25, unitOfMeasure={"unit": "Wh", "multiplier": 2})], None, 2.5),
        ([value(POWER, "7.5", unit="kW")], ((10, 10, 10), 7.5), None),
        ([value(POWER, 2500), value(CURRENT, 10)], ((10, 0, 0), 2.5), None),
        ([value(CURRENT, 48)], ((16, 16, 16), 12), None),
        ([value(CURRENT, 8, phase="L2"), value(CURRENT, 8, phase="N")], ((0, 8, 0), 2), None),
        ([value(POWER, 500, phase=f"L{n}-N") for n in (1, 2, 3)], ((2, 2, 2), 1.5), None),
        ([value(POWER, 4000, context="Transaction.End")], None, None),
        ([value(ENERGY, 4369), value(ENERGY, 12, context="Transaction.Begin")], None, 4.369),
        ([value("current.import.L2", "8,5")], ((0, 8.5, 0), 2.125), None),
        ([value(CURRENT, "8000", unit="mA", phase="l1n")], ((8, 0, 0), 2), None),
        ([value(POWER, "7.5 kW"), value(ENERGY, 2, unitOfMeasure="kWh")], ((10,) * 3, 7.5), 2),
        ([value(POWER, 4, unit="kW"), value(CURRENT, 16, phase="N")], ((16, 0, 0), 4), None),
        ([value(POWER, 2.5), value(CURRENT, 10, phase="L1")], ((10, 0, 0), 2.5), None),
    ],
)
def test_units_and_phases_are_made_plain(values, flow, energy_kwh):
    three_phase = make_site(charger(phases=3)).chargers[0]
    sample = sample_of(map(read_value, values), "periodic", three_phase, 3)
    assert (sample.flow, sample.energy_kwh) == (flow, energy_kwh)


@pytest.mark.parametrize(
    "fields",
    [{"value": "NaN"}, {"value": "7,400"}, {"value": "-9000"}, {"unit": "VA"}, {"phase": "L1-L2"}],
)
def test_a_value_whose_meaning_is_not_clear_is_refused(fields):
    with pytest.raises(Unusable):
        read_value(value(POWER, "7400") | fields)


async def test_a_sample_may_lack_its_brackets_or_come_in_parts(gateway):
    async with gateway.station("1.6").online() as station:
        await station.status("Charging")
        for part in (value(CURRENT, "10"), value(POWER, "2400")):
            sample = {"timestamp": iso(gateway.clock.utc), "sampledValue": part}
            await station.call("MeterValues", {"connectorId": "1", "meterValue": sample})
        assert (gateway.newest.amps, gateway.newest.power_kw) == ((10,), 2.4)


@both
async def test_what_is_dropped_is_counted(gateway, version, caplog):
    async with gateway.station(version).online() as station:
        for _ in range(12):
            await station.meter([value(POWER, 5, unit="VA"), value("Voltage", "")])
        await station.meter([value(POWER, 5)], timestamp=iso(gateway.clock.utc - 900))
    assert gateway.refused == {f"garage: unusable {POWER} values": 12, "garage: old samples": 1}
    assert re.findall(r"garage: (.*) dropped so far: (\d+)", caplog.text) == [
        (f"unusable {POWER} values", "1"),
        (f"unusable {POWER} values", "10"),
        ("old samples", "1"),
    ]


@both
async def test_clock_aligned_samples_count_only_where_there_are_no_others(gateway, version):
    aligned = [value(name, 1000, context="Sample.Clock") for name in (POWER, ENERGY)]
    async with gateway.station(version).online() as station:
        await station.status("Charging")
        await station.meter([value(POWER, 4000), value(ENERGY, 5000)])
        gateway.clock.skip(5)
        await station.meter(aligned)
        assert (gateway.newest.power_kw, gateway.newest.energy_kwh) == (4, 5)
        gateway.clock.skip(80)
        await station.meter(aligned)
        assert (gateway.newest.power_kw, gateway.newest.energy_kwh) == (1, 1)


@pytest.mark.parametrize("connector", [0, 1])
async def test_a_fault_code_is_reported_until_it_is_gone(gateway, connector):
    async with gateway.station("1.6").online() as station:
        await station.status("Available")
        status = {"connectorId": connector, "status": "Faulted", "errorCode": "GroundFailure"}
        await station.call("StatusNotification", status | {"vendorErrorCode": "E7"})
        assert gateway.newest.fault == "GroundFailure (E7)"
        await station.status("Available", connector)
        assert gateway.newest.fault is None


async def test_a_problem_in_a_component_is_a_fault_until_it_is_gone(gateway):
    event = {"component": {"name": "RCD"}, "variable": {"name": "Tripped"}, "techCode": "E7"}
    async with gateway.station("2.0.1").online() as station:
        await station.status("Available")
        for actual, fault in (("true", "RCD Tripped (E7)"), ("false", None)):
            await station.call("NotifyEvent", {"eventData": [event | {"actualValue": actual}]})
            assert gateway.newest.fault == fault
        status = {"evseId": 1, "connectorId": 1, "connectorStatus": "Faulted"}
        await station.call("StatusNotification", status)
        assert gateway.newest.fault == "Faulted"


@both
@pytest.mark.parametrize(
    ("keys", "sampled"),
    [
        ("", f"Voltage,{CURRENT}.L1,{ENERGY},{POWER}"),
        (f'measurands = ["{POWER}"]', POWER),
        ("measurands = []", f"Voltage, {CURRENT}.L1"),
    ],
)
async def test_an_installers_measurands_stay_unless_others_are_forced(
    tmp_path, version, keys, sampled
):
    gateway = Gateway(tmp_path, linked(keys))
    station = gateway.station(version, TxUpdatedMeasurands=f"Voltage, {CURRENT}.L1")
    async with gateway.running(), station.online():
        await gateway.passes(station, 5)
    assert station.settings["TxUpdatedMeasurands"] == sampled


@both
async def test_an_idle_charger_keeps_reporting_until_it_is_gone(gateway, version):
    readings = gateway.readings["garage"]
    async with gateway.station(version).online() as station:
        await station.status("SuspendedEVSE")
        await gateway.passes(station, 120, step=20)
    assert (gateway.newest.time.timestamp(), gateway.newest.power_kw) == (gateway.clock.utc, 0)
    count = len(readings)
    await gateway.clock.advance(20)
    assert len(readings) == count


@both
async def test_old_power_is_never_reported_as_new(gateway, version):
    async with gateway.station(version).online() as station:
        await station.status("Charging")
        for _ in range(2):
            await station.meter([value(POWER, 4000)])
        for age in (900, 890, 880):
            await station.meter([value(POWER, 7000)], timestamp=iso(gateway.clock.utc - age))
        await gateway.passes(station, 100, step=20)
    assert [reading.power_kw for reading in gateway.readings["garage"]] == [4]


async def test_a_charger_that_counts_only_energy_still_gives_power(gateway):
    async with gateway.station("1.6").online() as station:
        await station.status("Charging")
        await station.meter([value(ENERGY, 1000)])
        gateway.clock.skip(36)
        await station.meter([value(ENERGY, 1040)])
        assert gateway.newest.power_kw == 4


async def test_transaction_events_carry_samples_and_end_with_the_car_leaving(gateway):
    async with gateway.station("2.0.1").online() as station:
        await station.event({"chargingState": "Charging"}, "Started", evse={"id": 1})
        sample = {"timestamp": iso(gateway.clock.utc), "sampledValue": [value(POWER, 2000)]}
        await station.event({}, meterValue=[sample])
        await station.event({"chargingState": "Idle"}, offline=True)
        assert gateway.newest.power_kw == 2
        await station.event({"stoppedReason": "EVDisconnected"}, "Ended")
        assert (gateway.newest.plugged, gateway.newest.power_kw) == (False, 0)


@both
async def test_sampling_is_arranged_with_the_measurands_that_the_charger_has(gateway, version):
    async with gateway.station(version, TxUpdatedInterval="900").online() as station:
        await gateway.passes(station, 5)
        assert station.settings == {
            "TxUpdatedInterval": "10",
            "TxUpdatedMeasurands": f"{ENERGY},{POWER},{CURRENT}",
        }


async def test_events_that_name_no_evse_are_still_placed_after_a_reconnection(gateway):
    station = gateway.station("2.0.1")
    async with station.online():
        await station.begin()
    async with station.online(boot=False):
        sample = {"timestamp": iso(gateway.clock.utc), "sampledValue": [value(POWER, 2000)]}
        await station.event({"chargingState": "Charging"}, meterValue=[sample])
        assert [reading.power_kw for reading in gateway.readings["garage"]] == [2]


@both
async def test_a_charger_whose_clock_has_stopped_is_still_read(tmp_path, version):
    async with Gateway(tmp_path).running() as gateway:
        station = gateway.station(version)
        station.now = lambda: EVENING - 86400
        async with station.online():
            await station.begin()
            for amps in (10, 12, 14):
                await station.show(True, amps)
                await gateway.passes(station, 10)
            await until(lambda: gateway.newest.amps == (14,))
