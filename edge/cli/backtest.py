"""The command `backtest`."""

from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import (
    AsJson,
    Cluster,
    ExportPrices,
    From,
    Prices,
    To,
    print_json,
    print_notes,
    print_pairs,
    progress_bar,
    spreading,
    writing,
)
from edge.cli.file_flags import FileFlags, print_accounts, with_file_flags
from edge.common.units import money
from edge.errors import InputError, suggest
from edge.runtime.logs import printable

if TYPE_CHECKING:
    from edge.backtest.outcome import Outcome, Run
    from edge.backtest.products import Products
    from edge.backtest.scenario import Scenario


@with_file_flags
def backtest(
    flags: FileFlags,
    paths: Annotated[
        list[Path], typer.Argument(metavar="SITE...", help="The site file, or several to compare.")
    ],
    prices: Prices = None,
    export_prices: ExportPrices = None,
    load: Annotated[Path | None, typer.Option(help="The site's load, or its meter's file.")] = None,
    pv: Annotated[Path | None, typer.Option(help="Solar output: time,pv_kw.")] = None,
    sessions: Annotated[
        Path | None,
        typer.Option(help="Cars' stays, from evcc or a portal. Without it, routines give them."),
    ] = None,
    emissions: Annotated[Path | None, typer.Option(help="Marginal CO₂: time,kg_per_kwh.")] = None,
    first: From = None,
    end: To = None,
    strategy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Instead of the site file's. Name several, or all."),
    ] = None,
    trace: Annotated[Path | None, typer.Option(help="Write each step's power: time,id,kw.")] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write a page that compares strategies or sites, as HTML.")
    ] = None,
    tails: Annotated[bool, typer.Option("--tails", help="Give the cars generated tails.")] = False,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Run the gateway's controller on recorded data, and print what it would have saved."""
    from edge.backtest.candidates import comparable, load_sites, notes_on_all
    from edge.backtest.outcome import write_trace
    from edge.backtest.report import render_report, usual_strategies
    from edge.backtest.scenario import read_scenario

    sites = load_sites(paths)
    tariffs = [site.tariff for site in sites.values()]
    price_files = [prices or each.price_file for each in tariffs]
    export_files = [export_prices or each.export_price_file for each in tariffs]
    series = {"prices": next(filter(None, price_files), None), "load": load, "pv": pv}
    series |= {"emissions": emissions, "export-prices": next(filter(None, export_files), None)}
    reader = flags.reader(series, sessions)
    # Prices are for those of the sites that have a market, and an error if none has.
    buys = any(each.market for each in tariffs)
    sells = any(each.export_market for each in tariffs)
    read = {
        name: read_scenario(
            site,
            prices=prices if site.tariff.market or not buys else None,
            export_prices=export_prices if site.tariff.export_market or not sells else None,
            load=load,
            pv=pv,
            sessions=sessions,
            emissions=emissions,
            first=first,
            end=end,
            reader=reader,
        )
        for name, site in sites.items()
    }
    scenarios = [replace(s, has_tails=tails) for s in comparable(read, has_stays=bool(sessions))]
    compares_strategies = report and not trace and len(scenarios) == 1
    jobs = [
        (each, name)
        for each in scenarios
        for usual in [usual_strategies(each) if compares_strategies else [each.site.strategy.name]]
        for name in _strategies(strategy or usual)
    ]
    if trace and len(jobs) > 1:
        raise InputError("--trace takes the trace of one strategy on one site; name only one")
    if trace and report and trace.resolve() == report.resolve():
        raise InputError(f"{report}: cannot be both the trace and the report")
    notes = notes_on_all(scenarios, has_stays=bool(sessions))
    given = *paths, sessions, *series.values(), *price_files, *export_files
    inputs = [path for path in given if path]
    with writing(trace, *inputs) as trace_file, writing(report, *inputs) as report_file:
        print_accounts(reader)
        print_notes(notes)
        runs = _run(jobs, cluster)
        if trace_file:
            write_trace(runs[0].scenario, runs[0].trace, trace_file)
        if report_file:
            report_file.write(render_report(runs, [*reader.accounts, *notes], inputs))
    if as_json:
        print_json([run.outcome for run in runs] if len(runs) > 1 else runs[0].outcome)
    else:
        _print_all(runs)


def _run(jobs: "list[tuple[Scenario, str]]", cluster: str | None) -> "list[Run]":
    from edge.backtest.outcome import Run, run_backtest

    scenarios, names = zip(*jobs, strict=True)
    if len(jobs) > 1 or cluster:
        with spreading("backtests", cluster) as spread:
            # Copies, without what they have cached, which cannot be sent to another process.
            results = spread(run_backtest, map(replace, scenarios), names)
    else:
        with progress_bar("backtest") as show:
            done, steps = count(1), scenarios[0].steps.count
            results = [run_backtest(*jobs[0], lambda: show(next(done), steps))]
    return [Run(scenario, *result) for scenario, result in zip(scenarios, results, strict=True)]


def _strategies(asked: list[str]) -> list[str]:
    """Checked now, so that a misspelling does not show only after the others have run."""
    from edge.controllers.strategies import STRATEGIES

    known, names = [*STRATEGIES, "hindsight"], [name for each in asked for name in each.split(",")]
    for name in names:
        if name not in (*known, "all"):
            raise InputError(f'there is no strategy "{name}"; {suggest(name, known)}')
    return known if "all" in names else list(dict.fromkeys(names))


def _print_all(runs: "list[Run]") -> None:
    from edge.backtest.report import run_names

    has_several = len({run.outcome.site for run in runs}) > 1
    for number, run in enumerate(runs):
        print(end="\n" * bool(number))
        site = {"Site": printable(run.outcome.site)} if has_several else {}
        print_pairs(site | _lines(run.outcome, run.scenario))
    if has_several:
        print("\nBills, lowest first")
        outcomes = zip(run_names(runs), (run.outcome for run in runs), strict=True)
        ranked = sorted(outcomes, key=lambda named: named[1].bill)
        print_pairs({f"  {printable(n)}": f"{money(o.bill):>10} {o.currency}" for n, o in ranked})


def _lines(outcome: "Outcome", scenario: "Scenario") -> dict[str, str]:
    share, currency = outcome.share_of_hindsight, outcome.currency
    lines = {
        "Strategy": f"{outcome.strategy}, {outcome.start[:10]} to {outcome.end[:10]}",
        "Energy": f"{outcome.import_kwh:,.1f} kWh imported, {outcome.export_kwh:,.1f} exported, "
        f"peak {outcome.peak_kw:,.1f} kW",
    }
    if outcome.stays:
        unavoidable = f", of which no strategy could avoid {outcome.unavoidable_shortfall_kwh:,.1f}"
        lines |= {
            "Cars": f"{outcome.charged_kwh:,.1f} kWh in {outcome.stays:,} stays",
            "Shortfall": f"{outcome.shortfall_kwh:,.1f} kWh"
            + f" ({outcome.missed_share:.1%} of the energy missed)" * (outcome.missed_share >= 5e-4)
            + unavoidable * bool(round(outcome.shortfall_kwh, 1)),
            "Starts": f"{outcome.starts_per_stay:.1f} per stay",
        }
    lines |= {
        "Bill": f"{money(outcome.bill)} {currency}"
        + (f", with {money(outcome.wear)} of battery wear" if outcome.wear else ""),
        "  hardware by itself": f"{money(outcome.bill_by_itself)} {currency}",
        "  in hindsight": f"{money(outcome.bill_hindsight)} {currency}",
        "Saving": f"{money(outcome.saving)} {currency}"
        + ("" if share is None else f", {share:.1%} of the hindsight saving"),
    }
    if scenario.site.batteries:
        lines["Bill with no battery"] = f"{money(scenario.bill_without_batteries)} {currency}"
    if scenario.has_nothing_to_control:
        lines["Saving"] = "none, with no car or battery to control; a note says what to add"
    if outcome.emissions_kg is not None:
        lines["Emissions"] = f"{outcome.emissions_kg:,.1f} kg of CO₂"
    if outcome.products:
        lines |= _product_lines(outcome.products, currency)
    return lines


def _product_lines(products: "Products", currency: str) -> dict[str, str]:
    lines = {
        "Products": f"{products.quotes:,} quotes, {products.quotes_missed:,} missed, "
        f"{products.late_kwh:,.1f} kWh late"
    }
    for name, costs in products.costs.items():
        amounts = {"cost": costs.cost, "penalty": costs.penalty, "revenue": costs.revenue}
        listed = ", ".join(f"{word} {money(amount)} {currency}" for word, amount in amounts.items())
        lines[f"  {name}"] = f"{costs.kwh:,.1f} kWh at {costs.cost_per_kwh:.4f}: {listed}"
    return lines
