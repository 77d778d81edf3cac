"""Arm types that carry a clock: their states cycle, whatever is done."""

import numpy as np
import scipy

from ...compiled.flat import FlatModel
from ...support.arrays import owners
from ...support.markov import TRANSIENT, recurrent_classes
from ..structure import is_well_connected, state_graph


def clock_periods(flat: FlatModel) -> dict[int, int]:
    """The period of each such type.

    With depths from one state of a closed class, it is the greatest common divisor, over all the
    moves in that class, of the depth before plus 1 less the depth after.
    """
    periods: dict[int, int] = {}
    for block in flat.blocks():
        if is_well_connected(flat, block):
            continue
        graph = state_graph(flat.transitions(block), block, np.ones(block.first_row[-1], bool))
        home = recurrent_classes(graph)
        choosing = np.isin(home, home[np.diff(block.first_row) > 1])
        open_ = choosing & (home != TRANSIENT) & ~np.isin(home, home[graph.diagonal() > 0])
        if not open_.any():
            continue
        roots = np.flatnonzero(open_)[np.unique(home[open_], return_index=True)[1]]
        depths = scipy.sparse.csgraph.dijkstra(graph, indices=roots, unweighted=True, min_only=True)
        tails, heads = (ends[open_[graph.nonzero()[0]]] for ends in graph.nonzero())
        by_class = np.zeros(len(home), np.int64)
        np.gcd.at(by_class, home[tails], (depths[tails] + 1 - depths[heads]).astype(np.int64))
        types = owners(block.first_state)[roots] + block.types.start
        found = zip(types.tolist(), by_class[home[roots]].tolist(), strict=True)
        periods |= {index: period for index, period in found if period > 1}
    return periods
