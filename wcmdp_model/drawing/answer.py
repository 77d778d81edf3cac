"""The picture on a report's first page."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..support.presentation.words import Words
from .forecast import (
    _COLOURS,
    _actions,
    _part,
    _spending,
    _state_lines,
    _state_maps,
    _title,
    name_steps,
)
from .style import new_grid, plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def answer_figure(table: pd.DataFrame, budget: str | None, words: Words) -> Figure:
    """For a report: the condition under the plan and with no work, and the spending."""
    states = _part(table, "state")
    states = states.loc[:, (states + _part(table, "idle state")).max() > 0]
    few = len(states.columns) <= len(_COLOURS)
    figure, (left, right, *rest) = new_grid([2.4 if few else 3.2, 2.0], 3 + (budget is not None))
    (_state_lines if few else _state_maps)(left, right, table, states)
    arms = plain(words.arms, 20)
    _title(left, f"Share of {arms} by condition, under this plan")
    _title(right, "The same with no work")
    _actions(rest[0], table, arms)
    if budget is not None:
        _spending(rest[1], table, budget, words.units.get(budget, ""))
    for axes in left, right, *rest:
        axes.set_xlim(table.index[0] - 0.5, table.index[-1] + 0.5)
        name_steps(axes, words)
    return figure
