"""Runs a backtest, and sums it up."""

import csv
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TextIO

import numpy as np

from edge.backtest.billing import tariff_notes
from edge.backtest.hindsight import Hindsight, solve_optimum
from edge.backtest.products import Products, Witness
from edge.backtest.replay import Row, replay
from edge.backtest.scenario import Scenario
from edge.controllers.strategies import create_strategy
from edge.tariffs.months import calendar_months
from edge.threads import start_thread
from edge.timeline import Floats, stamp


@dataclass(frozen=True)
class Outcome:
    strategy: str
    start: str
    end: str
    currency: str
    stays: int
    charged_kwh: float
    shortfall_kwh: float
    starts_per_stay: float
    import_kwh: float
    export_kwh: float
    peak_kw: float
    emissions_kg: float | None
    bill: float
    bill_on_arrival: float
    bill_hindsight: float
    saving: float
    # None where hindsight would have saved nothing.
    share_of_hindsight: float | None
    # None unless the strategy sells products.
    products: Products | None = None


def run_backtest(
    scenario: Scenario, strategy: str, on_step: Callable[[], None] = lambda: None
) -> tuple[Outcome, list[Row]]:
    scenario = replace(scenario, site=scenario.site.with_strategy(strategy))
    live = None if strategy == "hindsight" else create_strategy(strategy, scenario.site)
    # HiGHS lets go of the interpreter, so a second core finds the bound during the replay.
    optimum = start_thread(lambda: solve_optimum(scenario))
    witness = Witness(live or Hindsight(scenario.steps, optimum.result()), scenario)
    trace = replay(scenario, witness, on_step)
    outcome = _sum_up(scenario, strategy, trace, optimum.result().bill)
    return replace(outcome, products=witness.products(trace)), trace


def notes_on(scenario: Scenario, *, has_stays: bool) -> list[str]:
    """What would make the figures mislead."""
    site = scenario.site
    notes = [*scenario.gaps(), *tariff_notes(site.tariff)]
    parts = [month.name for month in calendar_months(scenario.steps, site.zone) if month.share < 1]
    if parts and site.tariff.demand:
        notes.append(
            f"the backtest covers only part of {' and '.join(parts)}, but demand charges are in "
            "full, so they weigh more than on a real bill"
        )
    if has_stays and not scenario.sessions:
        notes.append("no stay lies wholly within the dates of the backtest, so no car is charged")
    return notes


def total_kw(scenario: Scenario, trace: list[Row]) -> Floats:
    """Of the cars and batteries, in each step."""
    power_kw = np.zeros(scenario.steps.count)
    for step, _, kw in trace:
        power_kw[step] += kw
    return power_kw


def write_trace(scenario: Scenario, trace: list[Row], file: TextIO) -> None:
    steps, zone = scenario.steps, scenario.site.zone
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(("time", "id", "kw"))
    for step, name, power_kw in trace:
        start = stamp(steps.start + step * steps.seconds, zone)
        writer.writerow((start.isoformat(), name, f"{power_kw:.6f}"))


def _sum_up(scenario: Scenario, strategy: str, trace: list[Row], best_bill: float) -> Outcome:
    steps, site = scenario.steps, scenario.site
    controlled_kw = total_kw(scenario, trace)
    charged_kwh = {session.id: 0.0 for session in scenario.sessions}
    starts: Counter[str] = Counter()
    last_step: dict[str, int] = {}
    for step, name, power_kw in trace:
        if name in charged_kwh:
            charged_kwh[name] += power_kw * steps.hours
            starts[name] += last_step.get(name) != step - 1
            last_step[name] = step
    bill = scenario.bill(controlled_kw)
    on_arrival = scenario.bill(scenario.on_arrival_kw()).total
    saving, possible = on_arrival - bill.total, on_arrival - best_bill
    return Outcome(
        strategy=strategy,
        start=stamp(steps.start, site.zone).isoformat(),
        end=stamp(steps.end, site.zone).isoformat(),
        currency=site.tariff.currency,
        stays=len(charged_kwh),
        charged_kwh=sum(charged_kwh.values()),
        shortfall_kwh=sum(max(s.energy_kwh - charged_kwh[s.id], 0) for s in scenario.sessions),
        starts_per_stay=starts.total() / max(len(charged_kwh), 1),
        import_kwh=bill.import_kwh,
        export_kwh=bill.export_kwh,
        peak_kw=float((scenario.base_kw + controlled_kw).max()),
        emissions_kg=scenario.emissions_kg(controlled_kw),
        bill=bill.total,
        bill_on_arrival=on_arrival,
        bill_hindsight=best_bill,
        saving=saving,
        share_of_hindsight=saving / possible if possible > 1e-6 else None,
    )
