"""Finding tails in recorded stays, and grouping them."""

from dataclasses import replace

import numpy as np
import pytest

from edge.errors import InputError
from edge.learners.tails.extract import extract_tail
from edge.learners.tails.groups import MAX_TAILS, group_tails, identify
from edge.studies.tails.accuracy import accuracy
from edge.studies.tails.curves import KINDS, generate
from tests.support.recordings import START, line, stay
from tests.support.tail_kinds import OTHER_KINDS

LINEAR = (60, 30), (30, 30, 3), (20, 0)
STEPPED = (60, 30), (15, 20), (15, 8), (20, 0)


@pytest.mark.parametrize("step", [1, 5, 60, 300])
def test_a_tail_is_found_at_any_interval(step):
    tail = extract_tail(stay(line(*LINEAR, step=step), step=step))
    assert tail.start - START == pytest.approx(3600, abs=max(60, step))
    assert tail.seconds == pytest.approx(1800, abs=max(60, step))
    assert tail.full_amps == pytest.approx(30, abs=0.3)
    assert tail.has_head and tail.has_end


@pytest.mark.parametrize(
    "spans",
    [
        [(60, 0)],
        [(60, 30)],
        [(60, 30), (20, 0)],
        [(60, 30), (1, 30, 0), (20, 0)],
        [(30, 30), (10, 15), (30, 30), (20, 0)],
        [(60, 30), (90, 0), (10, 12), (20, 0)],
        [(60, 30), (60, 1.4)],
    ],
    ids=["idle", "unplugged", "abrupt", "switching off", "dip", "cabin heating", "standby"],
)
def test_these_have_no_tail(spans):
    assert extract_tail(stay(line(*spans))) is None


@pytest.mark.parametrize("spans", [LINEAR, STEPPED])
@pytest.mark.parametrize(("share", "lag"), [(1, 0), (0.88, 0), (0.97, 8)])
def test_a_fall_that_follows_the_pilot_is_no_tail(spans, share, lag):
    pilot = line(*spans)
    assert extract_tail(stay(np.roll(pilot, lag) * share, pilot)) is None


def test_a_gap_in_the_record_is_no_tail():
    whole = stay(line((60, 30), (60, 0)))
    kept = np.r_[:600, 1000:1440]
    series = {name: getattr(whole, name)[kept] for name in ("times", "amps", "pilot_amps")}
    assert extract_tail(replace(whole, **series)) is None


def test_dips_before_and_heating_after_leave_the_tail_as_it_is():
    tail = extract_tail(stay(line((20, 30), (10, 12), (30, 30), *LINEAR[1:], (10, 20), (5, 0))))
    assert (tail.start - START, tail.seconds) == pytest.approx((3600, 1800), abs=60)


def test_a_pause_by_the_pilot_is_taken_out_of_a_tail():
    amps = line((60, 30), (15, 30, 16), (40, 0), (15, 16, 3), (20, 0))
    tail = extract_tail(stay(amps, line((75, 32), (40, 0), (35, 32))))
    assert tail.seconds == pytest.approx(1800, abs=120)


@pytest.mark.parametrize("seconds", [5, 60])
@pytest.mark.parametrize("kinds", [KINDS, OTHER_KINDS], ids=["study", "other"])
def test_generated_curves_fall_into_their_groups(kinds, seconds):
    result = accuracy(generate(72, 11, seconds, kinds), None)
    assert result.groups == len(kinds)
    assert result.right_group >= 90
    assert result.piloted_taken == result.abrupt_taken == 0


def test_one_kind_makes_one_group():
    stays = generate(30, 0, 30, {"linear": KINDS["linear"]})
    assert accuracy(stays, None).groups == 1


def test_tails_seen_in_part_join_their_group_and_leave_its_template_alone():
    whole = [extract_tail(stay(line(*spans))) for spans in [LINEAR] * 3 + [STEPPED] * 2]
    pilot = line((30, 32), (80, 16))
    headless = extract_tail(stay(np.minimum(line(*LINEAR), pilot), pilot))
    unplugged = extract_tail(stay(line((60, 30), (12, 30, 19))))
    assert not headless.has_head and not unplugged.has_end
    groups = group_tails([*whole, headless, unplugged], 2)
    assert groups.labels.tolist() == [0, 0, 0, 1, 1, 0, 0]
    assert groups.templates[0].stays == 5
    assert groups.templates[0].shape == pytest.approx(np.linspace(1, 0.1, 32), abs=0.03)


def test_a_vehicle_with_two_kinds_of_tail_has_both_templates():
    tails = [extract_tail(stay(line(*spans))) for spans in (LINEAR, LINEAR, STEPPED, STEPPED)]
    assert identify(tails, np.array([0, 0, 1, 1]), "aaab") == {"a": [0, 1], "b": [1]}


def test_too_many_tails_are_refused():
    with pytest.raises(InputError, match="the limit is"):
        group_tails([extract_tail(stay(line(*LINEAR)))] * (MAX_TAILS + 1))
