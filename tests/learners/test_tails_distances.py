"""The distances, k-medoids and the indices, each against a plain definition or another library."""

import json
import os
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from sklearn.metrics import silhouette_score

from edge.learners.tails.distances import euclidean, modified_euclidean, shape_based, warped
from edge.learners.tails.indices import correctly_clustered_ratio, indices
from edge.learners.tails.medoids import Partition, k_medoids
from edge.learners.tails.rmps import rmps_distances


def walks(*lengths):
    random = np.random.default_rng(0)
    return [random.normal(size=length).cumsum() for length in lengths]


def z_scores(series, window):
    parts = [series[at : at + window] for at in range(len(series) - window + 1)]
    return np.array([(part - part.mean()) / part.std() for part in parts])


def plain_rmps(a, b):
    table = np.linalg.norm(a[:, None] - b, axis=2)
    joined = [d for d in (*table.min(axis=0), *table.min(axis=1)) if d > 1e-6] or [0]
    return max(np.median(joined), np.mean(joined))


def test_rmps_is_its_definition():
    series = walks(*np.random.default_rng(1).integers(12, 40, 50))
    series += [3 * series[0] + 1, np.append(series[1], series[2])]
    distances, scored = rmps_distances(series, 12), [z_scores(one, 12) for one in series]
    for a, b in combinations(range(len(series)), 2):
        expected = plain_rmps(scored[a], scored[b])
        assert distances[a, b] == distances[b, a] == pytest.approx(expected, abs=1e-3)
    assert distances[0, 50] == 0


def test_rmps_of_flat_and_short_tails():
    distances = rmps_distances([np.ones(20), np.full(30, 0.3), np.arange(16.0), np.ones(3)], 16)
    assert distances[0, 1:] == pytest.approx([0, 4, 4])


def test_rmps_refines_stumpys_matrix_profiles():
    a, b = walks(50, 40)
    a[10:25], b[:12] = 1, 2
    script = (
        "import json, sys, numpy, stumpy; a, b = map(numpy.array, json.load(sys.stdin));"
        "print([d for x, y in ((a, b), (b, a))"
        " for d in stumpy.stump(x, 10, y, ignore_trivial=False).P_.tolist() if d > 0])"
    )
    # In its own process, as numba reads the setting only when first imported.
    theirs = subprocess.check_output(
        [sys.executable, "-c", script],
        input=json.dumps([a.tolist(), b.tolist()]).encode(),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    joined = json.loads(theirs)
    expected = max(np.median(joined), np.mean(joined))
    assert rmps_distances([a, b], 10)[0, 1] == pytest.approx(expected, abs=1e-4)


def test_warping_is_its_definition():
    a, b = walks(32, 32)
    costs = np.full((33, 33), np.inf)
    costs[0, 0] = 0
    for i, j in np.ndindex(32, 32):
        before = min(costs[i, j], costs[i + 1, j], costs[i, j + 1])
        costs[i + 1, j + 1] = (a[i] - b[j]) ** 2 + before
    assert warped([a, b])[0, 1] == pytest.approx(np.sqrt(costs[-1, -1]))


def test_the_other_distances_of_a_series_and_its_end():
    series = [np.array([4.0, 3, 0]), np.array([3.0, 0])]
    assert euclidean(series)[0, 1] == pytest.approx(np.sqrt(10))
    assert modified_euclidean(series)[0, 1] == pytest.approx(0.02)
    assert shape_based(series)[0, 1] == pytest.approx(1 - 12 / 15)


def test_k_medoids_finds_the_best_medoids_and_their_silhouette():
    distances = euclidean(walks(*[3] * 14))
    partition = k_medoids(distances, 3)
    best = min(combinations(range(14), 3), key=lambda m: distances[list(m)].min(axis=0).sum())
    assert tuple(partition.medoids) == best
    expected = silhouette_score(distances, partition.labels, metric="precomputed")
    assert indices(distances, partition).silhouette == pytest.approx(expected)


def test_identical_tails_still_fill_every_group():
    assert set(k_medoids(np.zeros((4, 4)), 3).labels) == {0, 1, 2}


def test_sse_davies_bouldin_and_ccr():
    places, labels = np.array([0.0, 2, 2.5, 10]), np.array([0, 0, 1, 1])
    distances = abs(places - places[:, None])
    sse, _, davies_bouldin = indices(distances, Partition(np.array([0, 3]), labels))
    assert (sse, davies_bouldin) == pytest.approx((4 + 7.5**2, (1 + 3.75) / 10))
    # The third is like the main group but outside it; the fourth is of another kind.
    assert correctly_clustered_ratio(distances, labels, ["a"] * 4) == 0.75
