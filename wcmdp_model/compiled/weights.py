"""Arms that scale their type's costs and rewards.

Each distinct (type, cost weight, reward weight) is compiled as a type of its own, so solvers and
policies need know nothing of weights. `weighting_of` gives what they were made from.
"""

from collections.abc import Hashable, Sequence

import attrs
import numpy as np

from ..support.arrays import Floats, Ints, members, offsets, spread
from .flat import FlatModel, Weighting, require_room
from .groups import arm_groups, cut_groups, picked


def weighting_of(flat: FlatModel) -> Weighting:
    """Without weights, each type is its own base."""
    return flat._weighting or Weighting(flat, np.arange(flat.n_types), np.ones((flat.n_types, 2)))


def distinct_weightings(bases: Ints, weights: Floats) -> tuple[Ints, Ints]:
    """The first item with each distinct base and weights, and each item's place among those."""
    order = np.lexsort((weights[:, 1], weights[:, 0], bases))
    opens = np.diff(bases[order], prepend=-1) != 0
    opens[1:] |= np.diff(weights[order], axis=0).any(axis=1)
    places = np.empty(len(bases), np.int64)
    places[order] = np.cumsum(opens) - 1
    return order[opens], places


def weighted(
    plain: FlatModel,
    names: Sequence[Hashable],
    bases: Ints,
    counts: Ints,
    starts: Ints,
    weights: Floats,
    apart: Ints | None = None,
) -> FlatModel:
    """The model of some groups, each with a type of `plain` and [cost, reward] weights.

    Groups with different numbers in `apart` never share a type.
    """
    kinds = bases if apart is None else bases * (apart.max() + 1) + apart
    firsts, group_types = distinct_weightings(kinds, weights)
    bases, weights = bases[firsts], weights[firsts]
    type_rows = plain.first_row[plain.first_state]
    row_counts, entry_counts = np.diff(type_rows), np.diff(plain.first_entry[type_rows])
    sizes = counts.sum(), row_counts[bases].sum(), entry_counts[bases].sum()
    require_room(*sizes, len(plain.labels.budgets))
    states, rows = members(plain.first_state, bases), members(type_rows, bases)
    entries = members(plain.first_entry[type_rows], bases)
    first_state = offsets(np.diff(plain.first_state)[bases])
    by_row = np.repeat(weights, row_counts[bases], axis=0)
    terminal = plain.end_values[states] * spread(weights[:, 1], first_state)
    rewards, costs, chances = plain.varied_rewards, plain.varied_costs, plain.varied_probabilities
    if rewards is not None:  # a weight of 0 does not lift a ban
        rewards = rewards.take(rows, axis=1)
        np.multiply(rewards, by_row[:, 1], out=rewards, where=np.isfinite(rewards))
    return FlatModel(
        varied_rewards=rewards,
        varied_costs=None if costs is None else costs.take(rows, axis=1) * by_row[:, :1],
        varied_probabilities=None if chances is None else chances.take(entries, axis=1),
        first_state=first_state,
        first_row=offsets(np.diff(plain.first_row)[states]),
        first_entry=offsets(np.diff(plain.first_entry)[rows]),
        actions=plain.actions[rows],
        rewards=plain.rewards[rows] * by_row[:, 1],
        costs=plain.costs[rows] * by_row[:, :1],
        targets=plain.next_states[entries],
        probabilities=plain.probabilities[entries],
        group_types=group_types,
        group_counts=counts,
        group_starts=starts,
        terminal=terminal if terminal.any() else None,
        labels=attrs.evolve(
            plain.labels,
            types=_type_names(picked(plain.labels.types, bases), bases, weights),
            states=picked(plain.labels.states, bases),
            actions=picked(plain.labels.actions, bases),
            groups=names,
        ),
        weighting=Weighting(plain, bases, weights),
    )


def set_apart(flat: FlatModel, marks: Sequence[tuple[str, Floats]]) -> FlatModel:
    """Split types until all the arms of each have the same figure in each of the named `marks`.

    An arm's mark is 0 if it is outside a cap or a target, and else 1 or its weight there.
    """
    leaders = np.unique(flat.arm_types, return_index=True)[1][flat.arm_types] if marks else None
    names, columns = [], []
    for name, by_arm in marks:
        if (cut := np.bincount(flat.arm_types, by_arm != by_arm[leaders]) > 0).any():
            names.append(name)
            columns.append(by_arm * cut[flat.arm_types])
    if not names:
        return flat
    patterns, places = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    parts, apart = cut_groups(flat, places)
    (plain, bases, weights), types = weighting_of(flat), parts.group_types
    groups, counts, starts = parts.labels.groups, parts.group_counts, parts.group_starts
    split = weighted(plain, groups, bases[types], counts, starts, weights[types], apart)
    labels = list(split.labels.types)
    for index, group in enumerate(np.unique(split.group_types, return_index=True)[1].tolist()):
        pairs = zip(names, patterns[apart[group]].tolist(), strict=True)
        within = ", ".join(
            name + f" ×{mark!r}".removesuffix(".0") * (mark != 1) for name, mark in pairs if mark
        )
        labels[index] = f"{labels[index]} (in {within})" if within else labels[index]
    return attrs.evolve(split, labels=attrs.evolve(split.labels, types=labels))


def _type_names(names: list[Hashable], bases: Ints, weights: Floats) -> list[Hashable]:
    """'deck (cost ×2, reward ×3)', where the base's own name would not tell them apart."""
    shared = (np.bincount(bases)[bases] > 1) & (weights != 1).any(axis=1)
    for index, pair in zip(np.flatnonzero(shared).tolist(), weights[shared].tolist(), strict=True):
        factors = (
            f"{kind} ×{str(weight).removesuffix('.0')}"
            for kind, weight in zip(("cost", "reward"), pair, strict=True)
            if weight != 1
        )
        names[index] = f"{names[index]} ({', '.join(factors)})"
    return names


def of_arms(flat: FlatModel, arms: Ints) -> tuple[FlatModel, Ints]:
    """The model of some `arms`, which may repeat, and the type in `flat` of each of its types."""
    (plain, bases, weights), types = weighting_of(flat), flat.arm_types[arms]
    groups = arm_groups(flat)[arms]
    names, starts = picked(flat.labels.groups, groups), flat.group_starts[groups]
    some = weighted(plain, names, bases[types], np.ones_like(arms), starts, weights[types], types)
    return some, types[np.unique(some.group_types, return_index=True)[1]]
