"""Single-arm values at other prices than the LP's, and with less patience.

With few arms, the LP's price is a poor guide: it is 0 for a crew that is idle on average, and
jammed when it matters. So a price is never taken to be less than a share of what is at stake.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, spread

from ..common.prices import lp_prices

_LEAST_PRICE = 0.3  # of what the bound gives up against the arms' best rewards, for each unit
_SETTLED = 1e-3  # the weight of the first step that value iteration leaves out


class Guess(NamedTuple):
    price_factor: float
    discount: float


GRID = [Guess(*pair) for pair in itertools.product((0, 0.5, 1, 2, 4), (0.6, 0.85, 0.95, 0.99))]


def values_for(solution: wm.Solution, guesses: Sequence[Guess]) -> Floats:
    """[guess, stage, row]: each row's reward, and the discounted value of what it leads to."""
    flat, criterion = solution.model.flat, solution.model.criterion
    factors, discounts = np.transpose(guesses)
    discounts = discounts * criterion.discount
    endless = 0 if criterion.horizon else int(np.log(_SETTLED) / np.log(discounts.max())) + 1
    prices = [_floored_prices(solution, stage) for stage in range(criterion.n_stages)]
    values = np.empty((len(guesses), criterion.n_stages, len(flat.rewards)))
    for block in flat.blocks():
        moves, rewards = flat.transitions(block), flat.rewards[block.rows, None]
        costs = flat.costs[block.rows]
        if solution.model.held is not None:
            costs = costs + spread(solution.model.held[block.states], block.first_row)
        later = flat.end_values[block.states, None] * np.ones(len(guesses))
        for stage in reversed(range(criterion.n_stages)):
            charges = np.outer(costs @ prices[stage], factors)
            for _ in range(endless if stage == criterion.n_single else 1):
                worth = rewards + discounts * (moves @ later)
                later = np.maximum.reduceat(worth - charges, block.first_row[:-1])
            values[:, stage, block.rows] = worth.T
    return values


def _floored_prices(solution: wm.Solution, stage: int) -> Floats:
    flat, limits = solution.model.flat, solution.model.stage_limits[stage]
    type_rows = flat.first_row[flat.first_state[:-1]]
    best = np.maximum.reduceat(flat.rewards, type_rows)
    earned = np.add.reduceat(solution.row_frequencies * flat.rewards, type_rows)
    least = _LEAST_PRICE * (best - earned) @ flat.counts / len(limits)
    floors: Floats = least / np.maximum(limits, flat.cost_scales)
    return np.maximum(lp_prices(solution.at(stage)), floors)
