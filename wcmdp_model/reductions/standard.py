"""The standard form, in which every constraint is a column of costs that are 0 or more.

Targets are elastic there. Where a use could be negative or a limit 0, a constant is added to what
every arm uses, and to the limit. That changes no price, and no choice.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..compiled.answers import Certified
from ..compiled.constraints import Constraint, use_of, with_columns
from ..compiled.flat import FlatModel
from ..compiled.problem import Problem
from ..support.arrays import Floats, Ints, frozen, spread
from . import Chain, Reduction
from .running import RunningJobs

_OVERTIME_OFFSET = 0.01  # of the dearest action


def to_standard(problem: Problem, penalty: float = math.inf) -> Reduction:
    """The reductions that every solve goes through. `penalty` is for each unit of a miss."""
    plain = np.isinf(problem.fines).all() and not len(problem.flat.bound_states)
    done = problem.flat._defaults is not None
    if done or (plain and problem.charged is problem.flat and not problem.shares):
        return Chain()
    return Chain(AsColumns(penalty), RunningJobs(problem))


def standard_form(problem: Problem) -> Problem:
    """With targets that must hold. Take it from `problem.derived(standard_form)`."""
    return to_standard(problem).apply(problem)


class AsColumns(Reduction):
    """Each cap and each side of a target gets a column. A miss costs `penalty` for each unit."""

    def __init__(self, penalty: float) -> None:
        self._penalty = penalty

    def apply(self, problem: Problem) -> Problem:
        flat, sides = problem.flat, problem.constraints[len(problem.budgets) :]
        costs, columns = use_of(flat, problem.constraints), []
        names = [*problem.names, *_names_of(sides, problem.names)]
        self._added = np.zeros(len(names))
        for place, (name, each) in enumerate(zip(names, problem.constraints, strict=True)):
            if (by_type := _offsets(flat, each)).any():
                costs[..., place] += spread(by_type, flat.first_row[flat.first_state])
            limits, penalty = each.limits + by_type @ flat.counts, each.penalty
            if each.share:
                limits[np.isinf(limits)], penalty = 3 * each.share.span(flat), self._penalty
            else:
                self._added[place] = by_type @ flat.counts
            column = {"name": name, "column": place, "types": None, "amounts": None, "totals": None}
            columns.append(each._replace(**column, limits=limits, penalty=penalty))  # type: ignore[arg-type]
        wide = with_columns(flat, costs, names, defaults=_default_rows(problem))
        return Problem(wide, problem.graph, tuple(columns))

    def invert(self, optimum: Certified) -> Certified:
        return optimum._replace(usage=frozen((optimum.usage - self._added).clip(0)))


def _offsets(flat: FlatModel, constraint: Constraint) -> Floats:
    """What is added to the use of an arm of each type."""
    if share := constraint.share:
        return share.type_weights * (1 + (constraint.is_floor or share.uses is not None))
    needed = constraint.penalty < math.inf and not constraint.limits.all()
    return np.full(
        flat.n_types, needed * _OVERTIME_OFFSET * flat.cost_scales[constraint.column or 0]
    )


def _names_of(targets: Sequence[Constraint], taken: Sequence[str]) -> list[str]:
    stem = "target"
    while any(name.startswith(stem) for name in taken):
        stem = f"_{stem}"
    return [f"{stem} {place} {own.name}" for place, own in enumerate(targets)]


def _default_rows(problem: Problem) -> Ints:
    """[variant, state]: what an arm does when it is not served."""
    every, variants = np.arange(len(problem.flat.rewards)), range(problem.flat.n_variants)
    conditions = map(problem.conditions, variants)
    return frozen(np.array([every[own.rows][own.net.idle_rows] for own in conditions]))
