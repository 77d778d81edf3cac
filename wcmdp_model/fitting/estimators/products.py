"""The chance of each span as an entry of a product of matrices, and its gradient.

A span's chance is an entry of the product of its legs' matrices P_a ** ticks. Each power is a
product of the squares P, P², P⁴, ..., so a long gap costs only the logarithm of its length.
The gradient flows back through the same squares.
"""

import numpy as np

from ...kernels import kernel, subroutine
from ...support.arrays import Floats, Ints

IMPOSSIBLE = 1e-300


@kernel
def add_models(
    chances: Floats,
    first_span: Ints,
    start: Ints,
    end: Ints,
    entry: Ints,
    weight: Floats,
    first_leg: Ints,
    leg_action: Ints,
    leg_ticks: Ints,
    levels: int,
    longest: int,
    logs: Floats,
    gradient: Floats,
) -> None:
    n_models, n_actions, n, _ = chances.shape
    squares = np.empty((n_actions * levels, n, n))
    slopes = np.empty((n_actions * levels, n, n))
    factors, ahead = np.empty(longest, np.int64), np.empty((longest + 1, n))
    behind = np.empty((longest + 1, n))
    for model in range(n_models):
        _square(chances[model], levels, squares)
        slopes.fill(0.0)
        for span in range(first_span[model], first_span[model + 1]):
            size = 0
            for leg in range(first_leg[span], first_leg[span + 1]):
                for level in range(levels):
                    if leg_ticks[leg] >> level & 1:
                        factors[size] = leg_action[leg] * levels + level
                        size += 1
            last, tick = end[span], entry[span] * levels
            for i in range(n):
                ahead[0, i] = i == start[span]
                arrived = last < 0 or i == last  # an open end may be any state
                behind[size, i] = arrived if tick < 0 else squares[tick, i, last] * (i != last)
            chance = _sweep(squares, factors, size, weight[span], ahead, behind, slopes)
            logs[model] += weight[span] * np.log(max(chance, IMPOSSIBLE))
            if tick >= 0 and chance > IMPOSSIBLE:
                for i in range(n):
                    slopes[tick, i, last] += weight[span] * ahead[size, i] * (i != last) / chance
        _unsquare(squares, slopes, levels, gradient[model])


@subroutine
def _sweep(
    squares: Floats,
    factors: Ints,
    size: int,
    weight: float,
    ahead: Floats,
    behind: Floats,
    slopes: Floats,
) -> float:
    """Forward and back through one product. Adds to `slopes`, and returns the pair's chance."""
    n = ahead.shape[1]
    for k in range(size):
        for j in range(n):
            ahead[k + 1, j] = 0.0
        for i in range(n):
            if ahead[k, i] > 0:
                for j in range(n):
                    ahead[k + 1, j] += ahead[k, i] * squares[factors[k], i, j]
    chance = 0.0
    for i in range(n):
        chance += ahead[size, i] * behind[size, i]
    if chance > IMPOSSIBLE:
        for k in range(size - 1, -1, -1):
            for i in range(n):
                share, total = weight * ahead[k, i] / chance, 0.0
                if share > 0 or k > 0:
                    for j in range(n):
                        slopes[factors[k], i, j] += share * behind[k + 1, j]
                        total += squares[factors[k], i, j] * behind[k + 1, j]
                behind[k, i] = total
    return chance


@subroutine
def _square(chances: Floats, levels: int, squares: Floats) -> None:
    n = squares.shape[1]
    for k in range(len(squares)):
        for i in range(n):
            if k % levels == 0:
                for j in range(n):
                    squares[k, i, j] = chances[k // levels, i, j]
                continue
            for j in range(n):
                squares[k, i, j] = 0.0
            for via in range(n):
                first = squares[k - 1, i, via]
                if first > 0:
                    for j in range(n):
                        squares[k, i, j] += first * squares[k - 1, via, j]


@subroutine
def _unsquare(squares: Floats, slopes: Floats, levels: int, gradient: Floats) -> None:
    """The chain rule, from each square down to the matrix that it is the square of."""
    n = squares.shape[1]
    for k in range(len(squares) - 1, -1, -1):
        for i in range(n):
            if k % levels == 0:
                for j in range(n):
                    gradient[k // levels, i, j] = slopes[k, i, j]
                continue
            for via in range(n):
                first, total = squares[k - 1, i, via], 0.0
                for j in range(n):
                    total += slopes[k, i, j] * squares[k - 1, via, j]
                    slopes[k - 1, via, j] += first * slopes[k, i, j]
                slopes[k - 1, i, via] += total
