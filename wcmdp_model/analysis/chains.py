"""Each arm type's Markov chain under its single-armed policy: its structure and mixing time.

    τ_i = max_s min { t : ‖P_i^t(s, ·) − μ_i‖₁ ≤ 1/e }

The distance never grows with t, so squaring and then bisecting finds τ_i exactly. It is finite
just when the chain is an aperiodic unichain, so a chain that soon mixes needs no graph.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compiled.dense import batches, densify
from ..compiled.flat import Block
from ..solution import Solution
from ..support import markov
from ..support.arrays import Floats, frozen

MOST_STATES = 4_000  # mixing times take dense powers
_SMALL = 100  # states; larger chains show their graph before any dense work
_QUICK_DOUBLINGS, _MOST_DOUBLINGS = 12, 300
_MOST_BYTES = 4e9  # for the powers of one batch


class Structure(NamedTuple):
    """The recurrent classes, as states counted from 0, and the period of each."""

    classes: tuple[tuple[int, ...], ...]
    periods: tuple[int, ...]

    @property
    def mixes(self) -> bool:
        return self.periods == (1,)


class Mixing(NamedTuple):
    times: Floats  # [type]; inf where there is none, and NaN where it is too costly to find
    faults: dict[int, Structure]  # of the types that are not aperiodic unichains


def averaging(solution: Solution, block: Block) -> sparse.csr_array:
    """The [state, row] matrix that averages over the single-armed policies."""
    return markov.averaging(solution.row_probabilities[block.rows], block.first_row)


def induced(solution: Solution, block: Block) -> tuple[sparse.csr_array, Floats]:
    """The paper's P and μ for the block's types."""
    mass = np.add.reduceat(solution.row_frequencies[block.rows], block.first_row[:-1])
    return averaging(solution, block) @ solution.model.flat.transitions(block), mass


def structure(chain: sparse.csr_array) -> Structure:
    import networkx as nx

    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_edges_from(zip(*(states.tolist() for states in chain.nonzero()), strict=True))
    classes = sorted(tuple(sorted(states)) for states in nx.attracting_components(graph))

    def period(states: tuple[int, ...]) -> int:
        depth = nx.single_source_shortest_path_length(graph, states[0])
        return math.gcd(*(depth[u] + 1 - depth[v] for u, v in graph.out_edges(states)))

    return Structure(tuple(classes), tuple(map(period, classes)))


def mixing(solution: Solution) -> Mixing:
    flat = solution.model.flat
    times = np.full(flat.n_types, np.inf)
    faults: dict[int, Structure] = {}
    known: dict[bytes, Structure] = {}
    for block in flat.blocks():
        chain, mass = induced(solution, block)
        for types, states in batches(block):
            types, size = types + block.types.start, states.shape[1]
            if size > MOST_STATES:
                (found,) = [structure(chain[each][:, each]) for each in states]
                times[types] = np.nan if found.mixes else np.inf
                faults |= {} if found.mixes else {int(types[0]): found}
                continue
            dense = densify(chain, states, states)
            if size <= _SMALL:
                times[types] = _mixing_times(dense, mass[states], _QUICK_DOUBLINGS)
            slow = []
            for place in np.flatnonzero(np.isinf(times[types])).tolist():
                pattern = np.packbits(dense[place] > 0).tobytes() + size.to_bytes(4)
                if pattern not in known:
                    known[pattern] = structure(sparse.csr_array(dense[place]))
                if known[pattern].mixes:
                    slow.append(place)
                else:
                    faults[int(types[place])] = known[pattern]
            if slow:
                doublings = min(_MOST_DOUBLINGS, int(_MOST_BYTES / dense[slow].nbytes))
                late = _mixing_times(dense[slow], mass[states[slow]], doublings)
                times[types[slow]] = np.where(np.isinf(late), np.nan, late)
    return Mixing(frozen(times), dict(sorted(faults.items())))


def _mixing_times(chains: Floats, mass: Floats, most_doublings: int) -> Floats:
    """For chains of one size; inf beyond 2 ** most_doublings."""

    def far(power: Floats) -> Floats:
        distances: Floats = np.abs(power - mass[:, None, :]).sum(axis=2).max(axis=1)
        return distances - 1 / math.e

    if chains.shape[1] == 1:
        return np.zeros(len(chains))
    powers = [chains]
    while (unmixed := far(powers[-1]) > 0).any() and len(powers) <= most_doublings:
        square = powers[-1] @ powers[-1]
        square[square < 1e-100] = 0  # subnormal numbers are very slow
        powers.append(square / square.sum(axis=2, keepdims=True))
    last_far, reached = np.zeros(len(chains)), np.broadcast_to(np.eye(mass.shape[1]), chains.shape)
    for doublings in range(len(powers) - 2, -1, -1):
        further = reached @ powers[doublings]
        still_far = far(further) > 0
        reached = np.where(still_far[:, None, None], further, reached)
        last_far += still_far * 2.0**doublings
    return np.where(unmixed, np.inf, last_far + 1)
