"""A backtest as one self-contained page that compares strategies, or site files."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from edge.backtest.outcome import Run
from edge.backtest.report.comparison import usual_strategies
from edge.backtest.report.page import render_strategies
from edge.backtest.report.sites import render_comparison, run_names

__all__ = ["render_report", "run_names", "usual_strategies"]


def render_report(runs: Sequence[Run], notes: list[str], paths: Iterable[Path]) -> str:
    """A report gets passed on, so it names the files of `paths` without their folders."""
    for path in sorted(paths, key=lambda path: -len(str(path))):
        notes = [note.replace(str(path), path.name) for note in notes]
    is_one_site = len({run.outcome.site for run in runs}) == 1
    return (render_strategies if is_one_site else render_comparison)(runs, notes)
