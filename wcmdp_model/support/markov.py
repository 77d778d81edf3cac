"""The long run of a Markov chain, to full relative accuracy however slowly it mixes.

States are removed, and the paths through them folded into the states that remain (Grassmann,
Taksar and Heyman's method). Nothing is subtracted, so a chance of 10⁻²⁰⁰ keeps all its digits.
That fills in on a large class, so there iteration goes first, if its result can be certified.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from .arrays import Bools, Floats, Ints, offsets, owners, spread
from .parallel.threads import thread_count, thread_map

TRANSIENT = -1

_SMALL = 64  # states; classes up to this size are reduced as dense matrices, many at a time
_DENSE = 0.25  # a larger class is reduced as a sparse matrix until this share of it is filled
_LARGE = 300  # states
_BALANCE, _BRACKET = 1e-14, 1e-10  # what iteration aims for, and what it must prove
_LEAST = 1e-300  # a chance of leaving that underflows counts as this

_ITERATIONS, _RESTARTS = 150, 4
_ENTRIES_IN_A_PART, _MOST_PARTS = 600_000, 8


def averaging(chances: Floats, first_row: Ints) -> scipy.sparse.csr_array:
    """The [state, row] matrix that averages each state's rows by their `chances`."""
    matrix = scipy.sparse.csr_array((chances.copy(), np.arange(len(chances)), first_row.copy()))
    matrix.eliminate_zeros()
    return matrix


def strong_components(graph: scipy.sparse.csr_array) -> Ints:
    """A number for each state, which it shares with those that it can reach and return from."""
    components: Ints = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
    return components


def recurrent_classes(moves: scipy.sparse.csr_array) -> Ints:
    """A number for each state's recurrent class, or TRANSIENT."""
    component = strong_components(moves)
    sources = spread(component, moves.indptr)
    leaks = np.zeros(len(component), bool)
    leaks[sources[sources != component[moves.indices]]] = True
    return np.where(leaks[component], TRANSIENT, component).astype(np.int64)


def stationary(moves: scipy.sparse.csr_array, figures: Floats | None = None) -> tuple[Floats, Ints]:
    """Each state's long-run share of its own recurrent class, and that class.

    Given `figures[state, k]`, the shares need be only so accurate that the figures' means are.
    """
    home = recurrent_classes(moves)
    recurrent = np.flatnonzero(home != TRANSIENT)
    by_class = recurrent[np.argsort(home[recurrent], kind="stable")]
    sizes = np.bincount(home[recurrent])
    starts = offsets(sizes)
    position = np.zeros(len(home), np.int64)
    position[by_class] = np.arange(len(by_class)) - spread(starts[:-1], starts)
    mass = np.zeros(len(home))
    for size in np.unique(sizes[sizes > 0]).tolist():
        members = by_class[starts[:-1][sizes == size] + np.arange(size)[:, None]]  # [state, class]
        if size > _SMALL:
            for states in members.T:
                chain, found = moves[states][:, states], None
                if figures is not None and size > _LARGE:
                    found = _certified_shares(Split(chain), figures[states])
                mass[states] = _reduce_sparse(chain) if found is None else found
            continue
        rows, count = moves[members.ravel()], members.shape[1]
        state, which = np.divmod(np.arange(members.size), count)
        cells = spread(state * members.size + which, rows.indptr) + position[rows.indices] * count
        chains = np.zeros((size, size, count))
        chains.ravel()[cells] = rows.data
        mass[members] = _reduce_dense(chains)
    return mass, home


def relative_values(moves: Split, rewards: Floats, start: Floats, allowed: float) -> Floats | None:
    """By iteration, an h whose mean is the gain g, with r + Ph − h within `allowed` of g."""
    return iterated(lambda h: h - moves @ h + h.mean(), rewards, start, allowed)


def iterated_shares(moves: Split, size: int) -> Floats | None:
    """A stationary distribution by iteration. The same chain always gives the same one."""
    ones = np.ones(size)
    found = iterated(lambda x: x - moves.back(x) + x.mean(), ones, ones, _BALANCE * size**0.75)
    return None if found is None else found.clip(0) / found.clip(0).sum()


def _certified_shares(moves: Split, figures: Floats) -> Floats | None:
    """For any h, a figure's mean lies between the least and the greatest of f + Ph − h."""
    if (mass := iterated_shares(moves, len(figures))) is None:
        return None
    for figure in figures.T:
        allowed = _BRACKET * float(mass @ np.abs(figure))
        found = relative_values(moves, figure, figure, allowed / 4)
        if found is None or abs(found.mean() - mass @ figure) > allowed / 2:
            return None
    return mass


def _reduce_dense(chains: Floats) -> Floats:
    """The stationary [state, chain] of irreducible `chains[state, next, chain]`. Spoils them."""
    size, _, count = chains.shape
    leave = np.ones((size, count))
    for last in range(size - 1, 0, -1):
        leave[last] = np.maximum(chains[last, :last].sum(axis=0), _LEAST)
        chains[:last, :last] += chains[:last, last, None] * (chains[last, :last] / leave[last])
    mass = np.ones((size, count))
    for state in range(1, size):
        mass[state] = (mass[:state] * chains[:state, state]).sum(axis=0) / leave[state]
        mass[: state + 1] /= mass[: state + 1].sum(axis=0)
    return mass


def _reduce_sparse(moves: scipy.sparse.csr_array) -> Floats:
    """The stationary distribution of one irreducible chain, removing many states at a time."""
    rng, removals = np.random.default_rng(0), []
    while (size := moves.shape[0]) > _SMALL and moves.nnz < _DENSE * size**2:
        moves = moves - scipy.sparse.diags_array(moves.diagonal())
        gone = _strangers(moves, rng)
        leaving, staying = moves[gone][:, ~gone], moves[~gone]
        leave, arriving = np.maximum(leaving.sum(axis=1), _LEAST), staying[:, gone]
        moves = staying[:, ~gone] + arriving @ (scipy.sparse.diags_array(1 / leave) @ leaving)
        removals.append((gone, arriving, leave))
    mass = _reduce_dense(moves.toarray()[:, :, None])[:, 0]
    for gone, arriving, leave in reversed(removals):
        whole = np.empty(len(gone))
        whole[~gone], whole[gone] = mass, mass @ arriving / leave
        mass = whole / whole.sum()
    return mass


def _strangers(moves: scipy.sparse.csr_array, rng: np.random.Generator) -> Bools:
    """States with no move between them: those with fewer links than any of their neighbours."""
    sources, ends = owners(moves.indptr), moves.indices
    size = moves.shape[0]
    links = np.diff(moves.indptr) * np.bincount(ends, minlength=size) + rng.random(size)
    chosen = np.ones(size, bool)
    chosen[np.where(links[sources] > links[ends], sources, ends)] = False
    return chosen


class Split:
    """A CSR matrix whose products are shared among threads. The parts do not depend on them."""

    def __init__(self, matrix: Any, workers: int | None = None) -> None:
        count = min(1 << max(matrix.nnz // _ENTRIES_IN_A_PART, 1).bit_length() - 1, _MOST_PARTS)
        ends = np.linspace(0, matrix.shape[0], count + 1).astype(int).tolist()
        self._rows, self._threads = list(map(slice, ends, ends[1:])), thread_count(workers)
        self._parts = [_rows_of(matrix, rows) for rows in self._rows]
        self._backs = [part.T for part in self._parts]

    def __matmul__(self, vector: Floats) -> Floats:
        return np.concatenate(thread_map(lambda part: part @ vector, self._parts, self._threads))

    def back(self, vector: Floats) -> Floats:
        """`vector @ matrix`."""
        pairs = list(zip(self._backs, self._rows, strict=True))
        parts = thread_map(lambda pair: pair[0] @ vector[pair[1]], pairs, self._threads)
        total: Floats = functools.reduce(np.add, parts)
        return total


def _rows_of(matrix: Any, rows: slice) -> Any:
    """They share its memory. The constructor would copy a small view of a large array."""
    starts = matrix.indptr[rows.start : rows.stop + 1]
    part = scipy.sparse.csr_array((len(starts) - 1, matrix.shape[1]))
    span = slice(starts[0], starts[-1])
    part.data, part.indices = matrix.data[span], matrix.indices[span]
    part.indptr = starts - starts[0]
    return part


def iterated(
    product: Callable[[Floats], Floats], sides: Floats, start: Floats, allowed: float
) -> Floats | None:
    """An x whose `product` is within `allowed` of `sides` in each place, or None if it stalls.

    The matrix should be near the identity. BiCGSTAB's own residual drifts from the true one, so
    the true one decides.
    """
    shape, before = (len(sides),) * 2, np.inf
    matrix = scipy.sparse.linalg.LinearOperator(shape, product, dtype=float)
    with np.errstate(all="ignore"):
        found, residual = _swept(product, sides, start, allowed)
        for left in range(_RESTARTS, -1, -1):
            if (worst := np.abs(residual).max()) <= allowed:
                return found
            if not (left and worst < before / 2):
                break
            wanted, before = allowed / worst / 3, worst
            step, _ = scipy.sparse.linalg.bicgstab(
                matrix, residual / worst, rtol=max(wanted, 1e-13), maxiter=_ITERATIONS
            )
            residual = sides - product(found := found + worst * step)
    return None


def _swept(
    product: Callable[[Floats], Floats], sides: Floats, found: Floats, allowed: float
) -> tuple[Floats, Floats]:
    """Plain sweeps, and their last residual. They are quickest, as long as each one halves it."""
    before = np.inf
    while True:
        residual = sides - product(found)
        if not allowed < (worst := np.abs(residual).max()) < 0.55 * before:
            return found, residual
        found, before = found + residual, worst
