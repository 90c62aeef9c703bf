"""The site files of one backtest, on the same dates, with what their data leaves out filled in."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.backtest.outcome import notes_on
from edge.backtest.routines import has_routine, how_stays_were_made, stays_from_routines
from edge.backtest.scenario import Scenario
from edge.errors import InputError
from edge.files.samples import Samples
from edge.site.load import load_site
from edge.site.model import Site
from edge.timeline import HOUR, Steps

_MAX_SITES = 12
_NOTABLE_SHARE = 0.01


def load_sites(paths: list[Path]) -> dict[str, Site]:
    """By the name of each file, with its folder's where two have the same."""
    if len(paths) > _MAX_SITES:
        raise InputError(f"a backtest compares at most {_MAX_SITES} site files")
    are_distinct = len({path.name for path in paths}) == len(paths)
    sites: dict[str, Site] = {}
    for path in paths:
        name = path.name if are_distinct else f"{path.resolve().parent.name}/{path.name}"
        if name in sites:
            raise InputError(f"{path}: is given twice, or needs another name")
        site = sites[name] = load_site(path)
        first = next(iter(sites.values()))
        if (site.zone, site.tariff.currency) != (first.zone, first.tariff.currency):
            raise InputError(f"{path}: its timezone and currency must be those of {paths[0]}")
    return sites


def comparable(scenarios: Mapping[str, Scenario], *, has_stays: bool) -> list[Scenario]:
    start = max(scenario.steps.start for scenario in scenarios.values())
    end = min(scenario.steps.end for scenario in scenarios.values())
    if end <= start:
        raise InputError("the price files of these sites have no date in common")
    ready = [
        _net_apart(_within(replace(s, name=name), start, end)) for name, s in scenarios.items()
    ]
    return ready if has_stays else [_with_routines(scenario) for scenario in ready]


def notes_on_all(scenarios: list[Scenario], *, has_stays: bool) -> list[str]:
    """Each note once, with the names of its site files unless it is true of them all."""
    names = defaultdict(list)
    for scenario in scenarios:
        for note in notes_on(scenario, has_stays=has_stays):
            names[note].append(scenario.name)
    return [
        note if len(some) >= len(scenarios) else f"{', '.join(some)}: {note}"
        for note, some in names.items()
    ]


def _within(scenario: Scenario, start: int, end: int) -> Scenario:
    ended = (stay for stay in scenario.stays if stay.departure <= start)
    return replace(
        scenario,
        steps=Steps.covering(start, end, scenario.steps.seconds),
        stays=[s for s in scenario.stays if start <= s.arrival and s.departure <= end],
        earlier_stays=(*scenario.earlier_stays, *ended),
    )


def _net_apart(scenario: Scenario) -> Scenario:
    """A meter's exports stand in for solar, since no load is ever forecast below zero."""
    if (load := scenario.load) is None:
        return scenario
    scenario = replace(scenario, notes=(*scenario.notes, *_netting_notes(load)))
    if scenario.pv or load.values.min() >= 0:
        return scenario
    imports = replace(load, values=load.values.clip(0))
    exports = replace(load, values=(-load.values).clip(0), counterflow_kw=None)
    note = f"{load.path} has exports, which stand in for the solar that the site had to spare"
    return replace(scenario, load=imports, pv=exports, notes=(*scenario.notes, note))


def _netting_notes(load: Samples) -> list[str]:
    notes = []
    if load.row_seconds > HOUR:
        notes.append(
            f"{load.path} has a value every {load.row_seconds / HOUR:.3g} hours, which hides when "
            "in the day power flowed; a saving needs hourly or finer data to be believed"
        )
    hours = load.seconds / HOUR
    both_kwh = 0 if load.counterflow_kw is None else load.counterflow_kw.sum() * hours
    if both_kwh > _NOTABLE_SHARE * np.abs(load.values).sum() * hours:
        notes.append(
            f"{load.path} has {both_kwh:,.1f} kWh that flowed both in and out within an interval; "
            "every bill counts them, and no battery or car is taken to catch them"
        )
    return notes


def _with_routines(scenario: Scenario) -> Scenario:
    site = scenario.site
    if not any(map(has_routine, site.chargers)):
        return scenario
    stays = stays_from_routines(site, scenario.steps)
    notes = [how_stays_were_made(site, stays)]
    if scenario.load:
        notes.append(f"any charging that {scenario.load.path} already holds is counted as well")
    return replace(scenario, stays=stays, notes=(*scenario.notes, *notes))
