"""Dense views of small arms, in batches of one size, for work that NumPy does well that way."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..support.arrays import Floats, Ints
from .flat import Block

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CELLS = 1_000_000


def batches(block: Block) -> Iterator[tuple[Ints, Ints]]:
    """Types of one size and their states, as [type] and [type, state], counted within `block`."""
    sizes = np.diff(block.first_state)
    for size in np.unique(sizes).tolist():
        alike, step = np.flatnonzero(sizes == size), max(1, _CELLS // size**2)
        for start in range(0, len(alike), step):
            types = alike[start : start + step]
            yield types, block.first_state[types, None] + np.arange(size)


def densify(matrix: csr_array, rows: Ints, states: Ints) -> Floats:
    """`rows[..., type, state]` of a block's sparse matrix, each over its own type's `states`."""
    if len(states) == 1:
        own = slice(states[0, 0], states[0, -1] + 1)
        return np.reshape(matrix[rows.ravel()][:, own].toarray(), (*rows.shape, -1))
    entries = matrix[rows.ravel()].tocoo()
    origins = np.broadcast_to(states[:, :1], rows.shape).ravel()
    dense = np.zeros((rows.size, states.shape[1]))
    dense[entries.row, entries.col - origins[entries.row]] = entries.data
    return dense.reshape(*rows.shape, -1)
