import pytest

from edge import topics
from edge.controllers.core import persistence
from edge.errors import Refusal
from edge.messages import Request
from edge.timeline import DAY, HOUR, stamp
from tests.support.bench import Bench
from tests.support.sites import CHEAP_NIGHTS, EVENING, MARKET, charger

ROUTINE = '[{departure = "07:00", energy_kwh = 16}]'


def test_a_car_with_no_request_and_no_routine_charges():
    bench = Bench(CHEAP_NIGHTS, charger())
    bench.car()
    assert bench.amps() == 32


def test_a_car_with_no_request_follows_the_weekly_routine():
    bench = Bench(CHEAP_NIGHTS, charger(routine=ROUTINE))
    bench.car()
    amps = bench.run(13)
    assert sum(amps[:300]) == sum(amps[720:]) == 0
    assert bench.stay().delivered_kwh == pytest.approx(16, abs=0.15)


def test_a_drivers_command_takes_effect_at_once_and_keeps_the_rest_of_the_request():
    bench = Bench(CHEAP_NIGHTS, charger(routine=ROUTINE))
    bench.car()
    for mode, amps in [("now", 32), ("off", 0), ("now", 32), ("smart", 0)]:
        bench.wait(1)
        bench.request(mode)
        assert bench.amps() == amps
    bench.request(hours=2.1)
    assert bench.amps() == 32
    assert bench.stay().request.energy_kwh == 16


def test_a_request_waits_for_the_car_and_ends_when_it_leaves():
    bench = Bench(charger())
    bench.request("off")
    bench.car()
    assert bench.amps() == 0
    bench.car(plugged=False)
    bench.car()
    assert bench.amps() == 32


def test_a_retained_request_that_comes_again_does_not_undo_a_later_one():
    bench = Bench(charger())
    bench.car()
    first = Request(stamp(EVENING - 5), "now")
    bench.send(topics.REQUEST, "garage", first)
    bench.request("off")
    with pytest.raises(Refusal):
        bench.send(topics.REQUEST, "garage", first)
    assert bench.amps() == 0


def test_energy_is_what_was_measured_and_not_what_was_offered():
    bench = Bench(charger())
    for _ in range(61):
        bench.car(8)
        assert bench.amps() == 32
        bench.wait(60)
    assert bench.stay().delivered_kwh == pytest.approx(2)


@pytest.mark.parametrize(
    ("counters", "kwh"),
    [
        ([100, 100.1, 100.3], 0.3),
        ([100, 100.1, 0, 0.1], 0.3),
        ([100, 100.1, 9000, 9000.1], 0.3),
        ([100, None, None, 100.25], 0.25),
    ],
)
def test_a_counter_that_resets_jumps_or_skips_adds_no_false_energy(counters, kwh):
    bench = Bench(charger())
    for counter in counters:
        bench.car(24, energy_kwh=counter)
        bench.wait(60)
    assert bench.stay().delivered_kwh == pytest.approx(kwh)


def test_a_jump_of_the_clock_adds_no_energy():
    bench = Bench(charger())
    bench.car(32)
    bench.now = bench.now._replace(utc=EVENING + 30 * DAY)
    bench.car(32)
    assert bench.stay().delivered_kwh == 0


def test_charging_stops_at_the_target_state_of_charge():
    bench = Bench(charger())
    bench.car(soc=0.5)
    bench.request("now", target_soc=0.8)
    assert bench.core.loadpoints["garage"].remaining_kwh() == pytest.approx(0.3 * 60 / 0.9)
    bench.car(32, soc=0.8)
    assert bench.decide()["garage"][:2] == (0, "the request is met")


@pytest.mark.parametrize("failure", [None, 0.0])
def test_a_state_of_charge_that_fails_is_carried_on_in_kwh_and_never_read_as_empty(failure):
    bench = Bench(charger())
    bench.car(soc=0.5, energy_kwh=0)
    bench.request("now", target_soc=0.8)
    bench.wait(60)
    bench.car(soc=failure, energy_kwh=1)
    assert bench.core.loadpoints["garage"].remaining_kwh() == pytest.approx(19)


def test_an_unknown_state_of_charge_is_a_stated_guess():
    bench = Bench(charger())
    bench.car()
    bench.request(hours=10, target_soc=0.7)
    assert bench.core.loadpoints["garage"].remaining_kwh() == pytest.approx(30)
    assert "soc/garage" in bench.alerts()


def test_a_request_that_cannot_be_met_charges_flat_out_and_states_the_shortfall():
    bench = Bench(CHEAP_NIGHTS, charger())
    bench.car()
    bench.request(hours=2, energy_kwh=20)
    assert bench.amps() == 32
    assert bench.alerts()["shortfall/garage"] == "the car at garage will leave 4.0 kWh short"


def test_the_car_is_ready_even_if_no_price_ever_comes():
    bench = Bench(MARKET, charger())
    bench.car()
    bench.request(hours=5, energy_kwh=16)
    bench.run(5)
    assert bench.stay().delivered_kwh >= 16 - 1e-3
    assert "prices" in bench.alerts()


def test_a_failed_strategy_leaves_the_last_plan_and_a_new_car_charges():
    bench = Bench(CHEAP_NIGHTS, charger(routine=ROUTINE), charger("drive", routine=ROUTINE))
    bench.car()
    bench.decide()
    bench.car(name="drive")
    bench.core.adopt(bench.core.ask(bench.now), None)
    assert (bench.amps(), bench.amps("drive")) == (0, 32)


@pytest.mark.parametrize(("hours_down", "kwh"), [(1, 6), (24, 0)])
def test_after_a_restart_the_stay_goes_on_unless_the_car_has_been_away(hours_down, kwh):
    before = Bench(charger(routine=ROUTINE))
    before.car(energy_kwh=50)
    after = Bench(charger(routine=ROUTINE), start=EVENING + hours_down * HOUR)
    assert persistence.restore(after.core, persistence.save(before.core)) == []
    after.car(energy_kwh=56)
    assert after.stay().delivered_kwh == kwh


def test_an_unreadable_document_spoils_no_other():
    before, after = Bench(charger()), Bench(charger())
    before.car()
    assert persistence.restore(after.core, persistence.save(before.core) | {"adjusters": b"["}) == [
        "adjusters"
    ]
    assert after.stay() == before.stay()


def test_a_request_sent_during_an_outage_is_for_the_new_stay():
    before = Bench(charger(routine=ROUTINE))
    before.car()
    before.stay().delivered_kwh = 16
    after = Bench(charger(routine=ROUTINE), start=EVENING + DAY)
    persistence.restore(after.core, persistence.save(before.core))
    after.request(hours=13, energy_kwh=16)
    after.car()
    assert after.core.loadpoints["garage"].remaining_kwh() == 16


def test_a_one_phase_car_on_a_three_phase_charger_is_ready():
    bench = Bench(
        CHEAP_NIGHTS.replace("23:00-06:00", "04:00-07:00"), charger(phases=3, max_amps=16)
    )
    bench.car()
    bench.request(hours=13, energy_kwh=30)
    bench.run(13)
    assert bench.stay().delivered_kwh == pytest.approx(30, abs=0.1)


def test_a_sender_with_a_fast_clock_does_not_shut_out_the_next():
    bench = Bench(charger())
    bench.car()
    bench.send(topics.REQUEST, "garage", Request(stamp(EVENING + 40), "now"))
    bench.request("off")
    assert bench.amps() == 0
