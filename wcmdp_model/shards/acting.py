"""One step's actions across all the parts, within the whole budgets.

At the LP's prices most arms have a clear best action, and take it. Each part sends the client only
its arms nearest the margin, and `lagrangian` shares what is left among those. If that moves the
prices so far that another arm would change its mind, more arms are sent.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..acting.policy import policy_class
from ..compiled.excess import best_rows
from ..compiled.limits import room_for
from ..declare.budgets import Budget
from ..errors import ModelError, WcmdpWarning
from ..model import Model
from ..plugins import POLISHER, RECOMMENDED
from ..solution import Solution
from ..support.arrays import Floats, Ints, members, offsets, owners, spread
from .part import Part
from .pricing import Whole

_FIRST_OPEN = 2_000  # occupied states, over all the parts


class Offer(NamedTuple):
    """A part's states nearest the margin, and what all its other arms use."""

    counts: Ints  # [state]: arms
    gains: Floats  # [state, choice]: over the best free one; -inf where there is no such choice
    costs: Floats  # [state, choice, budget]
    fixed_use: Floats
    margin: float  # the least change of prices that would move one of the other arms


class Ballot(NamedTuple):
    """What stays on the worker."""

    rows: Ints  # [arm]: its best at the prices
    open_arms: Ints  # in the order of the offer's states
    first_rows: Ints  # of those arms


def choose(
    whole: Whole,
    solved: Sequence[Any],
    states: Sequence[Any],
    limits: Floats,
    step: int,
    prices: Floats,
) -> list[Any]:
    """Futures of each part's actions. `states` are arrays, or futures of them."""
    cluster, size = whole.cluster, -(-_FIRST_OPEN // len(solved))
    while True:
        today = {"step": step, "limits": limits, "scales": whole.cost_scales, "size": size}
        ballots = cluster.start(_offer, solved, states, **today)
        offers = cluster.replies(ballots)
        left = limits - np.sum([own.fixed_use for own in offers], axis=0)
        if (left >= 0).all():
            cleared, choices = _knapsack(offers, whole.ledger.problem.names, left)
            moved = (np.abs(cleared - prices) * whole.cost_scales).max(initial=0)
            if moved <= min(own.margin for own in offers):
                ends = np.cumsum([own.counts.sum() for own in offers])[:-1]
                return cluster.start(_actions, ballots, np.split(choices, ends))
        size *= 8


def _offer(
    part: Part, solved: Any, states: Any, step: int, limits: Floats, scales: Floats, size: int
) -> tuple[Ballot, Offer]:
    solution: Solution = solved[0].at(step)
    flat = solution.model.flat
    here = flat.arm_offsets + _checked(part, states)
    occupied, places, counts = np.unique(here, return_inverse=True, return_counts=True)
    rows, first = members(flat.first_row, occupied), offsets(np.diff(flat.first_row)[occupied])
    costs = flat.costs[rows]
    values = np.where((costs <= room_for(limits)).all(axis=1), solution.row_values[rows], -np.inf)
    net = values - costs @ np.array(list(solution.prices.values()))
    best = spread(winners := best_rows(net, first), first)
    distances = np.abs(costs - costs[best]) @ (1 / scales)
    behind = np.divide(net[best] - net, distances, np.full(len(net), np.inf), where=distances > 0)
    margins = np.minimum.reduceat(behind, first[:-1])
    nearest = np.sort(np.argsort(margins, kind="stable")[:size])
    closed = np.ones(len(occupied), bool)
    closed[nearest] = False

    listed, owner = members(first, nearest), owners(offsets(np.diff(first)[nearest]))
    cells, width = (owner, listed - first[nearest][owner]), np.diff(first).max()
    gains, menu = (
        np.full((len(nearest), width), -np.inf),
        np.zeros((len(nearest), width, len(scales))),
    )
    gains[cells], menu[cells] = values[listed], costs[listed]
    gains -= np.where(menu.any(axis=2), -np.inf, gains).max(axis=1, keepdims=True)
    fixed_use = (counts * closed) @ costs[winners]
    arms = np.flatnonzero(~closed[places])
    arms = arms[np.argsort(places[arms], kind="stable")]
    offer = Offer(counts[nearest], gains, menu, fixed_use, margins[closed].min(initial=np.inf))
    return Ballot(rows[winners][places], arms, flat.first_row[here[arms]]), offer


def _checked(part: Part, states: Any) -> Ints:
    flat, given = part.model.flat, np.asarray(states)
    if given.shape != (flat.n_arms,) or given.dtype.kind not in "iu":
        raise ModelError(
            f"{part.name} needs a whole number for each of its {flat.n_arms:,} arms, as "
            f"Model.encode_states gives, not an array of {given.dtype} with shape {given.shape}."
        )
    sizes = np.diff(flat.first_state)[flat.arm_types]
    for arm in np.flatnonzero((given < 0) | (given >= sizes))[:1].tolist():
        raise ModelError(
            f"{part.name}, arm {arm:,}: its states run from 0 to {sizes[arm] - 1:,}, and it was "
            f"given {given[arm]}."
        )
    return given.astype(np.int64)


def _knapsack(offers: Sequence[Offer], names: Sequence[str], left: Floats) -> tuple[Floats, Ints]:
    """The prices that clear the budgets, and each arm's choice. Each state becomes a type."""
    width = max(own.gains.shape[1] for own in offers)
    counts = np.concatenate([own.counts for own in offers])
    gains, costs = (
        np.full((len(counts), 1, width), -np.inf),
        np.zeros((len(counts), 1, width, len(left))),
    )
    for start, own in zip(offsets([len(own.counts) for own in offers]), offers, strict=False):
        cells = slice(start, start + len(own.counts)), 0, slice(own.gains.shape[1])
        gains[cells], costs[cells] = own.gains, own.costs
    budgets = list(map(Budget, names, left.tolist()))
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):
        model = Model.from_arrays(np.ones((*gains.shape, 1)), gains, costs, budgets, counts)
        solution = model.solve(POLISHER)
    make: Any = policy_class(RECOMMENDED)
    choices = make(solution, busy_days=False).act(model.start_states())
    return np.array(list(solution.prices.values())), choices


def _actions(part: Part, ballots: Any, choices: Ints) -> Ints:
    ballot: Ballot = ballots[0]
    rows = ballot.rows.copy()
    rows[ballot.open_arms] = ballot.first_rows + choices
    return part.model.flat.actions[rows].astype(np.int64)
