"""The second derivative that `backward` samples, worked out exactly for one large type.

Sampling follows each action's effect forward through all the states. With few types and many
states, it is far cheaper to carry every state's later use backward, once.
"""

import numpy as np

from ..compiled.flat import FlatModel
from ..compiled.graph import Graph
from ..compiled.variants import BlockData
from ..support.arrays import Floats, owners
from ..support.markov import averaging
from .backward import Ends, Scratch, Terms

_NEGLIGIBLE = 1e-12  # of the largest term at its node


def exact_curvature(
    flat: FlatModel, index: int, graph: Graph, terms: Terms, ends: Ends, planned: Scratch
) -> Floats:
    """The upper triangle. `planned` is as the kernel left it for the type `index`."""
    block, (single, k) = flat.block(index, index + 1), terms.prices.shape
    data, states, size = BlockData(flat, block, graph), owners(block.first_row), graph.size * k
    use = {single + tail: own[block.states] for tail, own in enumerate(ends.costs)}
    curvature = np.zeros((size, size))
    for node in reversed(range(single)):  # `use[node]` is by state, and by price from its own on
        (_, costs, moves), first = data.at(node), node * k
        heads, arc_chances = (own.tolist() for own in graph.arcs(node))
        ahead = np.zeros((len(block.first_row) - 1, size - first))
        for head, chance in zip(heads, arc_chances, strict=True):
            ahead[:, ahead.shape[1] - use[head].shape[1] :] += terms.discount * chance * use[head]
        chances = planned.chances[node, : len(states)]
        policy = averaging(chances, block.first_row)
        use[node] = (policy @ moves) @ ahead
        use[node][:, :k] = policy @ costs
        weights = planned.table[node, states] * chances * (chances < 1)
        rows = np.flatnonzero(weights > _NEGLIGIBLE * weights.max())
        effects = moves[rows] @ ahead
        effects[:, :k] = costs[rows]
        effects -= use[node][states[rows]]
        scale = terms.discount ** graph.stages[node] / terms.temperature[node]
        effects *= np.sqrt(scale * weights[rows, None])
        curvature[first:, first:] += effects.T @ effects
        for done in [n for n in use if n < single and graph.stages[n] > graph.stages[node] + 1]:
            del use[done]
    return np.triu(curvature)
