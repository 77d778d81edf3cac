"""The standard form: the one adapter from the table of constraints to what solvers take.

Solvers know only budgets, with costs of 0 or more. So each constraint becomes one, and those of
targets are elastic. Where a use could be negative or a limit 0, a constant is added to what every
arm uses, and to the limit. That changes no price, and no choice.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..compiled.constraints import Constraint, use_of, with_columns
from ..compiled.flat import FlatModel
from ..declare.budgets import Budget
from ..support.arrays import Floats, Ints, frozen, spread
from .running import sharing_falls, shortfalls_at_the_start

if TYPE_CHECKING:
    from ..model import Model

_OVERTIME_OFFSET = 0.01  # of the dearest action


def standard_form(
    model: Model, penalty: float = math.inf, constraints: Sequence[Constraint] | None = None
) -> Model:
    """`penalty` is for each unit by which a target is missed."""
    constraints = model.constraints if constraints is None else constraints
    flat, targets = model.flat, [own for own in constraints if own.share]
    plain = np.isinf(model.fines).all() and not len(flat.bound_states)
    if model._fixed.limits is not None or (plain and model._charged is flat and not targets):
        return model
    costs = use_of(flat, constraints)
    limits = np.column_stack([own.limits for own in constraints] or [model.stage_limits])
    for place, own in enumerate(constraints):
        if (by_type := offset_of(flat, own)).any():
            costs[..., place] += spread(by_type, flat.first_row[flat.first_state])
            limits[:, place] += by_type @ flat.counts
        if own.share:
            limits[np.isinf(limits[:, place]), place] = 3 * own.share.arms(flat)
    limits[:, : len(model.budgets)] += shortfalls_at_the_start(model)
    names = [*model._names, *_names_of(targets, model._names)]
    wide = sharing_falls(model, with_columns(flat, costs, names, defaults=_default_rows(model)))
    penalties = [*model.fines, *[penalty] * len(targets)]
    return restated(model, wide, limits, np.array(penalties), len(targets))


def restated(
    model: Model, flat: FlatModel, limits: Floats, penalties: Floats, n_targets: int
) -> Model:
    """A standard form of `flat`, on the graph of `model`, under `limits[node, budget]`."""
    carries = [*model.carries[: len(penalties) - n_targets], *[False] * n_targets]
    by_step = limits[np.flatnonzero(np.diff(model.graph.stages, prepend=-1))]
    budgets = [
        Budget(name, own, None, bool(kept), penalty if penalty < math.inf else None)
        for name, own, kept, penalty in zip(
            flat.labels.budgets, by_step.T.tolist(), carries, penalties.tolist(), strict=True
        )
    ]
    fixed = {"limits": limits, "n_targets": n_targets}
    return model._derived(flat, fixed, budgets=budgets, targets=())


def with_node_limits(model: Model, limits: Floats) -> Model:
    """A standard form under other limits."""
    return restated(model, model.flat, limits, model.fines, model._fixed.n_targets)


def offset_of(flat: FlatModel, constraint: Constraint) -> Floats:
    """What is added to the use of an arm of each type."""
    if constraint.share:
        return constraint.share.type_weights * (1 + constraint.is_floor)
    needed = constraint.penalty < math.inf and not constraint.limits.all()
    return np.full(
        flat.n_types, needed * _OVERTIME_OFFSET * flat.cost_scales[constraint.column or 0]
    )


def _names_of(targets: Sequence[Constraint], taken: Sequence[str]) -> list[str]:
    stem = "target"
    while any(name.startswith(stem) for name in taken):
        stem = f"_{stem}"
    return [f"{stem} {place} {own.name}" for place, own in enumerate(targets)]


def _default_rows(model: Model) -> Ints:
    """[variant, state]: what an arm does when it is not served."""
    every, variants = np.arange(len(model.flat.rewards)), range(model.flat.n_variants)
    conditions = map(model._conditions, variants)
    return frozen(np.array([every[own.rows][own.net.idle_rows] for own in conditions]))
