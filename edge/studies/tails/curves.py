"""Generated stays whose tails are known, with noise and a pilot that interferes."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from edge.common.tails import Recording
from edge.timeline import MINUTE, Floats

_START = 1_772_438_400
_TICK = 5


class Kind(NamedTuple):
    """`fraction` of full current, by the share of the tail's `minutes` that has passed."""

    minutes: float
    fraction: Callable[[Floats], Floats]


class Generated(NamedTuple):
    """`kind` is a tail's name, or "abrupt" or "piloted" for a stay that has none."""

    recording: Recording
    kind: str
    tail_start: float | None


KINDS = {
    "linear": Kind(25, lambda x: 1 - 0.9 * x),
    "exponential": Kind(40, lambda x: np.exp(-2.8 * x)),
    "stepped": Kind(30, lambda x: 0.7 - 0.25 * np.minimum(np.floor(3 * x), 2)),
    "concave": Kind(15, lambda x: 1 - 0.85 * x**2.5),
    "two-stage": Kind(50, lambda x: np.interp(x, [0, 0.1, 0.75, 1], [1, 0.55, 0.5, 0.1])),
    "trickle": Kind(60, lambda x: 0.12 + 0.88 * np.exp(-14 * x)),
    "balancing": Kind(
        45, lambda x: np.where(x < 0.5, 1 - 1.8 * x, 0.1 + 0.35 * (np.sin(38 * x) > 0.3))
    ),
}


def generate(
    count: int,
    seed: int,
    seconds: float = 5,
    kinds: Mapping[str, Kind] = KINDS,
    noise_amps: float = 0.25,
) -> list[Generated]:
    """The kinds in turn, and after them one abrupt stay and one that the pilot brings down."""
    random = np.random.default_rng(seed)
    names, stays = [*kinds, "abrupt", "piloted"], []
    for number in range(count):
        name, car = names[number % len(names)], number // len(names) % 4
        full = (32.0, 16.0, 30.0, 24.0)[car]
        amps, pilot, tail_start = _stay(name, kinds.get(name), full, random)
        times = np.arange(random.uniform(0, seconds), (len(amps) - 1) * _TICK, seconds).round()
        ticks = (times // _TICK).astype(int)
        noise = random.normal(0, noise_amps, len(ticks)) * np.where(amps[ticks] > 0, 1, 0.1)
        began = _START + number * 600 * MINUTE
        measured = np.maximum(amps[ticks] + noise, 0).round(2)
        recording = Recording(f"s{number}", began + times, measured, pilot[ticks], f"{name}-{car}")
        stays.append(Generated(recording, name, tail_start and began + tail_start))
    return stays


def _stay(
    name: str, kind: Kind | None, full: float, random: np.random.Generator
) -> tuple[Floats, Floats, float | None]:
    def ticks(least_minutes: float, most_minutes: float) -> int:
        return int(random.uniform(least_minutes, most_minutes) * MINUTE / _TICK)

    steady = ticks(45, 120)
    length = ticks(0.8 * kind.minutes, 1.2 * kind.minutes) if kind else ticks(15, 45)
    fall = kind.fraction(np.linspace(0, 1, length)) if kind else np.ones(length)
    wanted = full * np.concatenate([np.ones(steady), fall])
    pilot = np.full(2 * len(wanted), 32.0)
    for _ in range(random.integers(4)):
        first = random.integers(steady // 4, len(wanted))
        pilot[first : first + ticks(2, 10)] = random.choice([0, 8, 12, 16])
    if name == "piloted":
        # A pilot that imitates a tail, smoothly or in steps.
        grain = random.choice([0.1, 1, 6])
        ramp = 6 + (full - 6) * np.linspace(1, 0, length) ** random.uniform(0.5, 2.5)
        pilot[steady:] = random.choice([0, 6])
        pilot[steady : steady + length] = np.maximum(np.round(ramp / grain) * grain, 6)
    obeyed = np.roll(pilot, random.integers(4)) * random.uniform(0.92, 1)
    # The tail advances with the energy taken, so a car that is held back tapers later.
    amps, progress, tail_start = np.zeros(len(pilot)), 0.0, None
    for tick, offered in enumerate(obeyed.tolist()):
        if progress >= len(wanted):
            break
        if kind and tail_start is None and progress >= steady:
            tail_start = float(tick * _TICK)
        want = wanted[int(progress)] * min(1, obeyed[0] / full)
        amps[tick] = min(want, offered)
        progress += amps[tick] / want if kind and want > 0 else 1
    end = tick + ticks(12, 30)
    return amps[:end], pilot[:end], tail_start
