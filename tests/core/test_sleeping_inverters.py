"""An inverter that is silent at night stands for 0 kW, and by day for nothing."""

from math import isnan

import pytest

from edge import topics
from edge.timeline import HOUR, Steps
from tests.support.bench import Bench
from tests.support.sites import EVENING, GRID

ROOF = '[[meters]]\nid = "roof"\nrole = "solar"\n'
CHICAGO = {"latitude": 41.9, "longitude": -87.6}


@pytest.mark.parametrize(
    ("position", "hour", "last_kw", "is_asleep"),
    [
        (CHICAGO, 23, None, True),
        (CHICAGO, 20.2, 0.4, True),
        (CHICAGO, 19.3, 0.02, True),
        (CHICAGO, 19.3, 0.4, False),
        (CHICAGO, 12, 0, False),
        (CHICAGO, 12, None, False),
        ({}, 23, None, True),
        ({}, 17, 0.02, True),
        ({}, 17, None, False),
        ({}, 12, 0, False),
    ],
)
def test_the_load_is_known_and_no_alert_raised_only_while_the_roof_can_give_nothing(
    position, hour, last_kw, is_asleep
):
    bench = Bench(GRID, ROOF, start=EVENING + (hour - 18) * HOUR, **position)
    if last_kw is not None:
        bench.meter(last_kw, kind=topics.SOLAR, name="roof")
    bench.wait(60)
    bench.meter(1.5)
    load_kw = bench.core.learning.load_kw(bench.now)
    assert load_kw == 1.5 if is_asleep else isnan(load_kw)
    assert ("silent/solar/roof" in bench.alerts()) != is_asleep


def test_the_nights_load_is_learned():
    bench = Bench(GRID, ROOF, start=EVENING + 5 * HOUR, **CHICAGO)
    for _ in range(100):
        bench.meter(1.5)
        bench.wait(20)
    learned = bench.core.learning.past_base_kw(Steps(EVENING + 5 * HOUR, 900, 2))
    assert list(learned) == pytest.approx([1.5, 1.5])
