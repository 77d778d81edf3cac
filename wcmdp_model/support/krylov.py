"""Large sparse linear systems by iteration, where a factorisation would fill in."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from .arrays import Floats
from .parallel.threads import thread_count, thread_map

_ITERATIONS, _RESTARTS = 150, 4
_ENTRIES_IN_A_PART, _MOST_PARTS = 600_000, 8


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
