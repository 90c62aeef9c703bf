"""The command `study`, with a module for each study's options and tables."""

import typer

from edge.cli.studies import aggregator, ccms, forecast, microgrid, sparse, tails

app = typer.Typer(no_args_is_help=True, help="Run a paper's study, on generated data or your own.")
for command in (
    ccms.ccms,
    forecast.forecast,
    tails.tails,
    microgrid.microgrid,
    aggregator.aggregator,
    sparse.sparse,
):
    app.command()(command)
