"""A Gaussian mixture of stays, and the demand of a future fleet (section 3.2.6)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edge.common.tails import TailTemplate
from edge.errors import InputError
from edge.files.reader import Reader
from edge.studies.stays import read_stays
from edge.studies.tails.cars import Car, reconstruct
from edge.timeline import HOUR, Floats, stamp

_FULL_KW = 6.6
_FLEETS = (350_000, 1_500_000, 5_000_000)
_COMPONENTS = (1, 2, 3, 4, 6, 8, 12, 18, 24, 30)
_MOST_FITTED, _LEAST_FITTED, _DRAWN = 2000, 20, 4000
# The hour of arrival, the hours parked and the kWh.
_LEAST, _MOST = (0, 0.25, 0.5), (23.99, 24, 100)


@dataclass(frozen=True)
class Projection:
    """One charge a day for each car, on arrival; `tailed_percent` of them reach their tails."""

    tailed_percent: int
    peak_mw: dict[int, float]
    peak_change_percent: float
    energy_change_percent: float


class Mixture:
    """Of arrival, stay and energy; its size and covariance are those with the lowest BIC."""

    def __init__(self, stays: Floats, random: np.random.Generator) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import GaussianMixture

        stays = random.permutation(stays)[:_MOST_FITTED]
        # The floor on variance stops a component from settling on one rounded time.
        models = (
            GaussianMixture(count, covariance_type=form, reg_covar=0.01, random_state=0).fit(stays)
            for count in _COMPONENTS
            for form in ("diag", "full")
            if count <= len(stays) / 10
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self._model = min(models, key=lambda model: model.bic(stays))
        self.components: int = self._model.n_components
        self.covariance: str = self._model.covariance_type

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        self._model.random_state = int(random.integers(2**31))
        stays: Floats = random.permutation(self._model.sample(count)[0]).clip(_LEAST, _MOST)
        return stays


def generated_stays(random: np.random.Generator, count: int = 1000) -> Floats:
    """A workplace: most come for the day, some for the afternoon, a few for the evening."""
    habits = np.array([[8.3, 8.5], [13, 4], [18.5, 3]])[random.choice(3, count, p=[0.6, 0.3, 0.1])]
    times = habits + random.normal(0, 1.2, (count, 2))
    stays: Floats = np.column_stack([times, random.gamma(3, 3.2, count)]).clip(_LEAST, _MOST)
    return stays


def stays_from(path: Path, zone: tzinfo) -> Floats:
    stays = []
    for stay in read_stays(path, zone, Reader()):
        came, hours = stamp(stay.arrival, zone), (stay.departure - stay.arrival) / HOUR
        stays.append((came.hour + came.minute / 60, hours, stay.energy_kwh))
    if len(stays) < _LEAST_FITTED:
        raise InputError(f"{path}: has {len(stays)} stays; a mixture needs {_LEAST_FITTED}")
    within: Floats = np.clip(np.array(stays), _LEAST, _MOST)
    return within


def with_tails(
    stays: Floats, templates: Sequence[TailTemplate], tailed: float, random: np.random.Generator
) -> list[Car]:
    """Each template is as likely as its group is large."""
    sizes = np.array([template.stays for template in templates])
    choices = [*templates, None]
    drawn = random.choice(len(choices), len(stays), p=[*(tailed * sizes / sizes.sum()), 1 - tailed])
    return [
        reconstruct(arrival, parked, kwh, _FULL_KW, choices[choice])
        for (arrival, parked, kwh), choice in zip(stays.tolist(), drawn, strict=True)
    ]


def project(
    mixture: Mixture, templates: Sequence[TailTemplate], random: np.random.Generator
) -> list[Projection]:
    stays = mixture.draw(_DRAWN, random)
    shares = (0, 0.1, 0.9)
    days = [_mean_day_kw(with_tails(stays, templates, share, random), stays) for share in shares]
    return [
        Projection(
            round(100 * share),
            {fleet: day.max() * fleet / 1000 for fleet in _FLEETS},
            100 * (day.max() / days[0].max() - 1),
            100 * (day.sum() / days[0].sum() - 1),
        )
        for share, day in zip(shares, days, strict=True)
    ]


def _mean_day_kw(cars: Sequence[Car], stays: Floats) -> Floats:
    """By the quarter-hour. A car leaves when it meant to, whether or not its tail is over."""
    edges = np.arange(2 * 96 + 1) / 4
    kwh = np.zeros(2 * 96)
    for car, parked in zip(cars, stays[:, 1], strict=True):
        kwh += car.unhindered_kwh(np.minimum(edges - car.arrival, parked))
    day: Floats = 4 * kwh.reshape(2, 96).sum(axis=0) / len(cars)
    return day
