"""How far each action's priced reward, with what it leads to, exceeds its state's value."""

import numpy as np
import scipy

from ..support.arrays import Floats, Ints, spread
from .flat import Block, FlatModel

ROUND_UP = (
    4 * np.finfo(float).eps
)  # of a term's size: added to it, so that an upper bound stays one


def row_excesses(flat: FlatModel, block: Block, prices: Floats, bias: Floats) -> Floats:
    """r − λ·c + Ph − h for each row, rounded up. A large h cancels where an arm stays put."""
    moves, own = flat.transitions(block), bias[block.states]
    changes = own[moves.indices]
    changes -= spread(own, block.first_entry[block.first_row])
    changes *= moves.data
    changes += ROUND_UP * np.abs(changes)
    by_entry = scipy.sparse.csr_array((changes, moves.indices, moves.indptr), moves.shape)
    ahead = by_entry @ np.ones(len(own))
    rewards, charges = flat.rewards[block.rows], flat.costs[block.rows] @ prices
    excesses: Floats = rewards - charges + ahead + ROUND_UP * (np.abs(rewards) + charges)
    return excesses


def best_rows(values: Floats, first_row: Ints) -> Ints:
    """The first row of highest value in each state."""
    best = np.maximum.reduceat(values, first_row[:-1])
    winners = np.flatnonzero(~(values < spread(best, first_row)))
    return winners[np.searchsorted(winners, first_row[:-1])]
