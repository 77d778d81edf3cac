"""The plan as seen from today: for the arms that there are now, and the steps that are left."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from ..acting.policy import require_support
from ..acting.recipe import Recipe
from ..adapter import copy_of, same_graph, worked_out
from ..compiled.checks import check_and_normalise
from ..compiled.flat import FlatModel
from ..compiled.groups import cut_groups
from ..compiled.labels import GROUP
from ..compiled.variants import from_step
from ..compiled.weights import distinct_weightings, weighted, weighting_of
from ..declare.budgets import Budget
from ..declare.commitments import Commitment, schedules
from ..declare.compiling import Basis
from ..declare.scopes import scopes_of
from ..declare.targets import Target
from ..errors import PolicyError
from ..model import Model
from ..solution import Solution
from ..support.arrays import Bools, Floats, Ints, frozen, members
from ..support.presentation.text import counted, listing

NEW = -1

_Scope = Budget | Target


class Roster(NamedTuple):
    """Today's arms: those of the plan in its order, then the new ones."""

    names: NDArray[np.object_]
    arms: Ints  # each one's number in the plan, or NEW
    bases: Ints  # its type, before any weights
    weights: Floats  # [arm, 2]
    states: Ints
    altered: Bools  # whether its type, weights or group differ from the plan's
    absent: NDArray[np.object_]  # the names of the plan's other arms
    commits: Ints | None = None  # each one's promised action or -1, if there is such a column
    readings: Floats | None = None  # the measurement behind each one's state, or NaN
    groups: NDArray[np.object_] | None = None  # each one's today, if any limit goes by them
    columns: Mapping[str, NDArray[np.object_]] = MappingProxyType({})  # the file's other ones

    def changes(self) -> list[str]:
        """A sentence for each way in which the roster is not the plan's."""
        changeable = " or weight" if self.groups is None else ", weight or group"
        kinds = {
            "New": self.names[self.arms == NEW],
            f"With another type{changeable}": self.names[self.altered],
            "Left out": self.absent,
        }
        return [
            f"{kind}: {counted(len(names), 'arm')}, {listing(names.tolist(), 5)}."
            for kind, names in kinds.items()
            if len(names)
        ]


def carried_over(solution: Solution, recipe: Recipe, roster: Roster) -> tuple[Solution, Recipe]:
    """The plan's solution and policy, for the arms of the `roster`.

    Nothing is solved again: the prices stay the plan's, so an arm is worth what it was before.
    """
    if not roster.changes():
        return solution, recipe
    old, ones = solution.model.flat, np.ones(len(roster.arms), np.int64)
    plain, names = weighting_of(old).plain, roster.names.tolist()
    model, scopes = solution.model, _scopes(solution.model)
    patterns, old_patterns, marks = _patterns(model, scopes, roster)
    with np.errstate(over="ignore"):
        flat = weighted(plain, names, roster.bases, ones, roster.states, roster.weights, patterns)
    new_patterns = patterns[np.unique(flat.arm_types, return_index=True)[1]]
    types, same = _nearest_types(old, flat, np.append(old_patterns, new_patterns))
    rules = _todays_rules(model, scopes, roster.names, marks[patterns])
    rules["commitments"] = _todays_promises(model, roster)
    if ending := worked_out(model):
        ending = attrs.evolve(ending, starts=old.first_state[types][flat.arm_types])
    rows = members(old.first_row[old.first_state], types)
    flat = flat if same else check_and_normalise(flat, overtime=True)
    frequencies = frozen(solution._certified.frequencies.take(rows, axis=1))
    usage = solution._certified.usage.copy()  # what a policy saves for must follow the limits
    per_arm = [k for k, budget in enumerate(model.budgets) if budget.per_arm is not None]
    usage[:, per_arm] *= flat.n_arms / old.n_arms
    held = {target.name for target in (*rules["targets"], *model.side_constraints)}
    columns = [not own.share or own.name in held for own in model.constraints]
    prices, usage = (
        frozen(figures.compress(columns, axis=1)) for figures in (solution._certified.prices, usage)
    )
    nodes = range(model.graph.size if same and not model.graph.n_single else 0)
    today = Solution(
        copy_of(model, flat, same_graph(model, terminal=ending), **rules),
        solution.solver,
        solution._certified._replace(frequencies=frequencies, prices=prices, usage=usage, stiff=()),
        solution.warnings,
        np.array([solution._values_at(node)[rows] for node in nodes]) if nodes else None,
    )
    try:
        require_support(recipe.policy, today)
        options = recipe.policy.options_for(recipe.options, today._seen, roster.arms, types)
    except PolicyError as error:
        raise PolicyError(
            f"{error} Today's arms are not the plan's. {' '.join(roster.changes())} "
            "Make a new plan for them, with `wcmdp plan`."
        ) from None
    return today, attrs.evolve(recipe, options=options)


def _scopes(model: Model) -> dict[_Scope, Floats]:
    """Each cap on some arms and each target, with every type's weight in it."""
    budgets = zip(model.budgets, model.constraints, strict=False)
    scopes: dict[_Scope, Floats] = {
        budget: own.types.astype(float) for budget, own in budgets if own.types is not None
    }
    weights = (share.type_weights for share in model.shares)
    return scopes | dict(zip(model.targets, weights, strict=False))


def _patterns(
    model: Model, scopes: Mapping[_Scope, Floats], roster: Roster
) -> tuple[Ints, Ints, Floats]:
    """The pattern of each of today's arms and of the plan's types, and [pattern, scope] weights.

    Arms share a pattern if they are in the same scopes, and have the same promises. An arm that is
    new to its type goes with the part of that type that is in the fewest scopes, unless its group
    says otherwise.
    """
    flat, (plain, bases, _) = model.flat, weighting_of(model.flat)
    if not scopes and model.problem.promises is None:
        return np.zeros(len(roster.arms), int), np.zeros(flat.n_types, int), np.ones((1, 0))
    by_type = np.reshape(list(scopes.values()), (len(scopes), flat.n_types)).T
    order, types = np.lexsort(((by_type > 0).sum(axis=1), bases)), flat.arm_types[roster.arms]
    known = roster.arms != NEW
    stays = known & (bases[types] == roster.bases)
    by_arm = by_type[np.where(stays, types, order[np.searchsorted(bases[order], roster.bases)])]
    if roster.groups is not None:
        moved = roster.groups != np.array(flat.labels.trait(GROUP, roster.names), object)
        for arm in np.flatnonzero(~stays | moved).tolist():
            name, kind = roster.names[arm], plain.labels.types[roster.bases[arm]]
            names = {roster.groups[arm], str(kind), name.rpartition("#")[0], name}
            for place, scope in enumerate(scopes):
                inside = scope.arms is None or not names.isdisjoint(map(str, scope.arms))
                by_arm[arm, place] = inside * (by_arm[arm, place] or 1)
    promises = (
        np.full((flat.n_types, 0), -1)
        if model.problem.promises is None
        else model.problem.promises.T
    )
    todays = np.hstack([by_arm, np.where(known[:, None], promises[types], -1)])
    marks, patterns = np.unique(
        np.vstack([todays, np.hstack([by_type, promises])]), axis=0, return_inverse=True
    )
    return patterns[: len(by_arm)], patterns[len(by_arm) :], marks[:, : len(scopes)]


def _todays_promises(model: Model, roster: Roster) -> list[Commitment]:
    """The plan's commitments to the arms that are still there, under today's names."""
    promised = schedules(model.problem.derived(scopes_of), model.commitments)
    return [
        Commitment(name, step, action)
        for name, arm in zip(roster.names.tolist(), roster.arms.tolist(), strict=True)
        for step, action in promised.get(arm, {}).items()
    ]


def _todays_rules(
    model: Model, scopes: Iterable[_Scope], names: NDArray[np.object_], marks: Floats
) -> dict[str, list[Any]]:
    """The budgets and targets, naming the arms that `marks[arm, scope]` gives.

    A target that covers none is dropped.
    """
    budgets, targets = {budget.name: budget for budget in model.budgets}, []
    for scope, own in zip(scopes, marks.T, strict=True):
        arms = names[own > 0].tolist()
        if isinstance(scope, Budget):
            budgets[scope.name] = attrs.evolve(scope, arms=arms)
        elif arms:
            weights = scope.weights and dict(zip(arms, own[own > 0].tolist(), strict=True))
            targets.append(attrs.evolve(scope, arms=None if own.all() else arms, weights=weights))
    return {"budgets": list(budgets.values()), "targets": targets}


def _nearest_types(old: FlatModel, new: FlatModel, patterns: Ints) -> tuple[Ints, bool]:
    """For each new type, the old one whose frequencies it takes; and whether all are the same.

    At fixed prices, what an arm should do depends only on the ratio of its two weights. So weights
    that the plan has not met go with the nearest ratio among the types of the same base.
    `patterns`, for the old types and then the new, keeps apart those in different targets.
    """
    (_, known, known_weights), (_, wanted, wanted_weights) = weighting_of(old), weighting_of(new)
    bases, weights = np.append(known, wanted), np.vstack([known_weights, wanted_weights])
    bases = bases * 2 * (patterns.max() + 1) + patterns  # another base is further than any pattern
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


def remainder(model: Model, step: int, value: int, states: Ints, limits: Floats) -> Model:
    """The model whose step 0 is `step`, with the signal's `value`, the `states` and `limits`."""
    horizon = model.horizon and model.horizon - step
    steps = np.arange(
        step, max(len(model.problem.totals), step + 1 + model.problem.every.max(initial=1))
    ).clip(max=len(model.problem.totals) - 1)
    totals, signal = model.problem.totals[steps[:horizon]], model.signal
    totals[0] = limits
    values = model.graph.chain.labels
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
