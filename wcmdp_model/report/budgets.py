"""What each budget allows, what is used of it, and its price: in all, and by step."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

from ..support.presentation.display import MOST_ROWS, View, number, percent
from ..support.presentation.text import steps_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..simulation.result import Result
    from ..solution import Solution


def budgets(result: Result) -> View:
    solution = result.solution
    limits = solution._mean(solution.model.stage_limits)
    rows = [
        (
            name,
            number(limit),
            number(used, 3),
            percent(used / limit if limit else None, 0),
            number(solution.prices[name], 3),
        )
        for (name, used), limit in zip(result.usage.items(), limits, strict=True)
    ]
    steady = (solution.model.stage_limits == solution.model.limits).all()
    columns = "budget", "limit" if steady else "mean limit", "used per step", "share used", "price"
    return View("", columns, rows)


def prices_by_step(solution: Solution, steps: int) -> View:
    """The first `steps` steps, in stretches if they are many, and then all the rest.

    A stretch has the sum of its steps' prices, so each column adds up to the budget's price.
    """
    criterion, prices = solution.model.criterion, solution.step_prices
    shown = min(steps, criterion.n_single)
    cuts = [*range(0, shown, -(-shown // MOST_ROWS)), shown]
    spans = {steps_in_words(range(a, b)): prices[a:b] for a, b in itertools.pairwise(cuts)}
    if shown < criterion.n_stages:
        spans[f"from step {shown:,}"] = prices[shown:]
    rows = [(name, *(number(p, 3) for p in own.sum(axis=0))) for name, own in spans.items()]
    return View("", ("when", *solution.prices), rows)


def prices_plot(solution: Solution, steps: int) -> Figure:
    import pandas as pd

    from ..drawing.forecast import prices_figure

    prices = solution.step_prices[: min(steps, solution.model.criterion.n_single)]
    return prices_figure(pd.DataFrame(prices, columns=list(solution.prices)))
