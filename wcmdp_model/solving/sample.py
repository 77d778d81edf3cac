"""A solution for a sample of its arms, or for copies of them. Nothing is solved again.

Each limit is scaled by the sample's share of what the LP spends. The same prices then still clear
the budgets in the long run, and for whole copies they do so under any criterion.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.weights import of_arms
from ..errors import SettingError
from ..support.arrays import frozen, members, spread
from .solution import Solution


def for_arms(solution: Solution, given: ArrayLike) -> Solution:
    solution = solution.whole
    model, certified, arms = solution.model, solution._certified, np.asarray(given)
    listed = arms.ndim == 1 and arms.size and arms.dtype.kind in "iu"
    if not listed or arms.min() < 0 or arms.max() >= model.n_arms or model.targets or model.varies:
        raise SettingError(
            f"for_arms takes a list of arms from 0 to {model.n_arms - 1:,}, and a solution that "
            "has no targets, and whose data do not vary."
        )
    flat, types = of_arms(model._charged, arms.astype(np.int64))
    rows = members(model.flat.first_row[model.flat.first_state], types)
    frequencies = frozen(certified.frequencies.take(rows, axis=1))
    taken = frequencies * spread(flat.counts, flat.first_row[flat.first_state])
    usage, weights = frozen(taken @ flat.costs), model.graph.weights
    whole, shares = weights @ certified.usage, np.full(len(model.budgets), len(arms) / model.n_arms)
    np.divide(weights @ usage, whole, out=shares, where=whole > 0)
    totals = (model._totals * shares).T.mT
    budgets = [
        b._with_totals(own)._uncapped() for b, own in zip(model.budgets, totals, strict=True)
    ]
    long_run = model.criterion.long_run
    bound = float(taken[0] @ flat.rewards) / len(arms) if long_run else certified.bound
    return Solution(
        model._derived(flat, budgets=budgets, evidence=None),
        solution.solver,
        certified._replace(frequencies=frequencies, usage=usage, bound=bound, stiff=()),
        saved_values=solution.row_values[None, rows] if long_run else None,
    )
