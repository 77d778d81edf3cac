"""`Graph`: the one graph of time, after the policy graph of SDDP.jl.

A *node* is a stage of the criterion, with what is remembered of the signal. It has its own
frequencies, limits and prices in the LP.

    the long run             one node, with a loop
    a horizon                a line of nodes, and then the end
    a discount               a line, and then a loop
    seasons                  a cycle in place of that loop
    a random signal          several nodes at each stage, joined as the signal's chain is

*Single* nodes are one step each, and come first, in order of time. The rest are *pooled*: arms
come back to them, and each stands for many steps.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..support.arrays import Floats, Ints, frozen, offsets, owners
from .criterion import Criterion
from .signal_chain import NO_SIGNAL, SignalChain


@attrs.frozen(eq=False)
class Graph:
    """`Model.graph`. Figures at a node are conditional on being there."""

    criterion: Criterion
    chain: SignalChain
    stages: Ints  # [node]
    memories: Ints  # [node]
    chances: Floats  # [node]: they sum to 1 in each stage
    variants: Ints  # [node]: of the arms' data
    first_arc: Ints  # [node + 1]
    heads: Ints  # [arc]: the next node, or `size` at the end of a horizon
    arc_chances: Floats  # [arc]

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.stages)

    @cached_property
    def n_single(self) -> int:
        return int(np.count_nonzero(self.stages < self.criterion.n_single))

    @cached_property
    def _firsts(self) -> Ints:
        """[stage]: its first node."""
        return frozen(np.flatnonzero(np.diff(self.stages, prepend=-1)))

    @property
    def pooled(self) -> range:
        """The nodes that each stand for many steps."""
        return range(self.n_single, self.size)

    @cached_property
    def weights(self) -> Floats:
        """What a reward of 1 at each node adds to the result."""
        return frozen(np.maximum(self.criterion.weights[self.stages] * self.chances, 1e-200))

    def arcs(self, node: int) -> tuple[Ints, Floats]:
        """The nodes that may follow, and their chances.

        Args:
            node: The node's position.
        """
        own = slice(self.first_arc[node], self.first_arc[node + 1])
        return self.heads[own], self.arc_chances[own]

    def ahead(self, node: int, by_node: Floats) -> Floats:
        """The expectation of `by_node`, which has a last entry for the end, after `node`."""
        heads, chances = self.arcs(node)
        expected: Floats = by_node[heads[0]] if len(heads) == 1 else chances @ by_node[heads]
        return expected

    @cached_property
    def inflow(self) -> Any:
        """The sparse [node, earlier node] share of a node's arms that come from each."""
        from scipy.sparse import csr_array

        inside = self.heads < self.size
        tails, heads = owners(self.first_arc)[inside], self.heads[inside]
        shares = self.arc_chances[inside] * self.chances[tails] / self.chances[heads]
        discount = self.criterion.discount
        pooling = np.where(tails < self.n_single, 1 - discount, discount)
        shares *= np.where(heads < self.n_single, 1, pooling)
        return csr_array((shares, (heads, tails)), (self.size, self.size))

    @cached_property
    def loops(self) -> Floats:
        """[pooled node, next pooled node]: the chances among them."""
        loops = np.zeros((len(self.pooled),) * 2)
        for chances, node in zip(loops, self.pooled, strict=True):
            heads, own = self.arcs(node)
            chances[heads - self.n_single] = own
        return loops

    def by_stage(self, by_node: Floats) -> Floats:
        """The totals of each stage's nodes.

        Args:
            by_node: Figures with a first axis of nodes.
        """
        return np.add.reduceat(by_node, self._firsts)

    def find(self, step: int, memory: int) -> int | None:
        """The node at `step` with that value of the signal, and the nearest memory."""
        stage = self.criterion.stage(step)
        if self.chain.size == 1:
            return stage
        nodes = np.arange(*self.stages.searchsorted([stage, stage + 1]))
        values = self.chain.values
        nodes = nodes[values[self.memories[nodes]] == values[memory]]
        return int(nodes[abs(self.memories[nodes] - memory).argmin()]) if len(nodes) else None


def graph_of(
    criterion: Criterion, chain: SignalChain = NO_SIGNAL, variants: Ints | None = None
) -> Graph:
    """`variants[step, value]` has the variant of the arms' data. Its last step holds from then."""
    moves = chain.matrix()
    table = _chances(criterion, moves, int(chain.first[chain.start]))
    stages, memories = table.nonzero()
    nodes = np.full((len(table) + 1, chain.size), len(stages))
    nodes[stages, memories] = np.arange(len(stages))
    tails, nexts = moves[memories].nonzero()
    later = np.minimum(stages[tails] + 1, criterion.n_single)
    variants = np.zeros((1, len(chain.moves)), int) if variants is None else variants
    steps = np.where(stages < criterion.n_single, stages, len(variants)).clip(max=len(variants) - 1)
    arrays = (
        stages.copy(),
        memories.copy(),
        table[stages, memories],
        variants[steps, chain.values[memories]].astype(np.int64),
        offsets(np.bincount(tails)),
        nodes[later, nexts],
        moves[memories[tails], nexts],
    )
    return Graph(criterion, chain, *map(frozen, arrays))  # type: ignore[arg-type]


def _chances(criterion: Criterion, moves: Floats, start: int) -> Floats:
    """[stage, memory]. In a pooled stage, they are (discounted) shares of its steps."""
    table = np.ones((criterion.n_stages, len(moves)))
    if len(moves) == 1:
        return table
    if criterion.long_run:
        from scipy.sparse import csr_array

        from ..support.markov import stationary

        return stationary(csr_array(moves))[0][None]
    table[0] = np.arange(len(moves)) == start
    for stage in range(1, len(table)):
        table[stage] = _never_lost(table[stage - 1] @ moves, (table[stage - 1] > 0) @ moves > 0)
    if criterion.horizon is None:
        discount, reached = criterion.discount, table[-1] > 0
        while ((further := reached | (reached @ moves > 0)) != reached).any():
            reached = further
        shares = np.linalg.solve(np.eye(len(moves)) - discount * moves.T, table[-1])
        table[-1] = _never_lost((1 - discount) * shares, reached)
    return table


def _never_lost(chances: Floats, possible: Any) -> Floats:
    """Rounding must neither make a node nor remove one."""
    return np.where(possible, np.maximum(chances, 1e-100), 0)
