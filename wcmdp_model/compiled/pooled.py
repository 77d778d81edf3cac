"""A stage that goes on for ever under a discount γ: each arm's discounted MDP."""

import functools
from typing import Any

import numpy as np
import scipy

from ..support.arrays import Floats, Ints
from ..support.markov import iterated
from .excess import best_rows
from .flat import FlatModel

_NOISE = 1e-14
_RESIDUAL = 4e-15  # of the largest value that there could be
_MOST_ROUNDS = 10_000
_MOST_FACTORED, _TAME = 1_000, 1e4


def suits_iteration(flat: FlatModel) -> bool:
    """LU fills in on large arms. But only LU keeps small values accurate beside huge ones."""
    large = np.diff(flat.first_state).max() > _MOST_FACTORED
    return bool(large and np.abs(flat.rewards).max() <= _TAME * flat.reward_scale)


class PooledChain:
    """The chain with the [state, next] matrix `moves`. Sparse LU is the last resort."""

    def __init__(self, moves: Any, discount: float, iterate: bool) -> None:
        self._moves, self._discount, self.iterates = moves, discount, iterate

    def values(self, rewards: Floats) -> Floats:
        """The discounted total from each state."""
        if self.iterates and rewards.ndim > 1:
            return np.column_stack(list(map(self.values, rewards.T)))
        found = self._iterated(self._moves, rewards, np.abs(rewards).max(initial=0))
        return self._factors.solve(rewards) if found is None else found

    def shares(self, start: Floats) -> Floats:
        """The discounted share of the steps that arms spend in each state."""
        found = self._iterated(self._moves.T, start, start.max())
        visits: Floats = self._factors.solve(start, trans="T") if found is None else found.clip(0)
        return (1 - self._discount) * visits

    def _iterated(self, moves: Any, sides: Floats, size: float) -> Floats | None:
        if not self.iterates:
            return None
        allowed = _RESIDUAL * size / (1 - self._discount)
        found = iterated(lambda x: x - self._discount * (moves @ x), sides, sides, allowed)
        self.iterates = found is not None
        return found

    @functools.cached_property
    def _factors(self) -> Any:
        outward = self._moves - scipy.sparse.diags_array(self._moves.diagonal())
        stay = scipy.sparse.diags_array(1 - self._discount + self._discount * outward.sum(axis=1))
        system = (stay - self._discount * outward).tocsc()  # an M-matrix, which needs no pivoting
        options = {"SymmetricMode": True}
        return scipy.sparse.linalg.splu(system, diag_pivot_thresh=0, options=options)


def best_pooled(
    moves: Any, first_row: Ints, rewards: Floats, discount: float, iterate: bool
) -> tuple[Floats, Ints, PooledChain]:
    """The optimal values, rows and chain, by policy iteration on the [row, next] `moves`."""
    rows = best_rows(rewards, first_row)
    for _ in range(_MOST_ROUNDS):
        chain = PooledChain(moves[rows], discount, iterate)
        values = chain.values(rewards[rows])
        worth = rewards + discount * (moves @ values)
        best, sizes, iterate = best_rows(worth, first_row), np.abs(rewards[rows]), chain.iterates
        sizes = sizes.max() / (1 - discount) ** 2 if iterate else chain.values(sizes)
        better = worth[best] > worth[rows] + _NOISE * (sizes + np.abs(worth[best]))
        if not better.any():
            break
        rows = np.where(better, best, rows)
    return values, rows, chain
