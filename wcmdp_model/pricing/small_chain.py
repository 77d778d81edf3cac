"""Evaluate one policy of a small arm, by state reduction.

States are removed one at a time, last first, and the paths through each are folded into the
states that remain (Grassmann, Taksar and Heyman's method). Nothing is subtracted, so zeros stay
exact: a state that can reach no remaining state is the *root* of a recurrent class. Absorbing,
periodic and multichain arms therefore need no special case.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import Arrays, Floats, Ints, subroutine
from ..support.markov import TRANSIENT

_RARE_ROOT = 1e-3  # a bias measured from a root this rarely visited loses digits
_UNDERFLOW = 1e-200


class Chain(NamedTuple):
    """An evaluated policy, by state."""

    mass: Floats  # the stationary distribution within the state's recurrent class
    home: Ints  # a number below the arm's size for that class, or TRANSIENT
    gain: Floats
    bias: Floats


class Reduction(NamedTuple):
    """Scratch space, by position in the order of removal."""

    matrix: Floats
    leave: Floats  # the chance of moving on to a remaining state or a root; 0 for a root
    work: Floats
    totals: Floats
    position: Ints  # of each state
    root: Ints


def new_chain(size: int) -> Chain:
    return Chain(np.zeros(size), np.zeros(size, np.int64), np.zeros(size), np.zeros(size))


def new_reduction(size: int) -> Reduction:
    vectors = np.zeros(size), np.zeros(size), np.zeros(size)
    return Reduction(np.zeros((size, size)), *vectors, *np.zeros((2, size), np.int64))


@subroutine
def factor(arrays: Arrays, rows: Ints, n: int, reduction: Reduction, chain: Chain) -> int:
    """Reduce the chain that takes `rows[s]` in state s. Fills mass and home; counts classes."""
    matrix, leave, work, totals, position, root = reduction
    first_entry, next_states, probabilities = (
        arrays.first_entry,
        arrays.targets,
        arrays.probabilities,
    )
    for state in range(n):
        position[state] = state
    classes = 0
    for attempt in range(4):
        for state in range(n):
            here = position[state]
            for column in range(n):
                matrix[here, column] = 0.0
            for entry in range(first_entry[rows[state]], first_entry[rows[state] + 1]):
                matrix[here, position[next_states[entry]]] = probabilities[entry]
        classes = _reduce(matrix, leave, n)
        _weigh(matrix, leave, n, work, root)
        if attempt == 3 or not _replace_rare_roots(work, root, position, n):
            break
    for here in range(n):
        totals[here] = 0.0
        if root[here] != TRANSIENT:
            totals[root[here]] += work[here]
    for state in range(n):
        home = chain.home[state] = root[position[state]]
        chain.mass[state] = 0.0 if home == TRANSIENT else work[position[state]] / totals[home]
    return classes


@subroutine
def _reduce(matrix: Floats, leave: Floats, n: int) -> int:
    for state in range(n):
        leave[state] = 0.0  # until a state is removed, this holds its chance of reaching a root
    roots = 0
    for last in range(n - 1, -1, -1):
        absorbed = total = leave[last]
        for column in range(last):
            total += matrix[last, column]
        if total < _UNDERFLOW:
            roots += 1
            leave[last] = 0.0
            for state in range(last):
                leave[state] += matrix[state, last]
            continue
        leave[last] = total
        stay = 1.0 / total
        for state in range(last):
            if matrix[state, last] > 0:
                visits = matrix[state, last] = matrix[state, last] * stay
                leave[state] += visits * absorbed
                for column in range(last):
                    matrix[state, column] += visits * matrix[last, column]
    return roots


@subroutine
def _weigh(matrix: Floats, leave: Floats, n: int, visits: Floats, root: Ints) -> None:
    """Each state's root, and its visits for one visit to that root."""
    for state in range(n):
        total, home = 1.0, state
        if leave[state] > 0:
            total, home = 0.0, TRANSIENT
            for earlier in range(state):
                if matrix[earlier, state] > 0 and root[earlier] != TRANSIENT:
                    total += visits[earlier] * matrix[earlier, state]
                    home = root[earlier]
        visits[state], root[state] = total, home


@subroutine
def _replace_rare_roots(visits: Floats, root: Ints, position: Ints, n: int) -> bool:
    """Swap each rarely visited root with the commonest state of its class."""
    replaced = False
    for home in range(n):
        if root[home] != home:
            continue
        commonest = home
        for other in range(home, n):
            if root[other] == home and visits[other] > visits[commonest]:
                commonest = other
        if visits[commonest] * _RARE_ROOT > 1:
            replaced = True
            for state in range(n):
                if position[state] == home or position[state] == commonest:
                    position[state] = home + commonest - position[state]
    return replaced


@subroutine
def evaluate(rewards: Floats, n: int, classes: int, reduction: Reduction, chain: Chain) -> None:
    """Fill the gain and the bias of a factored chain, for `rewards` by state."""
    matrix, leave, work, totals, position, _ = reduction
    _class_means(rewards, n, chain, totals)
    for here in range(n):
        work[here] = 0.0
    if classes == 1:
        gain = 0.0
        for here in range(n):
            gain += totals[here]
        for state in range(n):
            chain.gain[state] = gain
    else:
        _solve(matrix, leave, n, work, totals)
        for state in range(n):
            chain.gain[state] = work[position[state]]
    for here in range(n):
        totals[here] = 0.0
    for _attempt in range(1 + (classes > 1)):  # several classes are each centred on a mean of 0
        for state in range(n):
            work[position[state]] = rewards[state] - chain.gain[state]
        _solve(matrix, leave, n, work, totals)
        for state in range(n):
            chain.bias[state] = work[position[state]]
        if classes > 1:
            _class_means(chain.bias, n, chain, totals)
            for here in range(n):
                totals[here] = -totals[here]


@subroutine
def _class_means(values: Floats, n: int, chain: Chain, means: Floats) -> None:
    for home in range(n):
        means[home] = 0.0
    for state in range(n):
        if chain.home[state] != TRANSIENT:
            means[chain.home[state]] += chain.mass[state] * values[state]


@subroutine
def _solve(matrix: Floats, leave: Floats, n: int, values: Floats, at_roots: Floats) -> None:
    """Replace b in `values` by the x with x = b + Px away from the roots, and `at_roots` there."""
    for last in range(n - 1, -1, -1):
        if leave[last] == 0:
            values[last] = at_roots[last]
        for state in range(last):
            values[state] += matrix[state, last] * values[last]
    for state in range(n):
        if leave[state] > 0:
            total = values[state]
            for earlier in range(state):
                total += matrix[state, earlier] * values[earlier]
            values[state] = total / leave[state]
