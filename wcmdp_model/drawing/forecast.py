"""A programme by step: where the arms are, what is done, spent and earned, and the prices."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..support.presentation.words import Words
from .plots import new_figure, new_grid
from .style import BLUE, FORECAST_MARK, GREY, ORANGE, plain

_COLOURS = BLUE, ORANGE, "#2a9160", "#b5376b", "#7a5bb5", "#8a6a3b", "#17a2b8"
_MOST_BUDGETS, _MOST_TARGETS = 5, 6
_MOST_STACKED = 10  # states; more go in a heat map
_MOST_LABELS = 26  # beside a heat map


def forecast_figure(table: pd.DataFrame) -> Figure:
    """`table` is that of `forecast`."""
    budgets = _part(table, "spent").columns
    states = _occupied(table)
    few = len(states.columns) <= _MOST_STACKED
    targets = _part(table, "target").columns
    n_targets = min(len(targets), _MOST_TARGETS)
    n_panels = 3 + n_targets + min(len(budgets), _MOST_BUDGETS)
    top = 2.5 if few else 1 + 0.13 * min(max(len(states.columns), 12), _MOST_LABELS)
    figure, (left, right, *panels) = new_grid([top, *[2.1] * -(-n_panels // 2)], 2 + n_panels)

    (_state_stacks if few else _state_maps)(left, right, table, states)
    policy = plain(table.attrs.get("policy", "the policy"), 24)
    words = Words(*table.attrs.get("words", ()))
    arm, arms = plain(words.arm, 20), plain(words.arms, 20)
    _title(left, f"Share of {arms} by state: {policy}")
    _title(right, f"Share of {arms} by state: doing nothing")
    earned = table[table["reward"].notna()]  # without the value left at the end
    total = "Total" if table.attrs.get("discount", 1) == 1 else "Discounted total"
    unit = _in(words.reward)
    titles = {"reward": f"Reward per {arm}{unit}", "total": f"{total} per {arm} so far{unit}"}
    for axes, (column, title) in zip(panels, titles.items(), strict=False):
        _banded(axes, earned, column, BLUE, policy)
        axes.plot(earned[f"idle {column}"], "--", color=GREY, label="doing nothing")
        _title(axes, title)
    _legend(panels[0])
    _actions(panels[2], table, arms)
    for axes, name in zip(panels[3:], targets[:n_targets], strict=False):
        _target(axes, table, name)
    for axes, name in zip(panels[3 + n_targets :], budgets, strict=False):
        _spending(axes, table, name, words.units.get(name, ""))
    for axes in left, right, *panels:
        _name_steps(axes, table, words)
    unseen = {"budgets": len(budgets) - _MOST_BUDGETS, "targets": len(targets) - _MOST_TARGETS}
    more = "".join(f" {n:,} more {kind} are in the table." for kind, n in unseen.items() if n > 0)
    more += "".join(
        f"\n{plain(line, 140)}" for line in textwrap.wrap(table.attrs.get("grouping", ""), 120)
    )
    drawn = ", each with its own plausible chances" * bool(table.attrs.get("truths drawn"))
    figure.set_label(FORECAST_MARK)
    figure.supxlabel(
        f"{plain(words.step, 20).capitalize()}. Bands hold 90% of simulated runs{drawn}.{more}",
        fontsize=9,
    )
    return figure


def answer_figure(
    table: pd.DataFrame, work: pd.DataFrame, budgets: Sequence[str], words: Words
) -> Figure:
    """The conditions, the work, the spending and the targets, from a programme and its forecast.

    The forecast is by "condition", so its states are few enough to stack.
    """
    states = _occupied(table)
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
        _name_steps(axes, table, words)
        if words.start is None:
            axes.set_xlabel(plain(words.step, 20), fontsize=8)
    return figure


def prices_figure(prices: pd.DataFrame) -> Figure:
    """`prices` has a column for each budget, by step."""
    prices = prices.iloc[:, :_MOST_BUDGETS]
    figure, panels = new_figure(height=0.7 + 1.5 * prices.shape[1], panels=prices.shape[1])
    for axes, (name, column) in zip(panels, prices.items(), strict=True):
        axes.bar(column.index, column, color=BLUE)
        axes.set_ylim(0, 1.05 * column.max() or 1)
        _title(axes, f"Price of {plain(name)}")
    panels[-1].set_xlabel("step")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _name_steps(axes: Axes, table: pd.DataFrame, words: Words) -> None:
    axes.set_xlim(table.index[0] - 0.5, table.index[-1] + 0.5)
    if words.start is not None:
        axes.xaxis.set_major_formatter(lambda step, _: plain(words.when(max(round(step), 0))))
        axes.locator_params(axis="x", nbins=6 if len(words.when(0)) < 6 else 4)


def _in(unit: str) -> str:
    return f" ({plain(unit, 20)})" * bool(unit)


def _part(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """The columns of one kind, under their bare labels."""
    columns = table.loc[:, table.columns.str.startswith(f"{kind}: ")]
    return columns.rename(columns=lambda name: name.removeprefix(f"{kind}: "))


def _occupied(table: pd.DataFrame) -> pd.DataFrame:
    """The shares of the states that some arm is ever in, under the policy or doing nothing."""
    states = _part(table, "state")
    return states.loc[:, (states + _part(table, "idle state")).max() > 0]


def _state_stacks(left: Axes, right: Axes, table: pd.DataFrame, states: pd.DataFrame) -> None:
    """The shares pile up to 100%, from dark to light in the model's order."""
    count = len(states.columns)
    colours = colormaps["viridis"](np.linspace(0 if count > 4 else 1 / count, 1, count))
    edges = np.append(table.index, table.index[-1] + 1) - 0.5
    for axes, shares in (left, states), (right, _part(table, "idle state")[states.columns]):
        held = shares.to_numpy()[[*range(len(shares)), -1]].T
        bands = axes.stackplot(edges, held, colors=colours, step="post", ec="white", lw=0.4)
        axes.set_ylim(0, 1)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    names = [plain(name, 24) for name in states.columns]
    right.legend(bands[::-1], names[::-1], fontsize=8, framealpha=0.85, edgecolor="none")


def _state_maps(left: Axes, right: Axes, table: pd.DataFrame, states: pd.DataFrame) -> None:
    """Too many states to stack: a row for each, darker where more arms are."""
    both = np.array([states, _part(table, "idle state")[states.columns]])
    norm = PowerNorm(0.5, 0, np.quantile(both.max(axis=2), 0.9))  # a common start sets no scale
    extent = table.index[0] - 0.5, table.index[-1] + 0.5, both.shape[2] - 0.5, -0.5
    for axes, shares in zip((left, right), both, strict=True):
        image = axes.imshow(shares.T, cmap="Blues", norm=norm, aspect="auto", extent=extent)
        axes.grid(False)
    named = range(0, both.shape[2], -(-both.shape[2] // _MOST_LABELS))
    left.set_yticks(named, [plain(states.columns[row], 24) for row in named], fontsize=7)
    right.set_yticks([])
    scale = right.inset_axes((1.03, 0, 0.04, 1))
    right.figure.colorbar(image, cax=scale, extend="max", format=PercentFormatter(1))
    scale.tick_params(labelsize=8)


def _actions(axes: Axes, table: pd.DataFrame, arms: str) -> None:
    """The commonest actions, less those of doing nothing, which would dwarf the rest."""
    taken, idle = _part(table, "action").sum(), _part(table, "idle action").sum()
    active = taken[(taken > 0) & (taken >= idle - 1e-9)]  # Doing nothing still keeps promises.
    shown = (active if len(active) else taken[taken > 0]).nlargest(len(_COLOURS))
    for name, colour in zip(shown.index, _COLOURS, strict=False):
        _banded(axes, table, f"action: {name}", colour, plain(name, 24))
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    _title(axes, f"{arms.capitalize()} by action")
    _legend(axes)


def _spending(axes: Axes, table: pd.DataFrame, budget: str, unit: str) -> None:
    limits = table[f"limit: {budget}"]
    edges = np.append(table.index, table.index[-1] + 1) - 0.5
    _banded(axes, table, f"spent: {budget}", BLUE, "spent")
    axes.stairs(
        limits, edges, baseline=None, color=ORANGE, ls="--", lw=1.5, zorder=3, label="limit"
    )
    axes.set_ylim(0, 1.1 * max(limits.max(), table[f"high spent: {budget}"].max()) or 1)
    axes.yaxis.set_major_formatter(lambda value, _: Words().amount(value))
    _title(axes, f"Budget: {plain(budget, 30)}{_in(unit)}")
    _legend(axes)


def _target(axes: Axes, table: pd.DataFrame, name: str) -> None:
    """The share that a target counts, its sides where they hold, and whether it is met."""
    found: dict[str, Any] = table.attrs.get("targets", {}).get(name, {})
    _banded(axes, table, f"target: {name}", BLUE, "this plan")
    axes.plot(table[f"idle target: {name}"], "--", color=GREY, label="doing nothing")
    held, is_sum = table.index[table[f"met: {name}"].notna()], "is_sum" in found
    for side in "at_least", "at_most":
        if found.get(side) is not None and len(held):
            ends, label = (held[0] - 0.5, held[-1] + 0.5), side.replace("_", " ")
            asked = f"{found[side]:,.6g}" if is_sum else f"{100 * found[side]:.6g}%"
            axes.plot(ends, [found[side]] * 2, color=ORANGE, label=f"{label} {asked}")
    if not is_sum:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    title = f"{'Side constraint' if is_sum else 'Target'}: {plain(name, 40)}"
    if found.get("met") is not None:
        verdict = "Met on average" if found["met"] else "Missed"
        title += f"\n{verdict}; {found['runs_met']:.0%} of runs meet it throughout"
    _title(axes, title)
    _legend(axes)


def _banded(axes: Axes, table: pd.DataFrame, column: str, colour: str, label: str) -> None:
    low, high = table[f"low {column}"], table[f"high {column}"]
    axes.fill_between(table.index, low, high, color=colour, alpha=0.18, linewidth=0)
    marker = "." if len(table) <= 13 else ""
    shown = f" {label}" if label.startswith("_") else label  # or else the legend would hide it
    axes.plot(table[column], marker=marker, color=colour, label=shown)


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=9.5)


def _legend(axes: Axes) -> None:
    axes.legend(fontsize=8, framealpha=0.7, edgecolor="none")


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
