"""Xue's refined matrix profile similarity, RMPS (equations 3.4 to 3.6)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edge.timeline import Floats

WINDOW = 80
_FLAT = 1e-7
# In single precision, a correlation this near to 1 is a distance of zero.
_SAME = 2e-6
# So many series are compared with another at once; their correlations then fit in the cache.
_BLOCK = 48


def rmps_distances(series: Sequence[Floats], window: int = WINDOW) -> Floats:
    """RMPS of every pair. Series of like length go through one matrix product together."""
    order = np.argsort([len(one) for one in series])
    parts = [_subsequences(series[index], window).astype(np.float32) for index in order]
    distances = np.zeros((len(parts), len(parts)))
    for first in range(0, len(parts), _BLOCK):
        block = parts[first : first + _BLOCK]
        counts = np.array([len(part) for part in block])
        places = np.arange(counts.max())
        # Repeating a last subsequence fills the block out, and changes no nearest neighbour.
        padded = np.stack([part[np.minimum(places, len(part) - 1)] for part in block], axis=1)
        columns = np.ascontiguousarray(_partners(padded.reshape(-1, window + 2)).T)
        is_padding = places[:, None] >= counts
        for row in range(first + len(block)):
            correlations = (parts[row] @ columns).reshape(-1, len(places), len(block))
            theirs = np.where(is_padding, 1, correlations.max(axis=0))
            joined = np.concatenate([correlations.max(axis=1), theirs])
            distances[row, first : first + len(block)] = _refine(joined.T, window)
    distances = np.triu(distances, 1)
    places = np.argsort(order)
    symmetric: Floats = (distances + distances.T)[np.ix_(places, places)]
    return symmetric


def _refine(correlations: NDArray[Any], window: int) -> Floats:
    """For each row, the larger of the median and the mean of its distances above zero."""
    gaps = 1 - np.ascontiguousarray(correlations)
    profiles = np.sort(np.sqrt(2 * window * gaps * (gaps > _SAME)), axis=1)
    counts = np.maximum(np.count_nonzero(profiles, axis=1), 1)
    rows = np.arange(len(profiles))
    medians = (profiles[rows, -(counts // 2) - 1] + profiles[rows, -((counts + 1) // 2)]) / 2
    refined: Floats = np.maximum(medians, profiles.sum(axis=1) / counts)
    return refined


def _subsequences(series: Floats, window: int) -> Floats:
    """Rows of unit length and no mean, then two flags: is not flat, is flat.

    A series shorter than the window goes on at zero, as the current does.
    """
    rows = sliding_window_view(np.pad(series, (0, max(0, window - len(series)))), window)
    centred = rows - rows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    is_flat = lengths < _FLAT
    return np.hstack([centred / np.where(is_flat, np.inf, lengths), ~is_flat, is_flat])


def _partners(subsequences: NDArray[Any]) -> NDArray[Any]:
    """Sets the flags so that flat correlates with flat by 1, and with all else by a half."""
    partners, is_flat = subsequences.copy(), subsequences[:, -1]
    partners[:, -2], partners[:, -1] = is_flat / 2, (1 + is_flat) / 2
    return partners
