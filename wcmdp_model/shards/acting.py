"""One step's actions across all the parts, within the whole budgets; and a run of such steps.

At the LP's prices most arms have a clear best action, and take it. Each part sends the client only
its arms nearest the margin, and `lagrangian` shares what is left among those. If that moves the
prices so far that another arm would change its mind, more arms are sent.

The groups that a target trades off tie at those prices, and a fixed tie-break would serve only one
of them. So under targets each arm *leans* toward a row, in the LP's own proportions, and that row
gets a small bonus.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..acting.policy import policy_class
from ..compiled.excess import best_rows
from ..compiled.flat import FlatModel
from ..compiled.limits import room_for
from ..declare.budgets import Budget
from ..errors import ModelError, WcmdpWarning
from ..model import Model
from ..plugins import POLISHER, RECOMMENDED
from ..solving.by_row import action_chances, action_values
from ..support.arrays import Floats, Ints, members, offsets, owners, spread
from .cluster import Whole, largest
from .part import Shard
from .solve import Outcome, Solved

_FIRST_OPEN = 2_000  # groups of like arms, over all the parts
_BONUS = 0.05  # of the most that a target charges for one action
_LEAST_BONUS = 1e-4  # of a typical reward; it breaks ties where no target has a price


class Today(NamedTuple):
    step: int
    node: int
    room: Floats  # [budget]: the most that may be spent
    prices: Floats  # [budget]
    scales: Floats  # [budget]: the largest costs
    bonus: float  # for the row toward which an arm leans
    seed: int


class Offer(NamedTuple):
    """A part's groups of like arms nearest the margin, and what all its other arms use."""

    counts: Ints  # [group]: arms
    gains: Floats  # [group, choice]: over the best free one; -inf where there is no such choice
    costs: Floats  # [group, choice, budget]
    fixed_use: Floats
    margin: float  # the least change of prices that would move one of the other arms


class Ballot(NamedTuple):
    """What stays on the worker."""

    rows: Ints  # [arm]: its best at the prices
    open_arms: Ints  # in the order of the offer's groups
    first_rows: Ints  # of those arms


def choose(
    whole: Whole,
    outcome: Outcome,
    states: Sequence[Any],
    step: int,
    node: int,
    limits: Floats,
    seed: int = 0,
) -> list[Any]:
    """Futures of each part's actions. `states` are arrays, or futures of them."""
    cluster, problem = whole.cluster, whole.ledger.problem
    fines, hard = problem.fines, np.isinf(problem.fines)
    prices, target_prices = np.split(outcome.certified.prices[node], [len(fines)])
    scales, target_scales = np.split(largest(part.costs for part in whole.sizes), [len(fines)])
    bonus = max([*(_BONUS * target_prices * target_scales), _LEAST_BONUS * whole.reward_scale])
    limits = _less_savings(whole, outcome, step, node, limits)
    room = np.where(hard, room_for(limits), np.inf)
    today = Today(step, node, room, prices, scales, bonus if len(target_prices) else 0.0, seed)
    size = -(-_FIRST_OPEN // len(states))
    while True:
        by_part = outcome.parts, states, range(len(states))
        ballots = cluster.start(_offer, *by_part, today=today, size=size)
        offers = cluster.replies(ballots)
        left = limits - np.sum([offer.fixed_use for offer in offers], axis=0)
        if (left >= 0)[hard].all():
            cleared, choices = _knapsack(offers, problem.names, left.clip(0), fines)
            moved = np.abs(np.where(left < 0, fines, cleared) - prices) * scales
            if moved.max(initial=0) <= min(offer.margin for offer in offers):
                ends = np.cumsum([offer.counts.sum() for offer in offers])[:-1]
                return cluster.start(_actions, ballots, np.split(choices, ends), node=node)
        size *= 8


def _less_savings(whole: Whole, outcome: Outcome, step: int, node: int, balances: Floats) -> Floats:
    """Where a balance has a price, keep as much of it for later steps as the LP does.

    A pooled node does not tell a window's steps apart, so those that are left share it evenly.
    """
    standard, optimum, budgets = whole.ledger.standard, outcome.certified, slice(len(balances))
    if node in standard.graph.pooled:
        every = standard.every[budgets]
        saved = balances - balances / (every - step % every)
    else:
        saved = standard.carried(standard.stage_limits - optimum.usage)[node, budgets].clip(0)
    saving = standard.keeps_at(step) & (optimum.prices[node] > 0)
    spendable: Floats = np.maximum(balances - saved * saving[budgets], 0)
    return spendable


def _offer(
    part: Shard, result: Any, states: Any, number: int, today: Today, size: int
) -> tuple[Ballot, Offer]:
    solved: Solved = result[0]
    flat, allowed = part.at(today.node)
    node, here = today.node, flat.arm_offsets + _checked(part, states)
    worth = action_values(solved.standard, solved.certified, node, solved.later_values[node])
    frequencies, leanings = solved.certified.frequencies[node][allowed], flat.first_row[here]
    if today.bonus:
        rng = np.random.default_rng([today.seed, number, today.step])
        leanings = _leanings(flat, here, action_chances(flat, frequencies, today.room), rng)
    favourites, leaders, groups, counts = np.unique_all(leanings)
    occupied = here[leaders]
    rows, first = members(flat.first_row, occupied), offsets(np.diff(flat.first_row)[occupied])
    costs, favoured = (
        flat.costs[rows],
        (rows == spread(favourites, first)) & (frequencies[rows] > 0),
    )
    values = worth[allowed][rows] + today.bonus * favoured
    values[(costs > today.room).any(axis=1)] = -np.inf
    net = values - costs @ today.prices
    best = spread(winners := best_rows(net, first), first)
    distances = np.abs(costs - costs[best]) @ (1 / today.scales)
    behind = np.divide(net[best] - net, distances, np.full(len(net), np.inf), where=distances > 0)
    margins = np.minimum.reduceat(behind, first[:-1])
    nearest = np.sort(np.argsort(margins, kind="stable")[:size])
    closed = np.ones(len(occupied), bool)
    closed[nearest] = False

    listed, owner = members(first, nearest), owners(offsets(np.diff(first)[nearest]))
    cells, width = (owner, listed - first[nearest][owner]), np.diff(first).max()
    gains = np.full((len(nearest), width), -np.inf)
    menu = np.zeros((len(nearest), width, costs.shape[1]))
    gains[cells], menu[cells] = values[listed], costs[listed]
    gains -= np.where(menu.any(axis=2), -np.inf, gains).max(axis=1, keepdims=True)
    fixed_use = (counts * closed) @ costs[winners]
    arms = np.flatnonzero(~closed[groups])
    arms = arms[np.argsort(groups[arms], kind="stable")]
    offer = Offer(counts[nearest], gains, menu, fixed_use, margins[closed].min(initial=np.inf))
    return Ballot(rows[winners][groups], arms, flat.first_row[here[arms]]), offer


def _leanings(flat: FlatModel, here: Ints, chances: Floats, rng: np.random.Generator) -> Ints:
    """A row for each arm. The arms in each state split by the rows' `chances`, but for rounding."""
    order = np.lexsort((rng.random(len(here)), here))
    counts = np.bincount(here, minlength=flat.n_states)
    ranks = np.argsort(order) - offsets(counts)[here]
    draws = (ranks + rng.uniform(1e-6, 1 - 1e-6, flat.n_states)[here]) / counts[here]
    rows: Ints = np.cumsum(chances).searchsorted(here + draws)  # Each state's chances sum to 1.
    return rows.clip(flat.first_row[here], flat.first_row[here + 1] - 1)


def _checked(part: Shard, states: Any) -> Ints:
    flat, given = part.problem.flat, np.asarray(states)
    if given.shape != (flat.n_arms,) or given.dtype.kind not in "iu":
        raise ModelError(
            f"{part.name} needs a whole number for each of its {flat.n_arms:,} arms, as "
            f"Model.encode_states gives, not an array of {given.dtype} with shape {given.shape}."
        )
    for arm in np.flatnonzero((given < 0) | (given >= flat.arm_sizes))[:1].tolist():
        raise ModelError(
            f"{part.name}, arm {arm:,}: its states run from 0 to {flat.arm_sizes[arm] - 1:,}, and "
            f"it was given {given[arm]}."
        )
    return given.astype(np.int64)


def _knapsack(
    offers: Sequence[Offer], names: Sequence[str], left: Floats, fines: Floats
) -> tuple[Floats, Ints]:
    """The prices that clear the budgets, and each arm's choice. Each group becomes a type."""
    counts = np.concatenate([offer.counts for offer in offers])
    shape = len(counts), 1, max(offer.gains.shape[1] for offer in offers)
    gains, costs = np.full(shape, -np.inf), np.zeros((*shape, len(left)))
    for start, offer in zip(offsets([len(each.counts) for each in offers]), offers, strict=False):
        cells = slice(start, start + len(offer.counts)), 0, slice(offer.gains.shape[1])
        gains[cells], costs[cells] = offer.gains, offer.costs
    budgets = [
        Budget(name, limit, overtime=fine if fine < np.inf else None)
        for name, limit, fine in zip(names, left.tolist(), fines.tolist(), strict=True)
    ]
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):
        model = Model.from_arrays(np.ones((*shape, 1)), gains, costs, budgets, counts)
        solution = model.solve(POLISHER)
    make: Any = policy_class(RECOMMENDED)
    choices = make(solution, busy_days=False).act(model.start_states())
    return np.array(list(solution.prices.values())), choices


def _actions(part: Shard, ballots: Any, choices: Ints, node: int) -> Ints:
    ballot: Ballot = ballots[0]
    rows = ballot.rows.copy()
    rows[ballot.open_arms] = ballot.first_rows + choices
    return part.at(node)[0].actions[rows].astype(np.int64)
