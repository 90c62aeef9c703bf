"""The command `tails`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.cli.common import AsJson, print_json, writing
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.studies.tails.survey import Summary

Volts = Annotated[
    float, typer.Option(min=50, max=2000, help="Watts per amp, for files that give only power.")
]


def tails(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="CSV of session,time,amps,pilot_amps; ACN-Data time series; tidewatt.sqlite.",
        ),
    ],
    clusters: Annotated[
        int | None,
        typer.Option(min=1, max=50, metavar="K", help="How many; without it, the best fit."),
    ] = None,
    labels: Annotated[Path | None, typer.Option(help="Write session,cluster,tail_start.")] = None,
    templates: Annotated[Path | None, typer.Option(help="Write templates for a gateway.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the clusters: .png, .svg or .pdf.")
    ] = None,
    distance: Annotated[
        str,
        typer.Option(metavar="NAME", help="outline, rmps, euclidean, modified-euclidean or dtw."),
    ] = "outline",
    volts: Volts = 230,
    as_json: AsJson = False,
) -> None:
    """Find how cars taper in recorded stays, and make a template of each cluster of tails."""
    from edge.learners.tails.groups import check_distance
    from edge.studies.plotting import format_of
    from edge.studies.tails.plots import draw
    from edge.studies.tails.survey import read_files, survey

    check_distance(distance)
    outputs = [path.resolve() for path in (labels, templates, plot) if path]
    if len(set(outputs)) < len(outputs):
        raise InputError("--labels, --templates and --plot must name different files")
    plot_format = format_of(plot) if plot else ""
    found = survey(read_files(files, volts), clusters, distance)
    with writing(labels, *files) as file:
        if file:
            found.write_labels(file)
    with writing(templates, *files) as file:
        if file:
            found.write_templates(file)
    with writing(plot, *files) as file:
        if file:
            draw(found.tails, found.groups, file.buffer, plot_format)
    if clusters and clusters > len(found.tails):
        print(f"note: {len(found.tails)} tails cannot make {clusters} clusters", file=sys.stderr)
    if as_json:
        print_json(found.summary())
    else:
        _print(found.summary())


def _print(summary: "Summary") -> None:
    print(f"Stays: {summary.stays:,}. With a tail: {summary.tails:,}.")
    if summary.seen_in_part:
        print(f"Tails whose start or end is not seen: {summary.seen_in_part:,}.")
    if summary.without_pilot:
        print(
            f"Stays with no pilot, whose every fall counts as the car's: {summary.without_pilot}."
        )
    if not summary.templates:
        return
    print("\ncluster  stays  full A  minutes  % of full at 1/4, 1/2, 3/4 and the end")
    for group, template in enumerate(summary.templates):
        levels = " ".join(f"{100 * template.shape[at]:3.0f}" for at in (8, 16, 23, -1))
        sizes = f"{template.stays:6} {template.full_amps:7.1f} {template.seconds / 60:8.1f}"
        print(f"{group:7} {sizes}  {levels}")
    if summary.clusters > 1:
        print(
            f"\nSilhouette by the {summary.distance} distance: {summary.indices['silhouette']:.2f} "
            "(1 for distinct clusters, 0 for none)."
        )
    if summary.vehicles:
        print(f"Vehicles with a tail: {len(summary.vehicles):,}; --json gives their clusters.")
