"""Tails as they happen, and the library that finished stays fill."""

import numpy as np
import pytest

from edge.learners.tails.detector import TailDetector, TailPoint
from edge.learners.tails.library import MAX_TEMPLATES, MAX_VEHICLES, TailLibrary
from tests.support.tapers import SHAPES, curve, watched


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("seconds", "full"), [(600, 30), (3600, 31.5), (7200, 15)])
def test_a_tail_is_seen_within_two_minutes_or_a_tenth_of_its_fall(shape, seconds, full):
    amps = curve(shape, seconds, full)
    _, phases = watched(amps, noise=0.015, seed=seconds)
    assert 720 <= phases.index("tail") <= max(720 + 24, np.argmax(amps <= 0.9 * full))
    assert phases[600] == ("constant" if full == 15 else "pilot")
    assert phases[-1] == "done"


@pytest.mark.parametrize("seed", range(8))
def test_falls_and_pauses_of_the_pilot_are_no_tail(seed):
    random = np.random.default_rng(seed)
    levels = random.choice([0, 6, 8, 10, 16, 24, 28, 32], 40)
    ramp = np.repeat(np.arange(32, 5, -1), 4)
    offers = np.concatenate([np.repeat(levels, random.integers(2, 90, 40)), ramp])
    followed = np.concatenate([[0, 0], np.minimum(offers * random.uniform(0.92, 1), 27)[:-2]])
    assert {"tail", "done"}.isdisjoint(watched(followed, offers, 0.015, seed)[1])


def test_a_tail_that_began_under_the_pilot_is_seen_when_the_offer_rises():
    offers = np.full(1800, 32)
    offers[600:1000] = 8
    _, phases = watched(np.minimum(curve("linear", 3600), offers), offers)
    assert 1000 < phases.index("tail") < 1024


def test_a_car_with_no_tail_goes_straight_to_done_and_stays_so_through_balancing():
    amps = np.repeat([30.0, 0, 6, 0, 6, 0], [720, 200, 24, 200, 24, 50])
    _, phases = watched(amps, noise=0.01)
    assert "tail" not in phases
    assert set(phases[760:]) == {"done"}


def test_cabin_heating_neither_makes_a_tail_nor_ends_one():
    amps = curve("linear", 3600, full=16)
    amps[400:450] += 12
    amps[1100:1150] += 12
    _, phases = watched(amps, noise=0.01)
    assert "tail" not in phases[:720]
    assert set(phases[800:1380]) == {"tail"}


def test_a_brief_dip_is_taken_back():
    watch, _ = watched(np.repeat([30.0, 20, 30], [300, 30, 100]))
    assert (watch.phase, watch.tail) == ("pilot", [])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_finished_stay_teaches_the_energy_and_time_left_in_the_next(shape):
    library, amps = TailLibrary(), curve(shape, 3600)
    for other in SHAPES:
        library.learn(other, watched(curve(other, 3600), noise=0.01)[0], is_complete=True)
    halfway, _ = watched(amps[:1080], noise=0.01, seed=1)
    left = library.remainder(halfway.tail, library.expected(shape, True))
    assert left.amp_hours == pytest.approx(amps[1080:].sum() / 720, rel=0.25)
    assert left.seconds == pytest.approx(1800, rel=0.25)


def test_the_library_is_bounded():
    library, watch = TailLibrary(), TailDetector(full_amps=30)
    for n in range(1100):
        size = 1.3 ** (n % 40)
        watch.tail = [TailPoint(0, 30), TailPoint(0.01 * size, 20), TailPoint(0.02 * size, 5)]
        library.learn(f"car-{n}", watch, is_complete=True)
    assert len(library.templates) <= MAX_TEMPLATES
    assert len(library.vehicles) == MAX_VEHICLES
