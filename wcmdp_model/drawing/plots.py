"""Blank figures, and the plots of a comparison, a what-if and a backtest.

Figures are made without pyplot, so they need no screen.
"""

import io
import textwrap
from collections.abc import Collection, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .style import BACKTEST_MARK, BLUE, GREY, ORANGE, plain

_LABEL_WIDTH = 40  # the letters that fit beside an axis
_MISSES = "misses a target"
_MOST_STATES, _MOST_ORIGINS = 6, 5


class Picture(Figure):
    """A plain `Figure` is shown only once pyplot has been used, and ours are made without it."""

    def _repr_png_(self) -> bytes:
        with io.BytesIO() as file:
            self.savefig(file, format="png")
            return file.getvalue()


def new_figure(title: str = "", height: float = 3.8, panels: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Picture(figsize=(6.8, height), dpi=120, layout="constrained")
    stack = list(figure.subplots(panels, sharex=True, squeeze=False)[:, 0])
    for axes in stack:
        dress(axes)
    stack[0].set_title(title, loc="left", fontsize=11)
    return figure, stack


def new_grid(heights: Sequence[float], panels: int) -> tuple[Figure, list[Axes]]:
    """Panels by step, two to a row."""
    figure = Picture(figsize=(8.6, sum(heights) + 0.3), dpi=120, layout="constrained")
    grid = list(figure.subplots(len(heights), 2, height_ratios=heights).flat)
    for axes in grid:
        dress(axes)
        axes.tick_params(labelsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    for axes in grid[panels:]:
        axes.remove()
    return figure, grid[:panels]


def dress(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e8eb")
    axes.set_axisbelow(True)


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


def backtest_figure(table: pd.DataFrame) -> Figure:
    """`table` is that of a `Backtest`."""
    sizes = table.groupby("state", sort=False)["happened"].mean()
    states = sizes.index[sizes.index.isin(sizes.nlargest(_MOST_STATES).index)]
    origins = table["origin"].unique()[:_MOST_ORIGINS]
    size = max(1.2 + 2.1 * len(origins), 5.6), 1.1 + 1.35 * len(states)
    figure = Picture(figsize=size, dpi=120, layout="constrained")
    grid = figure.subplots(len(states), len(origins), sharex="col", sharey="row", squeeze=False)
    for row, state in zip(grid, states, strict=True):
        for axes, origin in zip(row, origins, strict=True):
            _panel(axes, table[(table["state"] == state) & (table["origin"] == origin)])
        row[0].set_ylabel(plain(state, 16), fontsize=9)
    for axes, origin in zip(grid[0], origins, strict=True):
        axes.set_title(f"Fitted up to {plain(origin)}", fontsize=9.5)
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    figure.suptitle("Share of the arms in each state", fontsize=11)
    figure.set_label(BACKTEST_MARK)
    return figure


def _panel(axes: Axes, rows: pd.DataFrame) -> None:
    """Every line starts from the share at the origin."""
    start, steps = rows["nothing changes"].iloc[0], [0, *rows["steps ahead"]]
    low, high, forecast, happened = (
        [start, *rows[column]] for column in ("low", "high", "forecast", "happened")
    )
    axes.plot(steps, forecast, color=BLUE, label="forecast")
    axes.fill_between(steps, low, high, color=BLUE, alpha=0.18, linewidth=0, label="90% band")
    axes.plot(steps, happened, ".-", color=ORANGE, label="happened")
    axes.plot(steps, [start] * len(steps), "--", color=GREY, lw=1, label="nothing changes")
    names = [rows["origin"].iloc[0], *rows["period"]]
    shown = sorted({0, len(steps) // 2 * (len(names[0]) <= 6), len(steps) - 1})
    axes.set_xticks([steps[at] for at in shown], [plain(names[at]) for at in shown])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.tick_params(labelsize=8)
    dress(axes)
