"""Action values where each later step's prices λ are drawn afresh from a sample.

Policy iteration solves h + g = E_λ max_a [r − λ·c + Ph] for each arm. It works on the change from
the LP's h, which is a close start and already ranks an arm's recurrent classes. That h may count
a better class for as few as 1,000 steps, so the change is discounted to look no further: or else
an arm would leave a good class merely to escape its charges.
"""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Block, Floats, Ints, spread

from ..common.prices import lp_prices

_MOST_IMPROVEMENTS = 30
_DISCOUNT = 1 - 1e-3
_MOST_ROWS, _MOST_ENTRIES, _MOST_CUBED_STATES = 100_000, 1_000_000, 1e10
_FEW_ARMS, _LEEWAY = 5_000, 20


def affordable(flat: wm.FlatModel) -> bool:
    """Whether the work takes a few seconds at most. A type's LU is at worst cubic.

    What busy days cost falls with the number of arms, so with few, as long as a solve is worth it.
    """
    leeway = _LEEWAY if flat.n_arms <= _FEW_ARMS else 1
    small = (
        len(flat.rewards) <= leeway * _MOST_ROWS and len(flat.next_states) <= leeway * _MOST_ENTRIES
    )
    return small and bool((np.diff(flat.first_state) ** 3.0).sum() <= _MOST_CUBED_STATES)


def values_against(solution: wm.Solution, prices: Floats) -> Floats:
    """Each row's r + Ph, for a sample of `prices[day, budget]`."""
    values = solution.row_values.copy()
    for block in solution.model.flat.blocks():
        values[block.rows] += _changes(solution, block, prices)
    return values


def _changes(solution: wm.Solution, block: Block, prices: Floats) -> Floats:
    """What the block's rows gain over their values at the LP's prices."""
    from scipy.sparse import csr_array, diags_array, eye_array
    from scipy.sparse.linalg import splu

    flat, first = solution.model.flat, block.first_row
    moves, costs = flat.transitions(block), flat.costs[block.rows]
    rows, states = moves.shape
    rewards = solution.row_values[block.rows]
    rewards = rewards - _best(rewards - costs @ lp_prices(solution), first)
    anchors = spread(block.first_state[:-1], block.first_state)  # g takes their column, as h is 0
    gain = csr_array((np.ones(states), anchors, np.arange(states + 1)), (states, states))
    others = (anchors != np.arange(states)).astype(float)
    changes, settled = np.zeros(rows), np.zeros(rows)
    for _ in range(_MOST_IMPROVEMENTS):
        chances, charges = _greedy(rewards + changes, costs, prices, first)
        if np.array_equal(chances, settled):
            break
        settled, mix = chances, csr_array((chances, np.arange(rows), first), (states, rows))
        system = (eye_array(states) - _DISCOUNT * mix @ moves) @ diags_array(others) + gain
        changes = moves @ (others * splu(system.tocsc()).solve(mix @ rewards - charges))
    return changes


def _greedy(values: Floats, costs: Floats, prices: Floats, first: Ints) -> tuple[Floats, Floats]:
    """The share of days on which each row is its state's best, and each state's mean charge."""
    chances, charges = np.zeros(len(values)), np.zeros(len(first) - 1)
    for price, days in zip(*np.unique(prices, axis=0, return_counts=True), strict=True):
        charged = costs @ price
        net = values - charged
        best = np.flatnonzero(net == _best(net, first))
        best = best[best.searchsorted(first[:-1])]
        chances[best] += days
        charges += days * charged[best]
    return chances / len(prices), charges / len(prices)


def _best(values: Floats, first: Ints) -> Floats:
    """For each row, the highest value in its state."""
    return spread(np.maximum.reduceat(values, first[:-1]), first)
