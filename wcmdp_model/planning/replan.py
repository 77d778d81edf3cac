"""What is left of a model, seen from today."""

import attrs

from ..compiled.groups import cut_groups
from ..model import Model
from ..support.arrays import Floats, Ints


def remainder(model: Model, step: int, states: Ints, limits: Floats) -> Model:
    """The model whose step 0 is `step`, with the arms in `states` and `limits` to spend then."""
    horizon = None if model.horizon is None else model.horizon - step
    budgets = []
    for budget, today in zip(model.budgets, limits.tolist(), strict=True):
        later = range(step + 1, max(len(budget._amounts), step + 2))
        totals = [today, *(budget.total(model.n_arms, when) for when in later)]
        budgets.append(attrs.evolve(budget, limit=totals[:horizon], per_arm=None))
    flat, starts = cut_groups(model.flat, states)
    flat = attrs.evolve(flat, group_starts=starts)
    targets = [  # today's states are past changing, so a target on states alone starts tomorrow
        attrs.evolve(target, from_step=max(target.from_step - step, int(target.actions is None)))
        for target in model.targets
    ]
    return model._with(flat, budgets=budgets, horizon=horizon, targets=targets)
