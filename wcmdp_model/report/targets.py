"""What each target asks, what is achieved, and what it costs."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from ..adapter import copy_of
from ..errors import WcmdpWarning
from ..support.presentation.display import View, number

if TYPE_CHECKING:
    from ..simulation.result import Result
    from ..solution import Solution

_MOST_SOLVES = 8


def targets(result: Result) -> View:
    solution, rows = result.solution, []
    prices = solution.target_prices
    dearest = sorted(filter(prices.__getitem__, prices), key=prices.__getitem__)[-_MOST_SOLVES:]
    for share in solution.model.shares:
        free = math.nan if prices[share.name] else solution.bound  # with no price, it costs nothing
        if share.name in dearest:
            free = _bound_without(solution, share.name)
        figures = number(prices[share.name], 3), number(free, 4), number(free - solution.bound, 3)
        rows.append((share.name, share.aim, result._achieved(share.name), *figures))
    columns = "target", "asks for", "achieved", "price", "bound without it", "cost"
    note = f"A cost takes a further solve, so only the {_MOST_SOLVES} dearest targets have one."
    unsolved = np.count_nonzero(list(prices.values())) > _MOST_SOLVES
    return View("", columns, rows, [note] * bool(unsolved), labels=2)


def _bound_without(solution: Solution, name: str) -> float:
    model = solution.model
    targets = [target for target in model.targets if target.name != name]
    rules = [rule for rule in model.side_constraints if rule.name != name]
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):  # `solution` has them
        free = copy_of(model, targets=targets, side_constraints=rules).solve().bound
    return free if free - solution.bound > 1e-7 * model.flat.reward_scale else solution.bound
