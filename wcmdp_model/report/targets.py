"""What each target asks, what is achieved, and what it costs."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from ..errors import WcmdpWarning
from ..support.presentation.display import View, number

if TYPE_CHECKING:
    from ..simulation.result import Result
    from ..solving.solution import Solution


def targets(result: Result) -> View:
    solution, rows = result.solution, []
    for share in solution.model.shares:
        price, free = solution.target_prices[share.name], _bound_without(solution, share.name)
        figures = number(price, 3), number(free, 4), number(free - solution.bound, 3)
        rows.append((share.name, share.aim, result._achieved(share.name), *figures))
    columns = "target", "asks for", "achieved", "price", "ceiling without it", "cost"
    return View("", columns, rows, labels=2)


def _bound_without(solution: Solution, name: str) -> float:
    model = solution.model
    others = [target for target in model.targets if target.name != name]
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):  # `solution` has them
        free = model._with(targets=others).solve().bound
    return free if free - solution.bound > 1e-7 * model.flat.reward_scale else solution.bound
