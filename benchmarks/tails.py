"""Tails: all pairs of 900 against stumpy, and how well generated curves are grouped."""

import time

import numpy as np

from edge.learners.tails.distances import DISTANCES, on_one_grid
from edge.learners.tails.extract import extract_tail
from edge.learners.tails.rmps import WINDOW, rmps_distances
from edge.studies.tails.accuracy import accuracy
from edge.studies.tails.curves import KINDS, generate
from edge.timeline import Floats
from tests.support.tail_kinds import OTHER_KINDS

TAILS = 900
PAIRS = TAILS * (TAILS - 1) // 2
SAMPLED_PAIRS = 100


def main() -> None:
    _speed()
    for label, kinds in (("the study's shapes", KINDS), ("other shapes", OTHER_KINDS)):
        for seconds in (1, 5, 60, 300):
            stays = generate(270, 7, seconds, kinds)
            result, rmps = accuracy(stays, len(kinds)), accuracy(stays, len(kinds), "rmps")
            print(
                f"{label}, {seconds} s: {result.right_group:.1f} % in the right cluster "
                f"(RMPS {rmps.right_group:.1f} %), {result.piloted_taken:.1f} % of pilot falls"
            )


def _speed() -> None:
    found = (extract_tail(stay.recording) for stay in generate(TAILS * 4 // 3, 0))
    tails = [tail for tail in found if tail][:TAILS]
    assert len(tails) == TAILS
    began = time.process_time()
    DISTANCES["outline"](tails)
    print(f"outline, {PAIRS:,} pairs: {time.process_time() - began:.1f} s of CPU")
    series = on_one_grid(tails)
    began = time.process_time()
    distances = rmps_distances(series)
    ours = time.process_time() - began
    lengths = np.percentile([len(one) for one in series], [0, 50, 100])
    print(f"RMPS, least, median and most samples {lengths}, window {WINDOW}: {ours:.1f} s of CPU")
    usable = [index for index, one in enumerate(series) if len(one) >= WINDOW]
    pairs = np.random.default_rng(0).permutation(usable)[: 2 * SAMPLED_PAIRS].reshape(-1, 2)
    _by_stumpy(series[usable[0]], series[usable[1]])  # It compiles on its first call.
    began = time.process_time()
    expected = [_by_stumpy(series[left], series[right]) for left, right in pairs]
    theirs = (time.process_time() - began) / len(pairs) * PAIRS
    gap = np.abs(distances[pairs[:, 0], pairs[:, 1]] - expected).max()
    print(f"stumpy, from {len(pairs)} pairs: {theirs:.0f} s, {theirs / ours:.0f} times as long")
    print(f"largest difference from stumpy: {gap:.4f}")


def _by_stumpy(left: Floats, right: Floats) -> float:
    import stumpy

    both = ((left, right), (right, left))
    joined = np.concatenate([stumpy.stump(a, WINDOW, b, ignore_trivial=False).P_ for a, b in both])
    joined = joined[joined > 0]
    return float(max(np.median(joined), joined.mean()))
