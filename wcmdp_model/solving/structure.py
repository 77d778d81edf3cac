"""The graph of where a block's arms can go."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ..compiled.flat import Block, FlatModel
from ..support.arrays import Bools, Floats, Ints, spread
from ..support.markov import averaging, strong_components

_SIGNIFICANT = 1e-7  # a smaller frequency may be a solver's noise
_MOST_PASSES = 20  # a long chain sheds one state a pass; stopping early only keeps more rows


def sparse_blocks(flat: FlatModel, frequencies: Floats) -> Iterator[tuple[Block, Bools, Bools]]:
    """Each block that is not well connected, the states that the LP uses, and the start states."""
    starts = np.zeros(flat.n_states, bool)
    starts[flat.first_state[flat.group_types] + flat.group_starts] = True
    for block in flat.blocks():
        if not is_well_connected(flat, block):
            used = np.add.reduceat(frequencies[block.rows], block.first_row[:-1]) > _SIGNIFICANT
            yield block, used, starts[block.states]


def is_well_connected(flat: FlatModel, block: Block) -> bool:
    """Whether each type's states all communicate, and one can stay put. Nothing is then amiss."""
    return bool(flat.derived(_well_connected)[block.types].all())


def _well_connected(flat: FlatModel) -> Bools:
    found = np.ones(flat.n_types, bool)
    for block in flat.blocks():
        rows, starts = np.diff(block.first_row[block.first_state]), block.first_state[:-1]
        if block.first_entry[-1] < rows @ np.diff(block.first_state):  # it is not dense
            graph = state_graph(flat.transitions(block), block, np.ones(rows.sum(), bool))
            classes = strong_components(graph)
            one = np.minimum.reduceat(classes, starts) == np.maximum.reduceat(classes, starts)
            found[block.types] = one & np.logical_or.reduceat(graph.diagonal() > 0, starts)
    return found


def state_graph(moves: Any, block: Block, rows: Bools) -> Any:
    """The sparse [state, next] graph of the moves that `rows` allow."""
    pattern = scipy.sparse.csr_array((np.ones(moves.nnz), moves.indices, moves.indptr), moves.shape)
    return averaging(rows.astype(float), block.first_row) @ pattern


def reachable(graph: Any, sources: Bools) -> Bools:
    """The states with a path from any of `sources`, themselves included."""
    size = len(sources)
    origin = scipy.sparse.csr_array(sources[None].astype(float))
    joined = scipy.sparse.vstack([graph, origin], format="csr")
    joined.resize(size + 1, size + 1)
    reached = np.zeros(size + 1, bool)
    found = scipy.sparse.csgraph.breadth_first_order(joined, size, return_predecessors=False)
    reached[found] = True
    return reached[:size]


def communicating_classes(graph: Any, moves: Any, block: Block) -> tuple[Ints, Bools]:
    """The communicating class of each state, and the rows that can leave their own."""
    classes = strong_components(graph)
    own = spread(classes, block.first_entry[block.first_row])
    return classes, np.logical_or.reduceat(classes[moves.indices] != own, block.first_entry[:-1])


def lasting_rows(moves: Any, block: Block, rows: Bools) -> Bools:
    """`rows`, less those that an arm kept to `rows` can take only a finite number of times."""
    for _ in range(_MOST_PASSES):
        _, leaving = communicating_classes(state_graph(moves, block, rows), moves, block)
        if not (rows & leaving).any():
            break
        rows = rows & ~leaving
    return rows
