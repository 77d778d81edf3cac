"""The plan's solution and policy, carried over to the arms that there are today.

Nothing is solved again: the prices stay the plan's, so an arm is worth what it was worth before.
"""

from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from ..acting.policy import require_support
from ..acting.recipe import Recipe
from ..compiled.checks import check_and_normalise
from ..compiled.flat import FlatModel
from ..compiled.weights import distinct_weightings, weighted, weighting_of
from ..declare.targets import Target
from ..errors import PolicyError
from ..model import Model
from ..solving.solution import Solution
from ..support.arrays import Bools, Floats, Ints, frozen, members
from ..support.presentation.text import counted, listing

NEW = -1


class Roster(NamedTuple):
    """Today's arms: those of the plan in its order, then the new ones."""

    names: NDArray[np.object_]
    arms: Ints  # each one's number in the plan, or NEW
    bases: Ints  # its type, before any weights
    weights: Floats  # [arm, 2]
    states: Ints
    altered: Bools  # whether its type or weights differ from the plan's
    absent: NDArray[np.object_]  # the names of the plan's other arms
    commits: Ints | None = None  # each one's promised action or -1, if there is such a column
    readings: Floats | None = None  # the measurement behind each one's state, or NaN

    def changes(self) -> list[str]:
        """A sentence for each way in which the roster is not the plan's."""
        kinds = {
            "New": self.names[self.arms == NEW],
            "With another type or weight": self.names[self.altered],
            "Left out": self.absent,
        }
        return [
            f"{kind}: {counted(len(names), 'arm')}, {listing(names.tolist(), 5)}."
            for kind, names in kinds.items()
            if len(names)
        ]


def carried_over(solution: Solution, recipe: Recipe, roster: Roster) -> tuple[Solution, Recipe]:
    if not roster.changes():
        return solution, recipe
    old, ones = solution.model.flat, np.ones(len(roster.arms), np.int64)
    plain, names = weighting_of(old).plain, roster.names.tolist()
    patterns, old_patterns, inside = _target_patterns(solution.model, roster)
    with np.errstate(over="ignore"):
        flat = weighted(plain, names, roster.bases, ones, roster.states, roster.weights, patterns)
    new_patterns = patterns[np.unique(flat.arm_types, return_index=True)[1]]
    types, same = _nearest_types(old, flat, np.append(old_patterns, new_patterns))
    targets = _todays_targets(solution.model, roster, inside[patterns])
    rows = members(old.first_row[old.first_state], types)
    flat = flat if same else check_and_normalise(flat)
    frequencies = frozen(solution._certified.frequencies.take(rows, axis=1))
    usage = solution._certified.usage.copy()  # what a policy saves for must follow the limits
    per_arm = [k for k, budget in enumerate(solution.model.budgets) if budget.per_arm is not None]
    usage[:, per_arm] *= flat.n_arms / old.n_arms
    held = {target.name for target in targets}
    columns = [True] * len(solution.model.budgets)
    columns += [column.share.name in held for column in solution.model._columns]
    prices, usage = (
        frozen(figures.compress(columns, axis=1)) for figures in (solution._certified.prices, usage)
    )
    today = Solution(
        solution.model._with(flat, targets=targets),
        solution.solver,
        solution._certified._replace(frequencies=frequencies, prices=prices, usage=usage, stiff=()),
        solution.warnings,
        solution.row_values[None, rows] if same and solution.model.criterion.long_run else None,
    )
    try:
        require_support(recipe.policy, today)
        options = recipe.policy.options_for(recipe.options, today, roster.arms, types)
    except PolicyError as error:
        raise PolicyError(
            f"{error} Today's arms are not the plan's. {' '.join(roster.changes())} "
            "Make a new plan for them, with `wcmdp plan`."
        ) from None
    return today, attrs.evolve(recipe, options=options)


def _target_patterns(model: Model, roster: Roster) -> tuple[Ints, Ints, Bools]:
    """The pattern of each of today's arms and of the plan's types, and [pattern, target] cover.

    An arm that is new to its type goes with the part of that type that is in the fewest targets.
    """
    flat, bases = model.flat, weighting_of(model.flat).bases
    if not model.targets:
        return np.zeros(len(roster.arms), int), np.zeros(flat.n_types, int), np.ones((1, 0), bool)
    covered = np.column_stack([share.types for share in model.shares])
    inside, by_type = np.unique(covered, axis=0, return_inverse=True)
    order, own = np.lexsort((covered.sum(axis=1), bases)), flat.arm_types[roster.arms]
    plainest = order[np.searchsorted(bases[order], roster.bases)]
    stays = (roster.arms != NEW) & (bases[own] == roster.bases)
    return by_type[np.where(stays, own, plainest)], by_type, inside


def _todays_targets(model: Model, roster: Roster, covered: Bools) -> list[Target]:
    """The targets, naming the arms that `covered[arm, target]` gives them. Empty ones go."""
    return [
        attrs.evolve(target, arms=None if arms.all() else roster.names[arms].tolist())
        for target, arms in zip(model.targets, covered.T, strict=True)
        if arms.any()
    ]


def _nearest_types(old: FlatModel, new: FlatModel, patterns: Ints) -> tuple[Ints, bool]:
    """For each new type, the old one whose frequencies it takes; and whether all are the same.

    At fixed prices, what an arm should do depends only on the ratio of its two weights. So weights
    that the plan has not met go with the nearest ratio among the types of the same base.
    `patterns`, for the old types and then the new, keeps apart those in different targets.
    """
    (_, known, known_weights), (_, wanted, wanted_weights) = weighting_of(old), weighting_of(new)
    bases, weights = np.append(known, wanted), np.vstack([known_weights, wanted_weights])
    bases = bases * (patterns.max() + 1) + patterns
    firsts, places = distinct_weightings(bases, weights)
    types = firsts[places[old.n_types :]]
    unmet = types >= old.n_types
    if not unmet.any():
        return types, True
    ratios = np.diff(np.log(np.maximum(weights, np.finfo(float).tiny)))[:, 0]
    keys = ratios + bases * (2 * np.ptp(ratios) + 1)  # another base is always further away
    order = np.argsort(keys[: old.n_types])
    midpoints = (keys[order[1:]] + keys[order[:-1]]) / 2
    types[unmet] = order[np.searchsorted(midpoints, keys[types[unmet]])]
    return types, False
