"""Policy iteration on a large arm. No dense matrix is formed.

`LargeArm` evaluates each policy by iteration. For any h, the least and the greatest of Th − h
bracket the optimal gain. So the answer is certified by its own residual, however h was found. The
bracket closes only if every state has the same gain, and the arm mixes well enough.

Otherwise `evaluate_large` takes over, by sparse LU. Each recurrent class is measured from its most
visited state, its *root*. Without the roots, I − P is an M-matrix, which factors without pivoting
and keeps tiny probabilities accurate.
"""

from __future__ import annotations

import numpy as np
import scipy

from ..compiled.excess import best_rows
from ..compiled.flat import FlatModel
from ..support.arrays import Floats, Ints
from ..support.markov import TRANSIENT, Split, iterated_shares, recurrent_classes, relative_values
from .small_chain import Chain

_WIDTH = 2e-11  # of the bracket, relative to the answer
_FORCING = 1e-2  # a policy that will change anyway is evaluated to this share of the bracket
_MOST_POLICIES, _MOST_STALLS, _SWEEPS = 60, 3, 200


class LargeArm:
    """One type, whose rows are counted from its first. `stalls` counts its failures in a row."""

    def __init__(self, flat: FlatModel, index: int, workers: int) -> None:
        self.block, self._workers, self.stalls = flat.block(index, index + 1), workers, 0
        self.moves = moves = flat.transitions(self.block)
        if moves.nnz < 2**31:  # a product's time is that of reading the matrix
            moves.indices, moves.indptr = (
                moves.indices.astype(np.int32),
                moves.indptr.astype(np.int32),
            )
        self._all_moves = Split(moves, workers)
        self._rows: Ints = np.empty(0, np.int64)
        self._last_chain = self._all_moves
        self._shares: Floats | None = None

    def optimise(
        self, rewards: Floats, rows: Ints, bias: Floats, scale: float, slack: float
    ) -> tuple[float, Floats] | None:
        """Improves `rows` from the guess `bias`. Gives the gain and bias, or None if it stalls.

        The gain may fall short of the best by `slack`.
        """
        stalls = 0
        for _ in range(_MOST_POLICIES):
            values = rewards + self._all_moves @ (bias := bias - bias.mean())
            best = best_rows(values, self.block.first_row)
            low, high = (values[best] - bias).min(), (values[best] - bias).max()
            exact = _WIDTH * max(scale, min(abs(low), abs(high)))
            allowed, better = max(exact, slack), values[best] - values[rows] > exact / 4
            if high - (values[rows] - bias).min() > allowed:
                rows[better] = best[better]
            if high - low <= allowed:
                return (low + high) / 2, bias
            chain = self._chain(rows)
            settled = np.count_nonzero(better) <= len(rows) // 10_000
            wanted = max(allowed / 8, 0 if settled else _FORCING * (high - low))
            guess = bias + (values[rows] - bias).mean()
            if (found := relative_values(chain, rewards[rows], guess, wanted)) is None:
                if (stalls := stalls + 1) > _MOST_STALLS:
                    break
                found = _swept(chain, rewards[rows], bias)
            bias = found
        return None

    def shares(self, rows: Ints) -> Floats | None:
        """A stationary distribution of the policy that takes `rows`, or None if it stalls."""
        chain = self._chain(rows)
        if self._shares is None:
            self._shares = iterated_shares(chain, len(rows))
        return self._shares

    def _chain(self, rows: Ints) -> Split:
        """The last policy's chain and shares are kept, since it is often the next too."""
        if not np.array_equal(rows, self._rows):
            self._rows, self._shares = rows.copy(), None
            self._last_chain = Split(self.moves[rows], self._workers)
        return self._last_chain


def _swept(chain: Split, rewards: Floats, bias: Floats) -> Floats:
    """A policy with several recurrent classes has no relative values, but sweeps show the best."""
    for _ in range(_SWEEPS):
        bias = rewards + chain @ bias
    return bias


def evaluate_large(moves: scipy.sparse.csr_array, rewards: Floats) -> Chain:
    """The chain with matrix `moves`. Raises `RuntimeError` if rounding makes it singular."""
    home = recurrent_classes(moves)
    recurrent = np.flatnonzero(home != TRANSIENT)
    member = np.unique(home[recurrent], return_inverse=True)[1]
    outward = moves - scipy.sparse.diags_array(moves.diagonal())
    laplacian = (
        scipy.sparse.diags_array(outward.sum(axis=1)) - outward
    ).tocsr()  # I − P, with no 1 − p
    roots = recurrent[_most_visited(laplacian[recurrent][:, recurrent], member)]
    others = np.ones(len(home))
    others[roots] = 0
    system = scipy.sparse.diags_array(others) @ laplacian + scipy.sparse.diags_array(1 - others)
    factors = scipy.sparse.linalg.splu(
        system.tocsc(), diag_pivot_thresh=0, options={"SymmetricMode": True}
    )

    def solve(inside: Floats | float, at_roots: Floats | float) -> Floats:
        """The x with x = inside + Px, except at the roots."""
        sides = others * inside
        sides[roots] = at_roots
        solved: Floats = factors.solve(sides)
        return solved

    def class_means(values: Floats) -> Floats:
        return np.bincount(member, (mass * values)[recurrent]).astype(float)

    mass = np.maximum(factors.solve(outward[roots].sum(axis=0), trans="T"), 0) * (home != TRANSIENT)
    mass[roots] = 1
    mass[recurrent] /= np.bincount(member, mass[recurrent])[member]
    gains = class_means(rewards)
    gain = np.clip(gains.max() + solve(0, gains - gains.max()), gains.min(), gains.max())
    gain[recurrent] = gains[member]
    bias = solve(rewards - gain, 0)
    return Chain(mass, home, gain, solve(rewards - gain, -class_means(bias)))


def _most_visited(laplacian: scipy.sparse.csr_array, member: Ints) -> Ints:
    """One state of each class, from a rough solve of π(I − P) = 0 with each class summing to 1."""
    size, first = len(member), np.unique(member, return_index=True)[1]
    is_first = np.isin(np.arange(size), first).astype(float)
    totals = scipy.sparse.csr_array((np.ones(size), (np.arange(size), first[member])), (size, size))
    system = laplacian @ scipy.sparse.diags_array(1 - is_first) + totals
    by_mass = np.argsort(
        -scipy.sparse.linalg.splu(system.tocsc()).solve(is_first, trans="T"), kind="stable"
    )
    most: Ints = by_mass[np.unique(member[by_mass], return_index=True)[1]]
    return most
