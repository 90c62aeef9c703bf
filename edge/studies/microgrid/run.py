"""The whole study: months of bills with batteries, and weeks of the sweep of weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import call
from pathlib import Path
from zoneinfo import ZoneInfo

from edge.files.reader import Reader
from edge.runtime.parallel import Mapper, in_turn
from edge.studies.microgrid.batteries import Month, compare
from edge.studies.microgrid.buildings import building, covered_months, generated_months
from edge.studies.microgrid.sites import CENTRE_MEAN_KW, HALL_MEAN_KW
from edge.studies.microgrid.weights import Week, read_garage, sweep, weeks_of
from edge.studies.report import Report, source

# The paper's panels, in kW.
_HALL_PANELS, _CENTRE_PANELS = 125, 90


@dataclass(frozen=True)
class Results(Report):
    months: list[Month]
    weeks: list[Week]


def run_study(
    paths: dict[str, Path | None],
    zone: ZoneInfo,
    reader: Reader,
    runs: int,
    seed: int,
    spread: Mapper = in_turn,
) -> Results:
    """`paths` has "load", "pv", "sessions" and "emissions". A run is a month, and a week."""
    load, pv, emissions = (
        reader.samples(name, path, name, zone) if (path := paths[name]) else None
        for name in ("load", "pv", "emissions")
    )
    stays = read_garage(paths["sessions"], zone, reader) if paths["sessions"] else None
    files = [samples for samples in (load, pv) if samples]
    months = covered_months(files, zone, runs) if files else generated_months(runs)
    weeks = weeks_of(generated_months(runs), zone, stays, emissions)
    jobs: list[Callable[[], Month | Week]] = []
    for month in months:
        hall, centre = (
            building(month, zone, (load, pv), mean_kw, panels_kw / mean_kw, seed)
            for mean_kw, panels_kw in (
                (HALL_MEAN_KW, _HALL_PANELS),
                (CENTRE_MEAN_KW, _CENTRE_PANELS),
            )
        )
        jobs.append(partial(compare, hall, centre, seed))
    jobs += [partial(sweep, week, zone, stays, emissions, seed) for week in weeks]
    done: list[Month | Week] = spread(call, jobs)
    return Results(
        {name: source(path) for name, path in paths.items()},
        runs,
        seed,
        [result for result in done if isinstance(result, Month)],
        [result for result in done if isinstance(result, Week)],
    )
