"""The tails in a set of recordings, and the files and summary that tell of them."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import TextIO

import msgspec
import numpy as np

from edge.common.tails import Recording, TailTemplate, TemplateFile
from edge.errors import InputError
from edge.files.recordings import add_recordings, check_size, read_recordings
from edge.learners.tails.extract import Tail, extract_tail
from edge.learners.tails.groups import Groups, group_tails, identify
from edge.storage.recordings import is_database, read_history


@dataclass(frozen=True)
class Summary:
    stays: int
    tails: int
    seen_in_part: int
    without_pilot: int
    distance: str
    clusters: int
    indices: dict[str, float]
    templates: tuple[TailTemplate, ...]
    vehicles: dict[str, list[int]]


@dataclass(frozen=True)
class Survey:
    """`tailed`, `tails` and the groups' labels run in step."""

    recordings: Sequence[Recording]
    tailed: list[Recording]
    tails: list[Tail]
    groups: Groups
    distance: str

    def summary(self) -> Summary:
        scores = self.groups.indices._asdict() if self.groups.indices else {}
        return Summary(
            stays=len(self.recordings),
            tails=len(self.tails),
            seen_in_part=sum(not (tail.has_head and tail.has_end) for tail in self.tails),
            without_pilot=sum(bool(np.isinf(one.pilot_amps).all()) for one in self.recordings),
            distance=self.distance,
            clusters=len(self.groups.templates),
            indices={name: round(value, 4) for name, value in scores.items()},
            templates=self.groups.templates,
            vehicles=identify(self.tails, self.groups.labels, [r.vehicle for r in self.tailed]),
        )

    def write_labels(self, file: TextIO) -> None:
        found = {
            recording.name: (int(label), recording.stamp(tail.start))
            for recording, tail, label in zip(
                self.tailed, self.tails, self.groups.labels, strict=True
            )
        }
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["session", "cluster", "tail_start"])
        for recording in self.recordings:
            writer.writerow([_as_text(recording.name), *found.get(recording.name, ("", ""))])

    def write_templates(self, file: TextIO) -> None:
        json = msgspec.json.encode(TemplateFile(1, self.groups.templates))
        print(msgspec.json.format(json).decode(), file=file)


def read_files(paths: Sequence[Path], volts: float) -> list[Recording]:
    if isnan(volts):
        raise InputError("--volts: must be a number")
    known: dict[str, Recording] = {}
    for path in dict.fromkeys(paths):
        more = read_history(path) if is_database(path) else read_recordings(path, volts)
        add_recordings(known, path, more)
    check_size(recordings := list(known.values()))
    return recordings


def survey(recordings: Sequence[Recording], count: int | None, distance: str) -> Survey:
    found = [(one, tail) for one in recordings if (tail := extract_tail(one))]
    tails = [tail for _, tail in found]
    groups = group_tails(tails, count, distance)
    return Survey(recordings, [one for one, _ in found], tails, groups, distance)


def _as_text(name: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
