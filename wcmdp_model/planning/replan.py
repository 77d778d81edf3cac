"""What is left of a model, seen from today."""

import attrs
import numpy as np

from ..adapter import copy_of, worked_out
from ..compiled.groups import cut_groups
from ..compiled.variants import from_step
from ..declare.compiling import Basis, Declaration
from ..model import Model
from ..support.arrays import Floats, Ints


def remainder(model: Model, step: int, value: int, states: Ints, limits: Floats) -> Model:
    """The model whose step 0 is `step`, with the signal's `value`, the `states` and `limits`."""
    horizon = None if model.horizon is None else model.horizon - step
    steps = np.arange(
        step, max(len(model.problem.totals), step + 1 + model.problem.every.max(initial=1))
    ).clip(max=len(model.problem.totals) - 1)
    totals, signal = model.problem.totals[steps[:horizon]], model.signal
    totals[0] = limits
    values = Declaration.of(model).calendar.values
    budgets = [
        b._with_totals(own, values) for b, own in zip(model.budgets, totals.T.mT, strict=True)
    ]
    if signal:
        signal = attrs.evolve(signal, start=signal.values[value])
    flat, starts = cut_groups(from_step(model.problem.declared, step), states)
    flat = attrs.evolve(flat, group_starts=starts)
    targets = [  # today's states are past changing, so a target on states alone starts tomorrow
        attrs.evolve(target, from_step=max(target.from_step - step, int(target.actions is None)))
        for target in model.targets
    ]
    promises = [attrs.evolve(c, step=c.step - step) for c in model.commitments if c.step >= step]
    rules = {"budgets": budgets, "targets": targets, "commitments": promises, "signal": signal}
    rules["side_constraints"] = [
        attrs.evolve(rule, from_step=max(rule.from_step - step, 0))
        for rule in model.side_constraints
    ]
    return copy_of(model, flat, horizon=horizon, basis=Basis(terminal=worked_out(model)), **rules)
