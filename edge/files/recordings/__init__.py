"""Recorded charging currents, from whichever kind of file holds them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from edge.common.tails import Recording
from edge.errors import InputError
from edge.files.recordings.acn import read_acn_json
from edge.files.recordings.series import MAX_SAMPLES, grid_size
from edge.files.recordings.tables import read_csv


def read_recordings(path: Path, volts: float) -> list[Recording]:
    """`volts` turns a column of power into current."""
    if path.name.lower().removesuffix(".gz").endswith(".json"):
        return read_acn_json(path)
    return read_csv(path, volts)


def add_recordings(known: dict[str, Recording], path: Path, more: Sequence[Recording]) -> None:
    """A name that an earlier file used gets this file's path before it."""
    for recording in more:
        name = f"{path}:{recording.name}" if recording.name in known else recording.name
        if name in known:
            raise InputError(f'{path}: the session "{recording.name[:40]}" is given too often')
        known[name] = replace(recording, name=name)


def check_size(recordings: Sequence[Recording]) -> None:
    if sum(map(grid_size, recordings)) > MAX_SAMPLES:
        raise InputError(f"the files span more than {MAX_SAMPLES:,} samples; give fewer at a time")
