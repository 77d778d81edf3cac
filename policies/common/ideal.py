"""Ideal actions: draws from each arm's optimal single-armed policy."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, draw, kernel, spread, uniform

from .prices import net_values
from .ranked import preferences

_MIXED = -1

Ideals = tuple[Ints, Ints, Ints, Floats]


def ideal_chances(solution: wm.Solution) -> Floats:
    """The chance of each row, for one step's solution.

    In a state that the LP does not reach, the paper chooses at random, which the long run forgives
    in the end. A total or a season does not, so it has `best_chances`.
    """
    long_run = solution.model.criterion.long_run and not solution.whole.model.varies
    return solution.row_probabilities if long_run else solution.derived(best_chances)


def best_chances(solution: wm.Solution) -> Floats:
    """Where the LP does not reach, an arm takes its best action that fits, at the step's prices."""
    flat, chances = solution.model.flat, solution.row_probabilities
    unreached = np.add.reduceat(solution.row_frequencies, flat.first_row[:-1]) == 0
    best, _ = preferences(flat, np.where(chances > 0, net_values(solution), -np.inf))
    chances = np.where(spread(unreached, flat.first_row), 0.0, chances)
    chances[best[unreached]] = 1
    return chances


def ideal_tables(solution: wm.Solution) -> Ideals:
    """The argument of `ideal_rows`."""
    return _tables(solution.model.flat, solution.derived(ideal_chances))


def best_tables(solution: wm.Solution) -> Ideals:
    return _tables(solution.model.flat, solution.derived(best_chances))


def _tables(flat: wm.FlatModel, probabilities: Floats) -> Ideals:
    """Most states have one sure action, and need no draw."""
    sure = np.flatnonzero(probabilities == 1)
    sure_rows = np.full(flat.n_states, _MIXED)
    sure_rows[np.searchsorted(flat.first_row, sure, side="right") - 1] = sure
    return flat.arm_offsets, sure_rows, flat.first_row, probabilities


@kernel
def ideal_rows(tables: Ideals, states: Ints, key: int) -> Ints:
    arm_offsets, sure_rows, first_row, probabilities = tables
    rows = np.empty(len(states), np.int64)
    for arm in range(len(states)):
        rows[arm] = sure_rows[arm_offsets[arm] + states[arm]]
    for arm in range(len(states)):
        if rows[arm] == _MIXED:
            state = arm_offsets[arm] + states[arm]
            start, stop = first_row[state], first_row[state + 1]
            rows[arm] = draw(probabilities, start, stop, uniform(key, arm))
    return rows
