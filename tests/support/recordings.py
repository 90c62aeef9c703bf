"""Recorded stays, built from spans and written as files."""

import csv

import numpy as np

from edge.common.tails import Recording

START = 1_772_438_400


def line(*spans, step=5):
    """Each span is minutes and a level, or minutes and the two ends of a ramp."""
    return np.concatenate(
        [np.linspace(span[1], span[-1], round(span[0] * 60 / step)) for span in spans]
    )


def stay(amps, pilot=32.0, step=5, noise=0.15):
    noisy = np.maximum(amps + np.random.default_rng(0).normal(0, noise, len(amps)) * (amps > 0), 0)
    return Recording("s", START + step * np.arange(len(amps), dtype=float), noisy, pilot + 0 * amps)


def write_recordings(path, recordings):
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["session", "time", "amps", "pilot_amps"])
        for one in recordings:
            for time, amps, pilot in zip(one.times, one.amps, one.pilot_amps, strict=True):
                writer.writerow([one.name, one.stamp(time), f"{amps:.2f}", f"{pilot:.1f}"])
    return path
