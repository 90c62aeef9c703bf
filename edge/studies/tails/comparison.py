"""The distances compared (section 3.2.5), and the battery sizes that each group suggests."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edge.learners.tails.distances import DISTANCES, euclidean, on_one_grid, shape_based
from edge.learners.tails.groups import whole_tails
from edge.learners.tails.indices import best_partition, correctly_clustered_ratio, indices
from edge.learners.tails.medoids import k_medoids
from edge.studies.tails.accuracy import matched
from edge.studies.tails.survey import Survey

_MOST_TAILS = 900
_SLOW_AMPS = 18


@dataclass(frozen=True)
class Score:
    """The indices are by the shape-based distance, which none of the rivals optimises."""

    chosen_clusters: int
    sse: float
    silhouette: float
    davies_bouldin: float
    ccr_percent: float | None
    right_cluster_percent: float | None


@dataclass(frozen=True)
class Capacity:
    """Each vehicle's largest charge, which its battery must at least hold."""

    cluster: int
    current: str
    vehicles: int
    least_kwh: float
    median_kwh: float
    most_kwh: float


def compare(found: Survey, kinds: Mapping[str, str]) -> dict[str, Score]:
    """Each distance makes as many groups as `found` has. `kinds` is the truth, where known."""
    count = len(found.groups.templates)
    whole = whole_tails(found.tails, count)[:_MOST_TAILS]
    tails, stays = [found.tails[i] for i in whole], [found.tailed[i] for i in whole]
    series = on_one_grid(tails)
    errors, plain = shape_based(series), euclidean(series)
    vehicles, scores = [stay.vehicle or stay.name for stay in stays], {}
    for name, measure in DISTANCES.items():
        distances = measure(tails)
        partition = k_medoids(distances, count)
        ccr = 100 * correctly_clustered_ratio(plain, partition.labels, vehicles)
        truth = [kinds.get(stay.name, "") for stay in stays]
        right = matched(list(zip(truth, partition.labels.tolist(), strict=True)))
        scores[name] = Score(
            len(best_partition(distances).medoids),
            *indices(errors, partition),
            ccr_percent=ccr if len(set(vehicles)) < len(vehicles) else None,
            right_cluster_percent=100 * right / len(tails) if kinds else None,
        )
    return scores


def capacities(found: Survey, volts: float) -> list[Capacity]:
    largest: dict[tuple[int, bool], dict[str, float]] = {}
    for stay, tail, label in zip(found.tailed, found.tails, found.groups.labels, strict=True):
        by_vehicle = largest.setdefault((int(label), tail.full_amps >= _SLOW_AMPS), {})
        vehicle = stay.vehicle or stay.name
        by_vehicle[vehicle] = max(by_vehicle.get(vehicle, 0), stay.amp_hours * volts / 1000)
    return [
        Capacity(
            cluster,
            f"{'from' if is_fast else 'under'} {_SLOW_AMPS} A",
            len(kwh),
            *np.quantile(list(kwh.values()), [0, 0.5, 1]).tolist(),
        )
        for (cluster, is_fast), kwh in sorted(largest.items())
    ]
