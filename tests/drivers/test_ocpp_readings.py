"""What an OCPP charger says becomes readings, and its transactions survive restarts."""

import json

import pytest

from edge.devices.ocpp.samples import CURRENT, ENERGY, POWER, read_sample
from tests.drivers.ocpp_station import VERSIONS
from tests.drivers.rig_ocpp import Gateway
from tests.support.live import until
from tests.support.sites import charger, iso, make_site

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
        ([value(POWER, 4000, context="Transaction.End"), value(CURRENT, "NaN")], None, None),
    ],
)
def test_units_and_phases_are_made_plain(values, flow, energy_kwh):
    sample = read_sample(values, make_site(charger(phases=3)).chargers[0])
    assert (sample.flow, sample.energy_kwh) == (flow, energy_kwh)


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
