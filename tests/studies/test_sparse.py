"""The direction of the figures in the study of sparse ADMM."""

import numpy as np
import pytest

from edge.controllers.strategies.fleet.admm import solve
from edge.studies.sparse.run import CHARGING_KW, SHOWN_WEIGHT, count_interruptions, uncapped_kw
from edge.studies.sparse.town import generate

TOWN = generate(20, seed=0)
NIGHT = slice(7)


@pytest.mark.parametrize(("weight", "depth_left"), [(0, 0.05), (SHOWN_WEIGHT, 0.6)])
def test_with_no_cap_the_cars_fill_the_nights_valley_level(weight, depth_left):
    homes_kw, cars_kw = TOWN.supply.base_kw, uncapped_kw(TOWN, weight)
    assert np.ptp((homes_kw + cars_kw)[NIGHT]) < depth_left * np.ptp(homes_kw[NIGHT])
    assert cars_kw[NIGHT].sum() > 0.8 * cars_kw.sum()
    assert (homes_kw + cars_kw).max() == pytest.approx(homes_kw.max(), abs=0.5)
    assert cars_kw.max() > TOWN.supply.room_kw.max(), "so the cap would have bound"


def test_sparsity_shortens_charging_but_interrupts_it_more():
    dense, sparse = (solve(TOWN.needs(), TOWN.supply, weight) for weight in (0, SHOWN_WEIGHT))
    assert (sparse > CHARGING_KW).sum() < 0.7 * (dense > CHARGING_KW).sum()
    assert count_interruptions(TOWN, sparse) > count_interruptions(TOWN, dense)
