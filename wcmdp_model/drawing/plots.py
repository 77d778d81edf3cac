"""Rewards against the bound: by policy, and by the limit of a budget."""

from __future__ import annotations

import textwrap
from collections.abc import Collection
from typing import TYPE_CHECKING

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .style import BLUE, GREY, ORANGE, new_figure, plain

if TYPE_CHECKING:
    import pandas as pd

_LABEL_WIDTH = 40  # the letters that fit beside an axis
_MISSES = "misses a target"


def comparison_figure(
    table: pd.DataFrame, bound: float, best: str, missing: Collection[str], unit: str
) -> Figure:
    """`table` has `mean` and `high` for each policy, best first. Those `missing` miss a target."""
    table = table[::-1]
    figure, (axes,) = new_figure(height=1.5 + 0.3 * len(table))
    axes.axvline(bound, color=GREY, linestyle="--", label="bound")
    for place, (name, row) in enumerate(table.iterrows()):
        colour = ORANGE if name == best else GREY if name in missing else BLUE
        error, marker = row["high"] - row["mean"], "x" if name in missing else "o"
        axes.errorbar(row["mean"], place, xerr=error, fmt=marker, color=colour)
    if missing:
        axes.plot([], [], "x", color=GREY, label=_MISSES)
    axes.set_yticks(range(len(table)), list(map(plain, table.index)))
    axes.set(xlabel=f"reward {plain(unit, 80)}, with 95% interval", ylim=(-0.6, len(table) - 0.4))
    figure.legend(frameon=False, loc="outside upper right", ncols=2)
    return figure


def what_if_figure(
    table: pd.DataFrame, budget: str, present: float, policy: str, unit: str
) -> Figure:
    """`table` has `limit`, `bound`, `mean`, `high`, and `misses` for whether a target is missed."""
    table = table.sort_values("limit")
    figure, (axes,) = new_figure(height=3.2)
    axes.axvline(present, color=BLUE, linewidth=1, label="today's limit")
    axes.plot(table["limit"], table["bound"], "--", color=GREY, label="bound")
    errors, label = table["high"] - table["mean"], f"policy {plain(policy)}"
    axes.errorbar(table["limit"], table["mean"], errors, fmt="o-", color=ORANGE, label=label)
    if len(short := table[table["misses"]]):
        axes.plot(short["limit"], short["mean"], "x", color=GREY, ms=11, zorder=3, label=_MISSES)
    axes.set(
        xlabel=f"limit of {plain(budget)}",
        ylabel=textwrap.fill(f"reward {plain(unit, 80)}", _LABEL_WIDTH),
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=bool((table["limit"] % 1 == 0).all())))
    axes.legend(frameon=False)
    return figure
