"""The prices of the simulated feed."""

import numpy as np
import pytest

from edge.simulation import generated
from edge.timeline import DAY
from tests.support.sites import CHICAGO, EVENING


def test_generated_prices_have_the_spread_shape_and_persistence_of_comeds():
    starts = np.arange(EVENING, EVENING + 150 * DAY, 300)
    cents = np.array([100 * generated.price_per_kwh(start, CHICAGO) for start in starts])
    assert np.percentile(cents, [25, 50, 75, 95]) == pytest.approx([1.6, 2.4, 3.5, 8.6], rel=0.2)
    assert cents.min() < -3 and cents.max() > 50
    hourly = np.median(cents.reshape(-1, 24, 12), axis=(0, 2))
    assert hourly[[9, 18, 1]] == pytest.approx([1.8, 2.3, 4.5], rel=0.2)
    ranks = cents.argsort().argsort()
    persistence = [np.corrcoef(ranks[:-lag], ranks[lag:])[0, 1] for lag in (1, 12, 72, 288)]
    assert persistence == pytest.approx([0.81, 0.61, 0.17, 0.26], abs=0.1)
