"""The command `backtest`."""

from dataclasses import replace
from functools import partial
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
    SiteFile,
    To,
    print_json,
    print_notes,
    print_pairs,
    progress_bar,
    spreading,
    writing,
)
from edge.cli.file_flags import FileFlags, print_accounts, with_file_flags
from edge.errors import InputError, suggest
from edge.units import money

if TYPE_CHECKING:
    from edge.backtest.outcome import Outcome
    from edge.backtest.products import Products
    from edge.backtest.replay import Row
    from edge.backtest.scenario import Scenario


@with_file_flags
def backtest(
    flags: FileFlags,
    path: SiteFile,
    prices: Prices = None,
    export_prices: ExportPrices = None,
    load: Annotated[Path | None, typer.Option(help="The site's load: time,load_kw.")] = None,
    pv: Annotated[Path | None, typer.Option(help="Solar output: time,pv_kw.")] = None,
    sessions: Annotated[
        Path | None,
        typer.Option(help="Stays: id,charger,arrival,departure,energy_kwh; or ACN-Data."),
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
        Path | None, typer.Option(help="Write a page that compares strategies, as HTML.")
    ] = None,
    tails: Annotated[bool, typer.Option("--tails", help="Give the cars generated tails.")] = False,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Run the gateway's controller on recorded data, and print what it would have saved."""
    from edge.backtest.outcome import notes_on, write_trace
    from edge.backtest.report import render_report, usual_strategies
    from edge.backtest.scenario import read_scenario
    from edge.site.load import load_site

    site = load_site(path)
    prices = prices or site.tariff.price_file
    series = {"prices": prices, "load": load, "pv": pv, "emissions": emissions}
    series["export-prices"] = export_prices or site.tariff.export_price_file
    reader = flags.reader(series, sessions)
    scenario = read_scenario(
        site,
        prices=prices,
        export_prices=export_prices,
        load=load,
        pv=pv,
        sessions=sessions,
        emissions=emissions,
        first=first,
        end=end,
        reader=reader,
    )
    scenario = replace(scenario, has_tails=tails)
    usual = usual_strategies(scenario) if report and not trace else [site.strategy.name]
    names = _strategies(strategy or usual)
    if trace and len(names) > 1:
        raise InputError("--trace takes the trace of one strategy; name only one")
    if trace and report and trace.resolve() == report.resolve():
        raise InputError(f"{report}: cannot be both the trace and the report")
    notes = notes_on(scenario, has_stays=bool(sessions))
    inputs = path, sessions, *series.values()
    with writing(trace, *inputs) as trace_file, writing(report, *inputs) as report_file:
        print_accounts(reader)
        print_notes(notes)
        runs = _run(scenario, names, cluster)
        if trace_file:
            write_trace(scenario, runs[0][1], trace_file)
        if report_file:
            report_file.write(render_report(scenario, runs, [*reader.accounts, *notes]))
    outcomes = [outcome for outcome, _ in runs]
    if as_json:
        print_json(outcomes if len(outcomes) > 1 else outcomes[0])
        return
    for number, outcome in enumerate(outcomes):
        print(end="\n" * bool(number))
        _print(outcome)


def _run(
    scenario: "Scenario", names: list[str], cluster: str | None
) -> "list[tuple[Outcome, list[Row]]]":
    from edge.backtest.outcome import run_backtest

    if len(names) > 1 or cluster:
        with spreading("backtests", cluster) as spread:
            return spread(partial(run_backtest, scenario), names)
    with progress_bar("backtest") as show:
        done = count(1)
        return [run_backtest(scenario, names[0], lambda: show(next(done), scenario.steps.count))]


def _strategies(asked: list[str]) -> list[str]:
    """Checked now, so that a misspelling does not show only after the others have run."""
    from edge.controllers.strategies import STRATEGIES

    known, names = [*STRATEGIES, "hindsight"], [name for each in asked for name in each.split(",")]
    for name in names:
        if name not in (*known, "all"):
            raise InputError(f'there is no strategy "{name}"; {suggest(name, known)}')
    return known if "all" in names else list(dict.fromkeys(names))


def _print(outcome: "Outcome") -> None:
    share, currency = outcome.share_of_hindsight, outcome.currency
    lines = {
        "Strategy": f"{outcome.strategy}, {outcome.start[:10]} to {outcome.end[:10]}",
        "Energy": f"{outcome.import_kwh:,.1f} kWh imported, {outcome.export_kwh:,.1f} exported, "
        f"peak {outcome.peak_kw:,.1f} kW",
        "Cars": f"{outcome.charged_kwh:,.1f} kWh in {outcome.stays:,} stays",
        "Shortfall": f"{outcome.shortfall_kwh:,.1f} kWh",
        "Starts": f"{outcome.starts_per_stay:.1f} per stay",
        "Bill": f"{money(outcome.bill)} {currency}"
        + (f", with {money(outcome.wear)} of battery wear" if outcome.wear else ""),
        "  hardware by itself": f"{money(outcome.bill_by_itself)} {currency}",
        "  in hindsight": f"{money(outcome.bill_hindsight)} {currency}",
        "Saving": f"{money(outcome.saving)} {currency}"
        + ("" if share is None else f", {share:.1%} of the hindsight saving"),
    }
    if outcome.emissions_kg is not None:
        lines["Emissions"] = f"{outcome.emissions_kg:,.1f} kg of CO₂"
    if outcome.products:
        lines |= _product_lines(outcome.products, currency)
    print_pairs(lines)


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
