"""From declared budgets to their totals, and to their rows in the table of constraints."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..compiled.constraints import Constraint
from ..compiled.graph import Graph
from ..support.arrays import Bools, Floats, frozen
from .budgets import Budget
from .scopes import Scopes
from .varying import Calendar


def covered_types(scopes: Scopes, budget: Budget) -> Bools | None:
    """Those that a cap covers, unless it covers all."""
    if budget.arms is None:
        return None
    return np.bincount(scopes.flat.arm_types, scopes.covered(budget.arms, budget._where)) > 0


def totals_of(scopes: Scopes, budgets: Sequence[Budget], calendar: Calendar) -> Floats:
    """[step, value of the signal, budget], as far as any list goes."""
    tables = [budget._table(calendar) for budget in budgets]
    steps = np.arange(max(map(len, tables), default=1))
    totals = np.empty((len(steps), len(calendar.values) or 1, len(budgets)))
    for place, (budget, table) in enumerate(zip(budgets, tables, strict=True)):
        totals[..., place] = table[np.minimum(steps, len(table) - 1)]
        if budget.per_arm is not None:
            totals[..., place] *= scopes.covered(budget.arms, budget._where).sum()
    return frozen(totals)


def limits_by_node(totals: Floats, graph: Graph) -> Floats:
    """[node, budget]. A pooled node has the last limits."""
    steps = np.where(graph.stages < graph.criterion.n_single, graph.stages, len(totals))
    values = graph.chain.values[graph.memories]
    return frozen(totals[np.minimum(steps, len(totals) - 1), values])


def constraints_of(scopes: Scopes, budgets: Sequence[Budget], limits: Floats) -> list[Constraint]:
    columns = {name: place for place, name in enumerate(scopes.flat.labels.budgets)}
    return [
        Constraint(
            budget.name,
            own,
            columns[budget.within or budget.name],
            covered_types(scopes, budget),
            penalty=math.inf if budget.overtime is None else float(budget.overtime),
            carries=bool(budget.carry_over),
        )
        for budget, own in zip(budgets, limits.T, strict=True)
    ]
