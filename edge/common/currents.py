"""The direction of currents that a meter gives only the size of."""

from collections.abc import Sequence
from itertools import product

# Reactive current and rounding keep currents from adding up to the power exactly.
_LOOSE_SHARE, _LOOSE_AMPS = 0.2, 1


def signed_by_total(amps: Sequence[float], net_amps: float) -> tuple[float, ...]:
    """A phase is taken to export only if it does in every way that fits the total.

    >>> signed_by_total([15, 15, 15], -45), signed_by_total([20, 4, 3], -13)
    ((-15, -15, -15), (-20, 4, 3))
    >>> signed_by_total([10, 10, 10], -10)
    (10, 10, 10)
    """
    misses = {
        signs: abs(sum(sign * each for sign, each in zip(signs, amps, strict=True)) - net_amps)
        for signs in product((1, -1), repeat=len(amps))
    }
    allowed = min(misses.values()) + _LOOSE_SHARE * sum(amps) + _LOOSE_AMPS
    fitting = [signs for signs, miss in misses.items() if miss <= allowed]
    return tuple(max(signs[phase] for signs in fitting) * each for phase, each in enumerate(amps))
