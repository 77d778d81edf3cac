"""Building blocks for compiled policies and solvers. Importing this module imports Numba.

Random numbers come from a counter: `random_bits(key, i)` is the SplitMix64 output at position
`i` of the stream that starts at `key`. No draw depends on the order in which draws are made.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from .compiled.dense import batches, densify
from .compiled.flat import Arrays, Block, SparseCosts
from .compiled.limits import room_for
from .support.arrays import Bools, Floats, Ints, members, offsets, owners, spread
from .support.jit import attach_hooks

__all__ = [
    "STRIDE",
    "Arrays",
    "Block",
    "Bools",
    "Floats",
    "Ints",
    "SparseCosts",
    "batches",
    "densify",
    "draw",
    "gather",
    "kernel",
    "members",
    "offsets",
    "owners",
    "random_bits",
    "room_for",
    "serve",
    "spend",
    "spend_all",
    "spread",
    "subroutine",
    "uniform",
]

STRIDE = 128

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, cache it on disk, and run it without the GIL."""
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(**_OPTIONS)(function)
    attach_hooks(compiled, function)
    return cast(_Function, compiled)


def subroutine(function: _Function) -> _Function:
    """A part of a kernel that allocates no array, and so pays for no reference counts.

    Args:
        function: The Python function to compile.
    """
    return cast(_Function, numba.njit(_nrt=False, **_OPTIONS)(function))


register_jitable(room_for)  # so that kernels can call it too


@subroutine
def random_bits(key: int, position: int) -> np.uint64:
    """64 random bits, fixed by `key` and `position`."""
    bits = np.uint64(key) + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@subroutine
def uniform(key: int, position: int) -> float:
    """A random number in [0, 1), fixed by `key` and `position`."""
    return float(random_bits(key, position) >> np.uint64(11)) * 2.0**-53


@subroutine
def draw(probabilities: Floats, start: int, stop: int, chance: float) -> int:
    """The index in [start, stop) that a uniform `chance` picks. It never has probability 0.

    Args:
        probabilities: By entry. Those from `start` to `stop` sum to 1.
    """
    picked = start
    for index in range(start, stop):
        if probabilities[index] > 0:
            picked = index
            chance -= probabilities[index]
            if chance < 0:
                break
    return picked


@subroutine
def gather(table: NDArray[Any], positions: Ints, found: NDArray[Any]) -> None:
    """`found[:] = table[positions]`. In a loop this bare, the memory loads overlap."""
    for index in range(len(positions)):
        found[index] = table[np.uint64(positions[index])]


@subroutine
def total_cost(costs: Floats, rows: Ints, budget: int) -> float:
    total = 0.0
    for row in rows:
        total += costs[np.uint64(row), budget]
    return total


@subroutine
def spend(room: Floats, costs: Floats, row: int) -> bool:
    """Take the row's costs out of `room` if they all fit, and say whether they did."""
    for budget in range(len(room)):
        if costs[row, budget] > room[budget]:
            return False
    for budget in range(len(room)):
        room[budget] -= costs[row, budget]
    return True


@subroutine
def spend_all(room: Floats, costs: Floats, rows: Ints, scratch: Floats) -> bool:
    """`spend` for all of `rows` or none. Trying STRIDE rows at a time is the fast way to spend.

    Args:
        room: What is left of each budget. Shape [budget].
        costs: Shape [row, budget].
        scratch: Working space. Shape [budget].
    """
    for budget in range(len(room)):
        scratch[budget] = room[budget] - total_cost(costs, rows, budget)
        if scratch[budget] < 0:
            return False
    for budget in range(len(room)):
        room[budget] = scratch[budget]
    return True


@kernel
def serve(queue: Ints, rows: Ints, fallback: Ints, costs: Floats, room: Floats) -> None:
    """Grant each arm in `queue` its row in turn, or else the first of its fallbacks that fits.

    Following `fallback` from any row must end at a row that costs nothing.

    Args:
        rows: The row that each arm wants. Shape [arm].
        room: What is left of each budget. Shape [budget].
    """
    scratch, pool = np.empty(len(room)), np.empty((2, STRIDE), np.int64)
    for start in range(0, len(queue), STRIDE):
        arms = queue[start : start + STRIDE]
        wanted = pool[0, : len(arms)]
        gather(rows, arms, wanted)
        if spend_all(room, costs, wanted, scratch):
            continue
        _pass_over_misfits(wanted, fallback, costs, room, pool[1])
        for place in range(len(arms)):
            row = wanted[place]
            while not spend(room, costs, row):
                row = fallback[row]
            rows[arms[place]] = row


@subroutine
def _pass_over_misfits(rows: Ints, fallback: Ints, costs: Floats, room: Floats, todo: Ints) -> None:
    """Move each row on to its first fallback that fits alone, in waves whose loads overlap."""
    n = len(rows)
    for place in range(n):
        todo[place] = place
    while n:
        misfits = 0
        for index in range(n):
            place, over = todo[index], False
            for budget in range(len(room)):
                over |= costs[np.uint64(rows[place]), budget] > room[budget]
            todo[misfits] = place
            misfits += over
        for index in range(misfits):
            rows[todo[index]] = fallback[np.uint64(rows[todo[index]])]
        n = misfits
