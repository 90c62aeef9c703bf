"""Which OCPP transactions are started again, and which car their energy is credited to."""

import pytest

from edge import topics
from edge.errors import Refusal
from edge.timeline import Now
from tests.drivers.ocpp_station import VERSIONS, is_for_a_transaction
from tests.drivers.ocpp_wallbox import STARTS, Wallbox
from tests.drivers.rig_ocpp import Gateway, linked
from tests.support.bench import Bench
from tests.support.sites import charger

pytestmark = pytest.mark.parametrize("version", VERSIONS)


def stays(gateway):
    """What the core makes of the readings: each stay's tag and kWh."""
    bench = Bench(charger(unplug_seconds=15))
    for reading in gateway.readings["garage"]:
        bench.now = Now(reading.time.timestamp(), reading.time.timestamp())
        bench.send(topics.CHARGER, "garage", reading)
    found = filter(None, [*bench.core.finished, bench.stay()])
    return [(stay.tag, round(stay.delivered_kwh, 1)) for stay in found]


@pytest.mark.parametrize("reason", ["Other", "Local", "EVDisconnected"])
async def test_a_transaction_that_a_pause_ended_is_started_again(gateway, version, reason):
    async with gateway.station(version, kind=Wallbox).online() as box:
        box.ends_a_pause = reason
        await box.charge(gateway)
        await gateway.set(box, 0)
        await box.run(gateway, 0, 40)
        assert box.state == "Finishing" and len(box.tags) == 1
        assert await box.reaches(gateway, 16)
    assert len(stays(gateway)) == 1


async def test_it_is_started_under_its_card_though_the_gateway_has_restarted(tmp_path, version):
    (tmp_path / "tags").write_text("card\n")
    gateway = Gateway(tmp_path, linked('tags_file = "tags"'))
    box = gateway.station(version, kind=Wallbox)
    box.ends_a_pause = "Other"
    async with gateway.running(), box.online():
        await box.start("card")
        await gateway.set(box, 0)
        await box.step()
    async with gateway.running(), box.online(boot=False):
        assert await box.reaches(gateway, 16)
    assert box.tags == ["card", "card"]


@pytest.mark.parametrize(("amps", "then"), [(16, "Finishing"), (16, "Preparing"), (0, "Finishing")])
async def test_one_that_the_driver_stopped_waits_for_the_next_plug_in(
    tmp_path, version, amps, then
):
    gateway = Gateway(tmp_path)
    box = gateway.station(version, kind=Wallbox)
    async with gateway.running(), box.online():
        await gateway.set(box, 0)
        await box.charge(gateway)
        await gateway.set(box, amps)
        await box.step()
        await box.stop("Local", then)
        await box.run(gateway, 16, 40)
    async with gateway.running(), box.online():
        await box.run(gateway, 16, 40)
        assert len(box.tags) == 1
        await box.become("Available")
        await box.charge(gateway)


async def test_a_drivers_stop_counts_though_it_waited_for_a_reconnection(gateway, version):
    box = gateway.station(version, kind=Wallbox)
    async with box.online():
        await box.charge(gateway)
    async with box.online(boot=False):
        await box.stop("Local", "Preparing")
        await box.run(gateway, 16, 40)
    assert len(box.asked(*STARTS)) == 1


async def test_a_drivers_stop_counts_though_its_status_comes_first(gateway, version):
    async with gateway.station(version, kind=Wallbox).online() as box:
        await box.charge(gateway)
        await box.run(gateway, 16, 40)
        await box.status("Preparing")
        await gateway.passes(box, 6, step=2)
        await box.stop("Local", "Preparing")
        await box.run(gateway, 16, 40)
    assert len(box.asked(*STARTS)) == 1


async def test_a_power_cut_does_not_end_charging_for_good(gateway, version):
    box = gateway.station(version, kind=Wallbox)
    async with box.online():
        await box.charge(gateway)
    async with box.online():
        await box.stop("PowerLoss", "Finishing")
        assert await box.reaches(gateway, 16)


async def test_the_start_tag_is_not_taken_for_a_drivers_card(tmp_path, version):
    gateway = Gateway(tmp_path, linked('start_tag = "house"'))
    async with gateway.running(), gateway.station(version, kind=Wallbox).online() as box:
        await box.charge(gateway)
        await gateway.set(box, 0)
        await box.stop("Local", **({"idTag": "HOUSE"} if box.is_old else {}))
        assert await box.reaches(gateway, 16)
    assert stays(gateway) == [(None, 0)]


@pytest.mark.parametrize("order", ["stop first", "status first", "no status"])
async def test_energy_taken_during_an_outage_goes_to_the_car_that_took_it(gateway, version, order):
    box = gateway.station(version, kind=Wallbox)
    async with box.online():
        await box.start("first")
        await box.step()
    box.wh += 20_000
    gateway.clock.skip(3 * 3600)
    async with box.online(boot=False):
        if order == "status first":
            await box.status("Available")
        box.gives_status = lambda _: order != "no status"
        await box.stop("EVDisconnected", "Available")
        await box.become("Preparing")
        await box.start("second")
        box.wh += 500
        gateway.clock.skip(1)
        await box.step()
    assert stays(gateway) == [("first", 20), ("second", 0.5)]


async def test_a_lost_stop_does_not_credit_the_next_car(gateway, version):
    box = gateway.station(version, kind=Wallbox)
    async with box.online():
        await box.start()
    box.wh, box.transaction = box.wh + 3000, None
    async with box.online(boot=False):
        await box.start()
    assert stays(gateway) == [("card", 0), ("card", 0)]


async def test_a_counter_that_moved_between_two_cars_is_credited_to_neither(gateway, version):
    async with gateway.station(version, kind=Wallbox).online() as box:
        await box.start("first")
        box.wh += 100
        await box.stop("Local", "Available")
        gateway.clock.skip(60)
        box.wh += 2000
        await box.become("Preparing")
        await box.start("second")
    assert stays(gateway) == [("first", 0.1), ("second", 0)]


@pytest.mark.parametrize("reason", ["EVDisconnected", "PowerLoss"])
async def test_a_loose_plug_or_a_reboot_does_not_end_the_stay(gateway, version, reason):
    async with gateway.station(version, kind=Wallbox).online() as box:
        await box.charge(gateway)
        if reason == "PowerLoss":
            await box.hang_up()
            await box.dial()
        await box.stop(reason, "Available")
        await box.charge(gateway)
    assert stays(gateway) == [(None, 0)]


async def test_a_status_is_asked_for_without_a_connector_too(gateway, version):
    async with gateway.station(version, kind=Wallbox).online(boot=False) as box:
        box.state, box.gives_status = "Preparing", lambda r: not r.keys() & {"connectorId", "evse"}
        assert await box.run(gateway, 0, 1000, lambda: gateway.readings["garage"])
        assert gateway.newest.plugged


async def test_a_charger_that_never_gives_a_status_is_started_read_and_paused(gateway, version):
    async with gateway.station(version, kind=Wallbox).online(boot=False) as box:
        box.gives_status = lambda _: False
        assert await box.reaches(gateway, 16)
        await box.run(gateway, 16, 10)
        assert (gateway.newest.plugged, gateway.newest.amps) == (True, (16,))
        await gateway.set(box, 0)
        await box.run(gateway, 0, 40)
        assert (gateway.newest.plugged, gateway.newest.amps) == (True, (0,))
        assert len(box.asked(*STARTS)) == 1


@pytest.mark.parametrize("is_ledger_kept", [True, False])
async def test_a_transaction_is_known_after_a_restart(tmp_path, version, is_ledger_kept):
    gateway = Gateway(tmp_path, linked("tx_profile = true"))
    box = gateway.station(version, kind=Wallbox, takes=is_for_a_transaction)
    async with gateway.running(), box.online():
        await box.start()
    if not is_ledger_kept:
        (gateway.site.general.state_dir / "ocpp.json").unlink()
    async with gateway.running(), box.online(boot=False):
        assert await box.reaches(gateway, 10)
        await box.step()
        assert gateway.newest.tag == ("card" if is_ledger_kept else None)


@pytest.mark.parametrize("action", ["stop", "unlock", "reset"])
async def test_a_command_ends_charging_until_the_next_plug_in(gateway, version, action):
    async with gateway.station(version, kind=Wallbox).online() as box:
        await box.charge(gateway)
        assert await gateway.outcome_of(action) == "accepted"
        await box.step()
        await box.hang_up()
        await box.dial()
        await box.become("Available")  # As some say while they boot.
        await box.become("Preparing")
        await box.run(gateway, 16, 40)
        assert not box.transaction
        await box.become("Available")
        await box.charge(gateway)


async def test_a_command_may_be_refused_or_unanswered(gateway, version):
    assert await gateway.outcome_of("unlock") == "unanswered"
    async with gateway.station(version, kind=Wallbox).online() as box:
        await box.become("Available")
        assert await gateway.outcome_of("stop") == "refused"
        box.unsupported, box.ends_a_pause = {"Reset"}, "Other"
        await box.charge(gateway)
        assert await gateway.outcome_of("reset") == "refused"
        assert await box.reaches(gateway, 0) and not await box.run(gateway, 0, 5)
        assert await box.reaches(gateway, 16)


async def test_an_old_or_repeated_command_is_ignored(gateway, version):
    async with gateway.station(version).online() as station:
        assert await gateway.outcome_of("reset") == "accepted"
        for age, words in ((0, "taken before"), (5, "started"), (31, "31 s"), (-31, "31 s")):
            with pytest.raises(Refusal, match=words):
                gateway.send("reset", age)
        await station.call("Heartbeat", {})
        assert len(station.asked("Reset")) == 1


async def test_two_connectors_keep_their_own_transactions_across_a_restart(tmp_path, version):
    async def begin(number):
        if station.is_old:
            start = {"connectorId": number, "idTag": "x", "meterStart": 1}
            return (await station.call("StartTransaction", start))["transactionId"]
        await station.event({"transactionId": f"t{number}"}, "Started", evse={"id": number})
        return f"t{number}"

    async def sample(transaction, amps):
        values = [{"sampledValue": [{"measurand": "Current.Import", "value": amps}]}]
        if station.is_old:
            await station.call("MeterValues", {"transactionId": transaction, "meterValue": values})
        else:
            fields = {"eventType": "Updated", "transactionInfo": {"transactionId": transaction}}
            await station.call("TransactionEvent", fields | {"meterValue": values})

    gateway = Gateway(tmp_path, linked(""), linked('identity = "garage", connector = 2', "drive"))
    station = gateway.station(version)
    async with gateway.running(), station.online():
        first, second = await begin(1), await begin(2)
    async with gateway.running(), station.online(boot=False):
        await sample(second, 8)
        await sample(first, 13)
    assert [readings[-1].amps for readings in gateway.readings.values()] == [(13,), (8,)]
