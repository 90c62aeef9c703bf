"""The five analyses: each varies one thing over 11 cases, and fits the cost per MWh to it."""

from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from edge.runtime.parallel import Mapper, in_turn
from edge.studies.aggregator.day import Days, simulate
from edge.studies.aggregator.feeder import PRODUCTS, Case
from edge.studies.report import GENERATED, Report
from edge.timeline import Floats, Mask


class Sweep(NamedTuple):
    label: str
    values: tuple[float, ...]
    degree: int
    # The paper's cost per MWh in the first and the last case, from its tables II to VI.
    paper: tuple[float, float]


# By the field of a Case that is varied.
SWEEPS = {
    "least_kwh": Sweep(
        "Least energy per charge, kWh", tuple(4 + n / 2 for n in range(11)), 1, (71.93, 70.47)
    ),
    "delay_hours": Sweep(
        "Delay of evening starts, h", tuple(n / 2 for n in range(11)), 2, (71.93, 68.33)
    ),
    "green_percent": Sweep("Share of green, %", tuple(range(0, 101, 10)), 1, (74.94, 70.02)),
    "green_kw": Sweep(
        "Mean power of green, kW",
        (0.5, 0.7, 0.9, 1.1, 1.3, 1.5, 1.8, 2.1, 2.4, 2.7, 3),
        2,
        (68.11, 75.10),
    ),
    "blue_kw": Sweep(
        "Mean power of blue, kW",
        (1.25, 1.5, 1.75, 2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5),
        2,
        (74.66, 77.20),
    ),
}


@dataclass(frozen=True)
class Point:
    """One case. Figures are a day's, as means of the runs."""

    value: float
    energy_kwh: float
    # With the penalty, as in equation 7.
    cost: float
    penalty: float
    # Equation 13, without the runs that are outliers.
    per_mwh: float
    outliers: int
    # Equations 11 and 12; None for a product that no car takes.
    product_per_mwh: dict[str, float | None]
    runs_per_mwh: list[float]
    load_kw: list[float]


@dataclass(frozen=True)
class Analysis:
    label: str
    points: list[Point]
    # The highest power first.
    coefficients: list[float]
    r2: float
    change_percent: float
    paper_change_percent: float

    @property
    def formula(self) -> str:
        powers = ("x²", "x", "")[-len(self.coefficients) :]
        terms = (f"{c:+.4g} {x}" for c, x in zip(self.coefficients, powers, strict=True))
        return " ".join(terms).replace(" +", " + ").replace(" -", " - ").strip("+ ")


@dataclass(frozen=True)
class Results(Report):
    cars: int
    analyses: dict[str, Analysis]


def run_study(cars: int, runs: int, seed: int, spread: Mapper = in_turn) -> Results:
    cases = {
        name: [replace(Case(cars), **{name: value}) for value in sweep.values]  # type: ignore[arg-type]
        for name, sweep in SWEEPS.items()
    }
    # The reference case is in every sweep.
    distinct = list(dict.fromkeys(case for sweep in cases.values() for case in sweep))
    days = dict(zip(distinct, spread(simulate, distinct, repeat(runs), repeat(seed)), strict=True))
    analyses = {
        name: _analysis(sweep, [days[case] for case in cases[name]])
        for name, sweep in SWEEPS.items()
    }
    return Results(
        dict.fromkeys(("prices", "load", "sessions"), GENERATED), runs, seed, cars, analyses
    )


def _is_usual(values: Floats) -> Mask:
    """Within a box plot's whiskers.

    >>> _is_usual(np.array([1.0, 2, 3, 4, 50]))
    array([ True,  True,  True,  True, False])
    """
    low, high = np.quantile(values, [0.25, 0.75])
    reach = 1.5 * (high - low)
    usual: Mask = (low - reach <= values) & (values <= high + reach)
    return usual


def _analysis(sweep: Sweep, days: list[Days]) -> Analysis:
    points = list(map(_point, sweep.values, days))
    costs = np.array([point.per_mwh for point in points])
    coefficients = np.polyfit(sweep.values, costs, sweep.degree)
    unexplained = float(np.var(costs - np.polyval(coefficients, sweep.values)))
    return Analysis(
        sweep.label,
        points,
        coefficients.tolist(),
        r2=1 - unexplained / (float(costs.var()) or 1),
        change_percent=100 * float(costs[-1] / costs[0] - 1),
        paper_change_percent=100 * (sweep.paper[1] / sweep.paper[0] - 1),
    )


def _point(value: float, days: Days) -> Point:
    cost, kwh = days.cost.sum(1) + days.penalty, days.kwh.sum(1)
    per_mwh = 1000 * cost / kwh
    usual = _is_usual(per_mwh)
    by_product = zip(PRODUCTS, days.cost.sum(0).tolist(), days.kwh.sum(0).tolist(), strict=True)
    return Point(
        value=value,
        energy_kwh=float(kwh.mean()),
        cost=float(cost.mean()),
        penalty=float(days.penalty.mean()),
        per_mwh=float(per_mwh[usual].mean()),
        outliers=int((~usual).sum()),
        product_per_mwh={name: 1000 * c / e if e else None for name, c, e in by_product},
        runs_per_mwh=per_mwh.round(3).tolist(),
        load_kw=days.load_kw.sum(0).round(1).tolist(),
    )
