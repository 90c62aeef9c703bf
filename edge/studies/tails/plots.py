"""A plot of the groups: a panel for each, with its tails and its template."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from edge.common.tails import TailTemplate
from edge.learners.tails.extract import Tail
from edge.learners.tails.groups import Groups
from edge.studies.plotting import BLUE, GREY, ORANGE, new_figure, write
from edge.timeline import MINUTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 60
_WHOLE, _PART, _TEMPLATE = BLUE, GREY, ORANGE


def draw(tails: Sequence[Tail], groups: Groups, file: BinaryIO, file_format: str) -> None:
    from matplotlib.lines import Line2D

    count = max(1, len(groups.templates))
    rows = -(-count // 4)
    columns = -(-count // rows)
    figure = new_figure(max(7, 3.3 * columns), 2.5 * rows + 1)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for group, template in enumerate(groups.templates):
        members = [tails[index] for index in np.flatnonzero(groups.labels == group).tolist()]
        _panel(panels[group], group, template, members)
    for panel in panels[len(groups.templates) :]:
        panel.set_visible(False)
    figure.supxlabel("Minutes into the tail" if tails else "No stay has a tail", fontsize=10)
    figure.supylabel("% of full current", fontsize=10)
    keys = [
        Line2D([], [], color=_TEMPLATE, linewidth=2.2, label="Template"),
        Line2D([], [], color=_WHOLE, linewidth=1, label="A stay's tail"),
        Line2D([], [], color=_PART, linewidth=1, linestyle="--", label="Seen in part"),
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False)
    write(figure, file, file_format)


def _panel(panel: "Axes", group: int, template: TailTemplate, tails: Sequence[Tail]) -> None:
    for tail in tails[:_MOST_LINES]:
        # A tail whose head was hidden is lined up by its end.
        late = 0 if tail.has_head else max(0, template.seconds - tail.seconds)
        minutes = (late + np.arange(len(tail.fractions)) * tail.step) / MINUTE
        color, line = (_WHOLE, "-") if tail.has_head and tail.has_end else (_PART, "--")
        alpha = max(0.25, len(tails) ** -0.4)
        panel.plot(minutes, 100 * tail.fractions, line, color=color, linewidth=0.9, alpha=alpha)
    minutes = np.linspace(0, template.seconds / MINUTE, len(template.shape))
    panel.plot(minutes, 100 * np.array(template.shape), color=_TEMPLATE, linewidth=2.2)
    stays = f"{template.stays:,} stay{'s' * (template.stays != 1)}"
    panel.set_title(f"Cluster {group}: {stays}, {minutes[-1]:.0f} min", loc="left", fontsize=10)
    panel.set_xlim(left=0)
    panel.set_ylim(0, 105)
    panel.grid(alpha=0.2)
