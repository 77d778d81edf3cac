"""What a cut in each budget would lose."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..adapter import copy_of, words_of
from ..declare.commitments import require_payable
from ..declare.compiling import Declaration
from ..errors import ModelError, WcmdpWarning
from ..support.presentation.display import View, percent
from ..support.presentation.text import listing
from .answer import Answer, share

if TYPE_CHECKING:
    import pandas as pd

    from ..model import Model
    from ..solution import Solution

_CUTS = 0.1, 0.25


def cuts(answer: Answer, solution: Solution, project: Callable[[Solution], pd.DataFrame]) -> View:
    """`project` gives a solution's forecast, always on the same random numbers."""
    model, notes, tables = solution.model, [], {}
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):
        for name in answer.main_budgets:
            for cut, smaller in _cut(model, name):
                label = f"{name}, less {percent(cut, 0)}"
                try:
                    tables[label] = project(smaller.solve())
                except ModelError as error:
                    if not model.shares:
                        notes.append(f"With {label}: {error}")
                        continue
                    tables[label] = project(
                        copy_of(smaller, targets=(), side_constraints=()).solve()
                    )
                    targets = listing([target.name for target in model.shares])
                    notes.append(f"With {label}, no plan meets {targets}.")
        if not tables:
            return View("", notes=notes)
        usual = project(solution)

    if (policy := usual.attrs["policy"]) != answer.table.attrs["policy"]:
        notes.append(f"This table is for the policy {policy}, which is quicker to work out.")
    earned = usual.attrs["totals"]["reward"]
    parts = {"steps": f"gain lost, {answer.span}"}
    if earned["end"] is not None:
        parts["end"] = "value lost at the end"

    def losses(table: pd.DataFrame) -> list[str]:
        left = table.attrs["totals"]["reward"]
        return [words_of(model).amount(model.n_arms * (earned[p][0] - left[p][0])) for p in parts]

    def condition(table: pd.DataFrame) -> str:
        return share(table[f"state: {answer.worst}"].iloc[-1])

    rows = [("as planned", condition(usual), *[""] * len(parts))]
    rows += [(label, condition(table), *losses(table)) for label, table in tables.items()]
    return View("", ("budget", answer.headline, *parts.values()), rows, notes)


def _cut(model: Model, name: str) -> list[tuple[float, Model]]:
    """Whole limits stay whole where the costs are. A cut that commitments forbid is left out."""
    position, found = model.problem.names.index(name), {}
    totals, whole = (
        model.problem.totals[..., position],
        (model.problem.charged.costs[:, position] % 1 == 0).all(),
    )
    for cut in _CUTS if totals.any() else ():
        limits = np.floor(totals * (1 - cut) + 1e-9) if whole else totals * (1 - cut)
        amounts: Any = (
            model.budgets[position]
            ._with_totals(limits, Declaration.of(model).calendar.values)
            .limit
        )
        try:
            smaller = model.with_limits({name: amounts})
            require_payable(smaller.problem, words_of(smaller), to_the_end=True)
        except ModelError:
            continue
        found[1 - limits.sum() / totals.sum()] = smaller
    return list(found.items())
