from datetime import datetime

import numpy as np
import pytest

from edge.learners.habits import LEAST_STAYS, Arrival, Habits
from edge.timeline import DAY, HOUR, MINUTE, stamp
from tests.support.sites import CHICAGO, EVENING, make_site


def taught(stays):
    """Each is an arrival, its hours and its kWh."""
    habits = Habits(make_site())
    for arrival, hours, kwh in sorted(stays, key=lambda stay: stay[0].time):
        habits.learn_one(arrival, arrival.time + hours * HOUR, kwh)
    return habits


def evenings(count, hours=13, kwh=10, charger="a", **known):
    days = range(1, count + 1)
    return [(Arrival(EVENING - day * DAY, charger, **known), hours, kwh) for day in days]


def usual(spread, arrival=EVENING):
    return (spread.departure(0.5) - arrival) / HOUR, spread.energy(0.5)


def test_with_little_history_there_is_no_guess():
    assert taught(evenings(LEAST_STAYS - 1)).predict_one(Arrival(EVENING, "a")) is None
    assert usual(taught(evenings(LEAST_STAYS)).predict_one(Arrival(EVENING, "a"))) == (13, 10)


def test_the_vehicle_counts_before_the_charger_and_that_before_the_site():
    habits = taught(
        evenings(12, 11, 30, "c", vehicle="van")
        + evenings(15, 13, 10, "a", vehicle="other")
        + evenings(40, 15, 5, "b")
    )
    assert usual(habits.predict_one(Arrival(EVENING, "a", "van"))) == (11, 30)
    assert usual(habits.predict_one(Arrival(EVENING, "a", "new"))) == (13, 10)
    assert usual(habits.predict_one(Arrival(EVENING, "new"))) == (15, 5)


def test_chargers_that_anyone_takes_are_pooled():
    rng = np.random.default_rng(0)
    stays = [
        (Arrival(EVENING - n * DAY // 20 // DAY * DAY, f"bay-{n % 20}"), rng.uniform(2, 10), 8)
        for n in range(1, 400)
    ]
    habits = taught([(arrival, hours, rng.uniform(2, 20)) for arrival, hours, _ in stays])
    medians = [usual(habits.predict_one(Arrival(EVENING, f"bay-{n}")))[0] for n in range(20)]
    assert np.ptp(medians) < 1


def test_a_night_ends_by_the_clock_also_when_the_clock_changes():
    habits = taught(evenings(20))
    for arrival in (datetime(2026, 5, 4, 21, 30), datetime(2026, 10, 31, 18)):  # noqa: DTZ001
        spread = habits.predict_one(Arrival(arrival.replace(tzinfo=CHICAGO).timestamp(), "a"))
        assert f"{stamp(spread.departure(0.5), CHICAGO):%H:%M}" == "07:00"


def test_the_morning_after_a_friday_is_a_saturdays():
    stays = [
        (arrival, 17 if stamp(arrival.time, CHICAGO).weekday() in (4, 5) else 13, kwh)
        for arrival, _, kwh in evenings(56)
    ]
    for days, hours in ((0, 13), (4, 17)):
        arrival = EVENING + days * DAY
        assert usual(taught(stays).predict_one(Arrival(arrival, "a")), arrival)[0] == hours


def test_a_statement_is_corrected_by_how_earlier_ones_turned_out():
    stays = [
        (arrival._replace(stated_departure=arrival.time + 8 * HOUR, stated_kwh=20), 6, 10)
        for arrival, _, _ in evenings(20)
    ]
    habits = taught(stays)
    assert usual(habits.predict_one(Arrival(EVENING, "a", None, EVENING + 6 * HOUR, 24))) == (
        4.5,
        12,
    )
    assert (
        habits.are_amounts_rough() and not taught(evenings(20, stated_kwh=10)).are_amounts_rough()
    )


def test_a_car_that_is_still_there_or_still_draws_is_not_a_brief_or_small_stay():
    habits = taught(evenings(30, 2, 3) + evenings(20, 13, 20))
    spread = habits.predict_one(Arrival(EVENING, "a"))
    assert usual(spread.given(EVENING, 0)) == (2, 3)
    assert usual(spread.given(EVENING + 3 * HOUR, 0)) == (13, 20)
    assert usual(spread.given(EVENING + 30 * MINUTE, 4)) == (13, 16)
    beyond = spread.given(EVENING + DAY, 50)
    assert beyond.chances.sum() == pytest.approx(1) and beyond.departure(0.2) < EVENING + 25 * HOUR


def test_stays_that_were_cut_short_do_not_teach_that_less_is_needed():
    habits = taught(evenings(10, kwh=20))
    for day in range(30):
        arrival = Arrival(EVENING + day * DAY, "a")
        habits.learn_one(arrival, arrival.time + 13 * HOUR, 5, is_full=False)
    assert habits.predict_one(Arrival(EVENING + 30 * DAY, "a")).mean_kwh == pytest.approx(20, abs=2)


def test_memory_is_bounded_and_can_be_saved():
    habits, again = taught(evenings(2100)), Habits(make_site())
    again.restore(habits.state())
    assert len(again.stays) == 2000
    assert usual(again.predict_one(Arrival(EVENING, "a")))[1] == 10


def test_one_stay_dated_far_ahead_does_not_outweigh_the_rest():
    habits = taught([*evenings(30), (Arrival(EVENING + 4000 * DAY, "a"), 2, 40)])
    spread = habits.predict_one(Arrival(EVENING, "a"))
    assert usual(spread) == (13, 10) and spread.doubt < 0.05


def test_a_far_departure_where_cars_overstay_by_weeks_is_still_a_date():
    brief = [(a._replace(stated_departure=a.time + 60), 40 * 24, 10) for a, *_ in evenings(10)]
    spread = taught(brief).predict_one(Arrival(EVENING, "a", None, EVENING + 360 * DAY))
    assert spread.departures.max() <= EVENING + 367 * DAY
