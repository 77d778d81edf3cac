"""The picture on a report's first page."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..support.presentation.words import Words
from .forecast import (
    _COLOURS,
    _MOST_TARGETS,
    _part,
    _spending,
    _state_stacks,
    _target,
    _title,
    name_steps,
)
from .style import GREY, new_grid, plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def answer_figure(
    table: pd.DataFrame, work: pd.DataFrame, budgets: Sequence[str], words: Words
) -> Figure:
    """The conditions, the work, the spending and the targets, from a programme and its forecast.

    The forecast is by "condition", so its states are few enough to stack.
    """
    states = _part(table, "state")
    states = states.loc[:, (states + _part(table, "idle state")).max() > 0]
    targets = list(table.attrs["targets"])[:_MOST_TARGETS]
    below = 1 + len(budgets) + len(targets)
    heights = [2.4, *[2.1] * -(-below // 2)]
    figure, panels = new_grid(heights, 2 + below)
    left, right, works, *rest = panels
    _state_stacks(left, right, table, states)
    _title(left, f"Share of {plain(words.arms, 20)} by condition, under this plan")
    _title(right, "The same with no work")
    _works(works, work, len(table) - 1)
    for axes, name in zip(rest, budgets, strict=False):
        _spending(axes, table, name, words.units.get(name, ""))
    for axes, name in zip(rest[len(budgets) :], targets, strict=True):
        _target(axes, table, name)
    for axes in panels:
        axes.set_xlim(table.index[0] - 0.5, table.index[-1] + 0.5)
        name_steps(axes, words)
        if words.start is None:
            axes.set_xlabel(plain(words.step, 20), fontsize=8)
    return figure


def _works(axes: Axes, work: pd.DataFrame, steps: int) -> None:
    """The expected jobs of a programme, stacked by action. The rarest actions share a colour."""
    _title(axes, "Expected jobs, by kind of work")
    if work.empty:
        axes.text(0.5, 0.5, "No work is planned", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    jobs = work["chance"].groupby([work["step"], work["action"].map(str)]).sum()
    by_action = jobs.unstack(fill_value=0).reindex(range(steps), fill_value=0)
    commonest = by_action.sum().nlargest(len(_COLOURS)).index
    shown = by_action.columns.isin(commonest)
    layers = [*zip(by_action.loc[:, shown].items(), _COLOURS, strict=False)]
    if not shown.all():
        layers.append((("other work", by_action.loc[:, ~shown].sum(axis=1)), GREY))
    edges, below = np.arange(steps + 1) - 0.5, np.zeros(steps)
    for (name, counts), colour in layers:
        above, label = below + counts.to_numpy(), f" {plain(name, 24)}"  # a first _ would hide it
        axes.stairs(above, edges, baseline=below, fill=True, color=colour, label=label)
        below = above
    axes.set_ylim(0, (1.1 + 0.2 * -(-len(layers) // 3)) * below.max())  # room for the legend
    axes.legend(fontsize=8, frameon=False, ncols=3, loc="upper left")
