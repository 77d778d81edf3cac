"""Meeting targets, and not only pricing them.

At the LP's prices the groups that a target trades off tie, and a fixed tie-break would serve one
of them only. So each arm *leans* toward a row, drawn in the LP's own proportions, and that row
gets a small bonus in the knapsack.

Noise still moves a share of actions, when few arms are in the tied states. So a first, fractional
knapsack holds each such share to the LP's, by moving that target's price. The arms then lean
toward its answer. That would upset the balance of a target on states, even many steps later, so
it is done only if no such target has a price at any step.
"""

from typing import Any, NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Bools, Floats, Ints, owners, spread

from ..common.prices import lp_prices
from .leaning import ideal_rows, leaning_menu, sample
from .menu import Menu
from .pricing import relax
from .rounding import deal, round_to_fit

_BONUS = 0.1  # of the step's highest target price
_LEAST_BONUS = 1e-4  # of a typical reward; it breaks ties at steps where no target has a price
_AT_LIMIT = 1e-4  # as a share


class _Quotas(NamedTuple):
    """One step's targets on actions, those that bind."""

    counts: Bools  # [row, quota]
    totals: Floats  # [quota] in the LP
    reach: Floats  # [quota] how far its price may move either way


def meeting_targets(
    whole: wm.Solution,
    step: int,
    states: Ints,
    room: Floats,
    units: Floats,
    prices: Floats,
    rng: np.random.Generator,
) -> Ints:
    """The actions at `step`. `room` and `prices` are in `units`."""
    solution, flat = whole.at(step), whole.model.flat
    quotas = None if whole.derived(_prices_states) else solution.derived(_quotas)
    leanings = ideal_rows(solution, states, rng)
    slight, planned = _LEAST_BONUS * flat.reward_scale, solution.row_frequencies[leanings] > 0
    firm = max(_BONUS * max(solution.target_prices.values()), slight)
    if quotas is None:
        menu, groups = leaning_menu(
            solution, leanings, np.where(planned, firm, 0.0), room, units, rng
        )
    else:
        menu, groups = leaning_menu(
            solution, leanings, np.where(planned, slight, 0.0), room, units, rng
        )
        wanted, changes = _fill_quotas(menu, quotas, room, prices, rng)
        outbidding = np.full(len(states), firm + 3 * slight)  # `changes` hold the first bonuses
        leanings = menu.rows[sample(groups, menu.first, wanted, rng)]
        menu, groups = leaning_menu(solution, leanings, outbidding, room, units, rng)
        menu = menu._replace(values=menu.values - _counted(menu, quotas) @ changes)
    shares, net = relax(menu, room, prices.copy())
    return deal(menu, round_to_fit(menu, shares, net, room), groups, flat.actions)


def _prices_states(solution: wm.Solution) -> bool:
    prices = solution.target_prices
    return any(prices[each.name] > 0 for each in solution.model.shares if each.states is not None)


def _quotas(solution: wm.Solution) -> _Quotas | None:
    flat, prices = solution.model.flat, solution.target_prices
    arms = solution.row_frequencies * spread(flat.counts, flat.first_row[flat.first_state])
    held = [
        share
        for share in solution.model.shares
        if prices[share.name] > 0 or (share.states is None and _binds(share, arms, flat.counts))
    ]
    if not held:
        return None
    counts = np.column_stack([share.rows for share in held])
    charges = flat.costs @ lp_prices(solution)
    reach = np.array([max(prices[share.name], flat.reward_scale) for share in held])
    reach += (counts * charges[:, None]).max(axis=0)  # an arm that counts must outbid the others
    return _Quotas(counts, arms @ counts, reach)


def _binds(share: Any, arms: Floats, counts: Ints) -> bool:
    """Whether the LP's share is at a side that rules something out. Its price may still be 0."""
    planned = arms[share.rows].sum() / counts[share.types].sum()
    sides = (share.at_least, 0), (share.at_most, 1)
    return any(side not in (None, free) and abs(planned - side) < _AT_LIMIT for side, free in sides)


def _counted(menu: Menu, quotas: _Quotas) -> Floats:
    """[option, quota]: what an arm adds to each count by leaving its group's first option."""
    counted = quotas.counts[menu.rows].astype(float)
    added: Floats = counted - counted[menu.first[owners(menu.first)]]
    return added


def _fill_quotas(
    menu: Menu, quotas: _Quotas, room: Floats, prices: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each option's arms, and the change in each quota's charge for an arm that counts.

    A quota is one more budget. Each arm that counts is paid its `reach`, so that arms are drawn in
    until it is full. An extra group can overdraw it, for twice the reach.
    """
    counted, n, k = _counted(menu, quotas), len(quotas.reach), len(room)
    left = np.floor(quotas.totals + rng.uniform(1e-6, 1 - 1e-6, n))
    left -= menu.sizes @ quotas.counts[menu.rows[menu.first[:-1]]]
    costs = np.zeros((len(counted) + 2 * n, k + n))
    costs[: len(counted)] = np.hstack([menu.costs, counted])
    costs[len(counted) + 1 :: 2, k:] = -np.eye(n)
    widened = Menu(
        np.append(menu.sizes, np.full(n, menu.sizes.sum() + 1)),
        np.append(menu.first, len(counted) + 2 * np.arange(1, n + 1)),
        menu.rows,
        np.append(menu.values + counted @ quotas.reach, np.outer(quotas.reach, [0, -2])),
        costs,
    )
    moved = np.append(prices, quotas.reach)
    arms, _ = relax(widened, np.append(room, left), moved)
    return arms[: len(counted)], moved[k:] - quotas.reach
