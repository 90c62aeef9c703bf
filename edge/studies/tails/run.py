"""The whole study: groups from recordings, then a fleet and its schedules from the groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.runtime.parallel import Mapper, in_turn
from edge.studies.extras import require
from edge.studies.report import GENERATED, Report, source
from edge.studies.tails.comparison import Capacity, Score, capacities, compare
from edge.studies.tails.curves import generate
from edge.studies.tails.demand import (
    Mixture,
    Projection,
    generated_stays,
    project,
    stays_from,
    with_tails,
)
from edge.studies.tails.scheduling import STEP_MINUTES, Rates, rates
from edge.studies.tails.survey import read_files, survey

_CARS_A_DAY = 30
_CURVES = 180
_TAILED = 0.9


@dataclass(frozen=True)
class Results(Report):
    stays: int
    tails: int
    clusters: int
    distances: dict[str, Score]
    schedules: list[Rates]
    mixture_components: int
    mixture_covariance: str
    projections: list[Projection]
    capacities: list[Capacity]


def run_study(
    files: Sequence[Path],
    volts: float,
    sessions: Path | None,
    zone: tzinfo,
    runs: int,
    seed: int,
    spread: Mapper = in_turn,
) -> Results:
    require("scikit-learn")
    recordings, random = read_files(files, volts), np.random.default_rng(seed)
    stays = stays_from(sessions, zone) if sessions else generated_stays(random)
    made = [] if files else generate(_CURVES, seed)
    found = survey(recordings or [stay.recording for stay in made], None, "outline")
    if not found.tails:
        raise InputError(f"{source(*files)}: no stay has a tail, so there is nothing to study")
    templates, mixture = found.groups.templates, Mixture(stays, random)
    days = [
        with_tails(mixture.draw(_CARS_A_DAY, random), templates, _TAILED, random)
        for _ in range(runs)
    ]
    return Results(
        data={"recordings": source(*files), "sessions": source(sessions), "prices": GENERATED},
        runs=runs,
        seed=seed,
        stays=len(found.recordings),
        tails=len(found.tails),
        clusters=len(templates),
        distances=compare(found, {stay.recording.name: stay.kind for stay in made}),
        schedules=spread(partial(rates, days), STEP_MINUTES),
        mixture_components=mixture.components,
        mixture_covariance=mixture.covariance,
        projections=project(mixture, templates, random),
        capacities=capacities(found, volts),
    )
