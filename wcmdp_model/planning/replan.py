"""What is left of a model, seen from today."""

import attrs
import numpy as np

from ..compiled.groups import cut_groups
from ..compiled.variants import from_step
from ..model import Fixed, Model
from ..support.arrays import Floats, Ints


def remainder(model: Model, step: int, value: int, states: Ints, limits: Floats) -> Model:
    """The model whose step 0 is `step`, with the signal's `value`, the `states` and `limits`."""
    horizon = None if model.horizon is None else model.horizon - step
    steps = np.arange(step, max(len(model._totals), step + 2)).clip(max=len(model._totals) - 1)
    totals, signal = model._totals[steps[:horizon]], model.signal
    totals[0] = limits
    values = model._calendar.values
    budgets = [
        b._with_totals(own, values) for b, own in zip(model.budgets, totals.T.mT, strict=True)
    ]
    if signal:
        signal = attrs.evolve(signal, start=signal.values[value])
    flat, starts = cut_groups(from_step(model._declared, step), states)
    flat = attrs.evolve(flat, group_starts=starts)
    targets = [  # today's states are past changing, so a target on states alone starts tomorrow
        attrs.evolve(target, from_step=max(target.from_step - step, int(target.actions is None)))
        for target in model.targets
    ]
    promises = [attrs.evolve(c, step=c.step - step) for c in model.commitments if c.step >= step]
    rules = {"budgets": budgets, "targets": targets, "commitments": promises, "signal": signal}
    return model._with(flat, horizon=horizon, _fixed=Fixed(terminal=model._worked_out), **rules)
