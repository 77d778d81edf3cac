"""A model as solvers see it: each target is an elastic budget, with a penalty for passing it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..compiled.flat import FlatModel
from ..compiled.shares import widened
from ..declare.dsl import Budget
from ..support.arrays import Floats

if TYPE_CHECKING:
    from ..model import Model


@attrs.frozen
class ElasticBudget(Budget):
    """Stands for a target in what a solver is given. It may be overdrawn, at `penalty` a unit."""

    penalty: float = math.inf


def with_elastic_targets(model: Model, penalty: float = math.inf) -> Model:
    """`model` with elastic budgets in place of its targets."""
    limits = np.column_stack([model.stage_limits, *(column.limits for column in model._columns)])
    return with_elastic_budgets(model, widened(model.flat, model._columns), limits, penalty)


def with_elastic_budgets(
    model: Model, flat: FlatModel, limits: Floats, penalty: float, **time: Any
) -> Model:
    """A model of `flat`, under `limits[step, budget]`. The budgets that `model` lacks are elastic.

    It has the horizon and the discount of `model`, unless `time` gives others.
    """
    named, own = list(zip(flat.labels.budgets, limits.T.tolist(), strict=True)), model.budgets
    budgets = [Budget(*named[k], carry_over=budget.carry_over) for k, budget in enumerate(own)]
    budgets += [ElasticBudget(*pair, penalty=penalty) for pair in named[len(own) :]]
    return model._with(flat, budgets=budgets, targets=(), **time)
