"""From tails to groups of like tails, a template for each, and each vehicle's templates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.common.tails import SHAPE_POINTS, TailTemplate
from edge.errors import InputError, suggest
from edge.learners.tails.distances import DISTANCES, euclidean, on_one_grid
from edge.learners.tails.extract import Tail
from edge.learners.tails.indices import Indices, best_partition, consistent, indices
from edge.learners.tails.medoids import Labels, k_medoids
from edge.learners.tails.outline import nearest_by_part
from edge.learners.tails.preprocess import stretch

MAX_TAILS = 2000
# Outlines closer than this differ by no more than one car does from day to day.
_LEAST_APART = 0.045


@dataclass(frozen=True)
class Groups:
    """Numbered from 0, the largest first."""

    labels: Labels
    templates: tuple[TailTemplate, ...]
    indices: Indices | None


def group_tails(
    tails: Sequence[Tail], count: int | None = None, distance: str = "outline"
) -> Groups:
    """Whole tails form the groups; those seen in part then join the one that they fit."""
    check_distance(distance)
    if len(tails) > MAX_TAILS:
        raise InputError(f"found {len(tails):,} tails; the limit is {MAX_TAILS:,} at a time")
    if not tails:
        return Groups(np.zeros(0, np.intp), (), None)
    count = count and min(count, len(tails))
    whole = whole_tails(tails, count or 1)
    distances = DISTANCES[distance]([tails[index] for index in whole])
    least_apart = _LEAST_APART if distance == "outline" else 0.0
    partition = k_medoids(distances, count) if count else best_partition(distances, least_apart)
    labels = np.full(len(tails), -1, np.intp)
    labels[whole] = partition.labels
    medoids = [tails[index] for index in whole[partition.medoids]]
    for index in np.flatnonzero(labels < 0).tolist():
        labels[index] = nearest_by_part(tails[index], medoids)
    labels = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
    templates = tuple(
        _template(f"tail-{group}", int(size), [tails[i] for i in whole if labels[i] == group])
        for group, size in enumerate(np.bincount(labels))
    )
    return Groups(labels, templates, indices(distances, partition))


def check_distance(name: str) -> None:
    if name not in DISTANCES:
        raise InputError(f'--distance: "{name}" is unknown; {suggest(name, DISTANCES)}')


def whole_tails(tails: Sequence[Tail], least: int = 1) -> Labels:
    """Those seen from start to end or, where such are too few, the next best."""
    has_head = np.array([tail.has_head for tail in tails])
    has_end = np.array([tail.has_end for tail in tails])
    chosen = np.ones(len(tails), bool)
    # Some recorders stop with the current, and so seldom show an end.
    for is_seen, share in ((has_head, 0.25), (has_end, 0.6)):
        if (chosen & is_seen).sum() >= max(least, share * chosen.sum()):
            chosen &= is_seen
    return np.flatnonzero(chosen)


def identify(
    tails: Sequence[Tail], labels: Labels, vehicles: Sequence[str]
) -> dict[str, list[int]]:
    """Algorithm 3.2: each vehicle's main group, then those of its tails that clearly differ."""
    groups = {}
    for vehicle in sorted(set(vehicles) - {""}):
        own = [index for index, name in enumerate(vehicles) if name == vehicle]
        distances = euclidean(on_one_grid([tails[index] for index in own]))
        typical = consistent(distances, labels[own], np.arange(len(own)))
        groups[vehicle] = list(dict.fromkeys(labels[own][typical].tolist()))
    return groups


def _template(name: str, stays: int, tails: Sequence[Tail]) -> TailTemplate:
    shape = np.median([stretch(tail.taper, SHAPE_POINTS) for tail in tails], axis=0)
    return TailTemplate(
        name=name,
        stays=stays,
        full_amps=round(float(np.median([tail.full_amps for tail in tails])), 2),
        seconds=round(float(np.median([tail.seconds for tail in tails])), 1),
        shape=tuple(shape.clip(0, 1).round(4).tolist()),
    )
