"""Runs a backtest, and sums it up."""

import csv
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TextIO

import numpy as np

from edge.backtest.billing import tariff_notes
from edge.backtest.hindsight import Hindsight, Optimum, solve_optimum
from edge.backtest.products import Products, Witness
from edge.backtest.replay import ScheduleRow, replay
from edge.backtest.routines import has_routine
from edge.backtest.scenario import Scenario
from edge.controllers.accounting.baseline import Operation
from edge.controllers.strategies import create_strategy
from edge.runtime.threads import start_thread
from edge.timeline import stamp

# Less than a cent is a solver's rounding error.
_NOTHING = 0.005
_NOTABLE_KWH = 0.1


@dataclass(frozen=True)
class Outcome:
    # The name of the site file.
    site: str
    strategy: str
    start: str
    end: str
    currency: str
    stays: int
    charged_kwh: float
    shortfall_kwh: float
    # What the cars would have lacked with the whole future known, for want of time or power.
    unavoidable_shortfall_kwh: float
    # The shortfall as a share of the energy that the cars wanted.
    missed_share: float
    starts_per_stay: float
    import_kwh: float
    export_kwh: float
    peak_kw: float
    emissions_kg: float | None
    # Each bill includes the batteries' wear.
    bill: float
    wear: float
    bill_by_itself: float
    bill_on_arrival: float
    bill_hindsight: float
    saving: float
    # None where hindsight would have saved nothing.
    share_of_hindsight: float | None
    # None unless the strategy sells products.
    products: Products | None = None


class Run(NamedTuple):
    scenario: Scenario
    outcome: Outcome
    trace: list[ScheduleRow]


def run_backtest(
    scenario: Scenario, strategy: str, on_step: Callable[[], None] = lambda: None
) -> tuple[Outcome, list[ScheduleRow]]:
    scenario = replace(scenario, site=scenario.site.with_strategy(strategy))
    live = None if strategy == "hindsight" else create_strategy(strategy, scenario.site)
    if live is None:
        # It knows when the cars really leave, whatever their drivers stated.
        scenario = replace(scenario, stays=[replace(s, stated=None) for s in scenario.stays])
    # HiGHS lets go of the interpreter, so a second core finds the bound during the replay.
    optimum = start_thread(lambda: solve_optimum(scenario))
    witness = Witness(live or Hindsight(scenario.steps, optimum.result()), scenario)
    trace = replay(scenario, witness, on_step)
    outcome = _sum_up(scenario, strategy, trace, optimum.result())
    return replace(outcome, products=witness.products(trace)), trace


def notes_on(scenario: Scenario, *, has_stays: bool) -> list[str]:
    """What would make the figures mislead."""
    site = scenario.site
    notes = [*scenario.notes, *scenario.gaps(), *tariff_notes(site.tariff)]
    parts = [
        month.name for month in scenario.rates.calendar.months(scenario.steps) if month.share < 1
    ]
    if parts and site.tariff.demand:
        notes.append(
            f"the backtest covers only part of {' and '.join(parts)}, but demand charges are in "
            "full, so they weigh more than on a real bill"
        )
    if has_stays and not scenario.stays:
        notes.append("no stay lies wholly within the dates of the backtest, so no car is charged")
    if not has_stays and not scenario.stays and (advice := _what_to_add(scenario)):
        notes.append(advice)
    if any(stay.stated for stay in scenario.stays):
        notes.append(
            "the strategy knows only what drivers stated; the bill leaves out the energy that "
            "they missed, which they would buy elsewhere"
        )
    possible_kw = scenario.on_arrival.controlled_kw
    short_kwh = (possible_kw - scenario.cars_by_themselves_kw).sum() * scenario.steps.hours
    if short_kwh > _NOTABLE_KWH:
        notes.append(
            f"by itself the hardware would leave cars {short_kwh:,.1f} kWh short under the site's "
            "limits, and its bill is the lower for that"
        )
    return notes


def _what_to_add(scenario: Scenario) -> str | None:
    """For a backtest with no stays."""
    site = scenario.site
    routine = 'routine = [{ departure = "07:00", energy_kwh = 10 }]'
    if any(map(has_routine, site.chargers)):
        return "no stay of a routine lies wholly within the dates, so no car is charged"
    if site.chargers:
        return f"no car is charged: give --sessions FILE, or add to a charger {routine}"
    if scenario.has_nothing_to_control:
        return (
            "the site has nothing to control, so nothing is saved: add [[batteries]], or "
            f"[[chargers]] with {routine}"
        )
    return None


def operation_in(scenario: Scenario, trace: list[ScheduleRow]) -> Operation:
    others_kw = np.zeros(scenario.steps.count)
    batteries_kw = {battery.id: others_kw.copy() for battery in scenario.site.batteries}
    for step, name, power_kw in trace:
        batteries_kw.get(name, others_kw)[step] += power_kw
    return scenario.operation(others_kw, batteries_kw)


def write_trace(scenario: Scenario, trace: list[ScheduleRow], file: TextIO) -> None:
    steps, zone = scenario.steps, scenario.site.zone
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(("time", "id", "kw"))
    for step, name, power_kw in trace:
        start = stamp(steps.start + step * steps.seconds, zone)
        writer.writerow((start.isoformat(), name, f"{power_kw:.6f}"))


def _sum_up(
    scenario: Scenario, strategy: str, trace: list[ScheduleRow], optimum: Optimum
) -> Outcome:
    steps, site = scenario.steps, scenario.site
    operation = operation_in(scenario, trace)
    controlled_kw = operation.controlled_kw
    charged_kwh = {stay.id: 0.0 for stay in scenario.stays}
    starts: Counter[str] = Counter()
    last_step: dict[str, int] = {}
    for step, name, power_kw in trace:
        if name in charged_kwh:
            charged_kwh[name] += power_kw * steps.hours
            starts[name] += last_step.get(name) != step - 1
            last_step[name] = step
    bill, by_itself = scenario.bill(operation), scenario.bill(scenario.by_itself).total
    saving, possible = by_itself - bill.total, by_itself - optimum.bill
    shortfall_kwh = sum(max(s.energy_kwh - charged_kwh[s.id], 0) for s in scenario.stays)
    most_kwh = sum(float(power_kw.sum()) for power_kw in optimum.cars.values()) * steps.hours
    wanted_kwh = sum(stay.energy_kwh for stay in scenario.stays)
    return Outcome(
        site=scenario.name,
        strategy=strategy,
        start=stamp(steps.start, site.zone).isoformat(),
        end=stamp(steps.end, site.zone).isoformat(),
        currency=site.tariff.currency,
        stays=len(charged_kwh),
        charged_kwh=sum(charged_kwh.values()),
        shortfall_kwh=shortfall_kwh,
        unavoidable_shortfall_kwh=min(max(wanted_kwh - most_kwh, 0), shortfall_kwh),
        missed_share=shortfall_kwh / wanted_kwh if wanted_kwh else 0.0,
        starts_per_stay=starts.total() / max(len(charged_kwh), 1),
        import_kwh=bill.import_kwh,
        export_kwh=bill.export_kwh,
        peak_kw=float((scenario.base_kw + controlled_kw).max()),
        emissions_kg=scenario.emissions_kg(controlled_kw),
        bill=bill.total,
        wear=bill.wear,
        bill_by_itself=by_itself,
        bill_on_arrival=scenario.bill(scenario.on_arrival).total,
        bill_hindsight=optimum.bill,
        saving=saving,
        share_of_hindsight=saving / possible if possible > _NOTHING else None,
    )
