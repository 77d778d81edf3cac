"""Spending what is left on a target that is falling behind.

With a horizon or a discount, the LP spends just enough to meet a target from the states that it
expects. Today's may be worse, and prices alone would leave the rest of the money unspent.
"""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, members, offsets, owners, spread


def catch_up(solution: wm.Solution, step: int, rows: Ints, room: Floats) -> None:
    """Change `rows`, within `room`, until the next step is expected to meet each target."""
    model = solution.model
    for share, arriving in zip(model.shares, solution.derived(_arrivals), strict=True):
        if arriving is None or step + 1 < share.from_step:
            continue
        arms, expected = share.arms(model.flat), arriving[rows].sum()
        if share.at_most is not None and expected > share.at_most * arms:
            _mend(solution, rows, room, -arriving, expected - share.at_most * arms)
        elif share.at_least is not None and expected < share.at_least * arms:
            _mend(solution, rows, room, arriving, share.at_least * arms - expected)


def _arrivals(solution: wm.Solution) -> list[Floats | None]:
    """For each target on states, what each row is expected to add to its count."""
    flat = solution.model.flat
    return [
        None
        if share.states is None
        else _arriving(flat, share.states * spread(share.type_weights, flat.first_state))
        for share in solution.model.shares
    ]


def _arriving(flat: wm.FlatModel, counts: Floats) -> Floats:
    return np.concatenate([flat.transitions(b) @ counts[b.states] for b in flat.blocks()])


def _mend(solution: wm.Solution, rows: Ints, room: Floats, good: Floats, lacking: float) -> None:
    """Take the changes that lose least for the `good` that they do. None upsets another target."""
    flat, values = solution.model.flat, solution.row_values
    held, _, groups, sizes = np.unique_all(rows)
    states = flat.first_row.searchsorted(held, "right") - 1
    group, others = (
        owners(offsets(np.diff(flat.first_row)[states])),
        members(flat.first_row, states),
    )
    helps, extra = good[others] - good[held[group]], flat.costs[others] - flat.costs[held[group]]
    left = room - flat.costs[rows].sum(axis=0)
    useful = (helps > 1e-9) & (extra <= left).all(axis=1)
    for share in solution.model.shares:
        useful &= share.rows[others] == share.rows[held[group]]
    changes = np.flatnonzero(useful)
    losses = (values[held[group]] - values[others])[changes] / helps[changes]
    arms, ends = np.argsort(groups, kind="stable"), np.cumsum(sizes)
    for change in changes[np.argsort(losses, kind="stable")].tolist():
        own, dear = group[change], extra[change] > 0
        fitting = np.min(left[dear] // extra[change, dear], initial=sizes[own])
        count = max(int(min(fitting, round(lacking / helps[change]))), 0)
        rows[arms[ends[own] - sizes[own] :][:count]] = others[change]
        sizes[own] -= count
        left, lacking = left - count * extra[change], lacking - count * helps[change]
        if lacking <= 0:
            return
