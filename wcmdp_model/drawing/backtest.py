"""Earlier forecasts beside what happened: a column for each origin, and a row for each state."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.ticker import PercentFormatter

from .picture import Picture
from .style import BLUE, GREY, ORANGE, dress, plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARK = "wcmdp backtest"  # the title in a saved picture, by which it is known again
_MOST_STATES, _MOST_ORIGINS = 6, 5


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
    figure.set_label(MARK)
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
