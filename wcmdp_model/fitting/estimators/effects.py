"""The effects that a log-linear model may have on each possible move, with their prior scales."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.arrays import Bools, Floats, Ints
from .laplace import row_starts

_TRACE = 1e-6  # expected moves that stand for none
# Prior standard deviations, in log odds
_MOVE, _ACTION, _DEPARTURE = 1.0, 1.0, 0.4
_TYPE, _TYPE_RESPONSE = 0.7, 0.4
_FEATURE, _FEATURE_MOVE, _FEATURE_RESPONSE = 0.4, 0.1, 0.25


class Families:
    """Each family is a sparse [effect, cell] matrix, over ascending `cells` of a `shape`."""

    def __init__(self, cells: Ints, shape: tuple[int, ...], ordered: bool) -> None:
        self._cells, self._ordered = cells, ordered
        self.action, self._state, self._next = np.unravel_index(cells, shape)
        self._n_states = shape[-1]

    def broad(self, size: Floats | float = 1.0, by_action: bool = False) -> sparse.csr_array:
        """On moving at all, on moving up or down the states, and on reaching each state."""
        key, change = self.action * by_action, np.sign(self._next - self._state)
        families = [
            self._family(key, size * abs(change)),
            self._family(key, size * change * self._ordered),
            self._family(key * self._n_states + self._next, size),
        ]
        return sparse.vstack(families, "csr")

    def moves(self, size: Floats | float = 1.0) -> sparse.csr_array:
        """On one move, under every action."""
        return self._family(self._state * self._n_states + self._next, size)

    def cells(self, size: Floats) -> sparse.csr_array:
        """On one move under one action."""
        return self._family(self._cells, size)

    def _family(self, key: Ints, size: Floats | float) -> sparse.csr_array:
        sizes = np.broadcast_to(size, len(key)).astype(float)
        used = np.flatnonzero(sizes)
        keys, effect = np.unique(key[used], return_inverse=True)
        return sparse.csr_array((sizes[used], (effect, used)), (len(keys), len(key)))


class Effects(NamedTuple):
    """Those of the mixed model."""

    cells: Ints  # the possible moves, as positions in [action, state, next]
    starts: Ints  # the offsets of their rows
    base: Floats  # [cell]: the chance of the move, over all actions
    busy: Floats  # [cell]: 1 unless the action is the idle one
    linear: sparse.csr_array  # [coefficient, column × cell]
    own: sparse.csr_array  # [effect, cell]: what an arm's level and response are made of


def mixed_effects(
    moves: Floats, allowed: Bools, idle: int, ordered: bool, n_types: int, n_features: int
) -> Effects:
    """The design's columns are 1, one for each of `n_types`, and the features.

    An action may also lead wherever idling does, though it was never seen to. Otherwise a few
    lucky readings would pass for a sure effect.
    """
    possible = moves > _TRACE
    possible |= possible[idle] & possible.any(-1, keepdims=True) & allowed
    cells = np.flatnonzero(possible)
    families = Families(cells, moves.shape, ordered)
    busy, overall = 1.0 * (families.action != idle), moves.sum(0)
    base = np.broadcast_to(overall / overall.sum(-1, keepdims=True).clip(_TRACE), moves.shape)
    common = [
        families.moves(_MOVE),
        families.broad(_ACTION * busy, by_action=True),
        families.cells(_DEPARTURE * busy),
    ]
    of_type = [families.moves(_TYPE), families.broad(_TYPE_RESPONSE * busy, by_action=True)]
    of_feature = [
        families.broad(_FEATURE),
        families.moves(_FEATURE_MOVE),
        families.broad(_FEATURE_RESPONSE * busy, by_action=True),
    ]
    columns = [common, *[of_type] * n_types, *[of_feature] * n_features]
    linear = sparse.csr_array(sparse.block_diag(list(map(sparse.vstack, columns)), "csr"))
    starts = row_starts(cells, moves.shape[-1])
    return Effects(cells, starts, base.ravel()[cells], busy, linear, families.broad())
