"""Ideal actions: draws from each arm's optimal single-armed policy.

The option `unvisited` of `id` and `erc` says what an arm wants where the LP never goes.
"""

from collections.abc import Mapping

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, draw, kernel, spread, uniform

from .prices import is_steady, net_values
from .ranked import preferences

_MIXED = -1

Ideals = tuple[Ints, Ints, Ints, Floats]
_STEPS = 50
_REFUSED = 0.1  # a typical chance that an ideal action does not fit
_NOTABLE = 0.01  # of the arms


def ideal_chances(solution: wm.Solution) -> Floats:
    """The chance of each row, for one step's solution.

    In a state that the LP does not reach, the paper chooses at random, which the long run forgives
    in the end. A total or a season does not, so it has `best_chances`.
    """
    steady = is_steady(solution.whole.model)
    return solution.row_probabilities if steady else solution.derived(best_chances)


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


def wants_best(policy: str, unvisited: str) -> bool:
    if not (isinstance(unvisited, str) and unvisited in ("uniform", "best")):
        raise wm.PolicyError(
            f"Policy {policy!r}: unvisited must be 'uniform' or 'best', not {unvisited!r:.80}."
        )
    return unvisited == "best"


def unvisited_variants(solution: wm.Solution, effort: float) -> Mapping[str, float]:
    """The variant, where a notable share of the arms would choose at random."""
    matters = is_steady(solution.model) and solution.derived(_astray) > _NOTABLE
    return {"unvisited=best": effort} if matters else {}


def _astray(solution: wm.Solution) -> float:
    """The share of the arms that, a while after the start, are where the two rules differ."""
    flat, chances = solution.model.flat, solution.row_probabilities
    differ = np.logical_or.reduceat(chances != solution.derived(best_chances), flat.first_row[:-1])
    taken = (1 - _REFUSED) * chances
    taken[flat.idle_rows] += _REFUSED
    starts = np.bincount(flat.arm_offsets + solution.model.start_states(), minlength=flat.n_states)
    astray = 0.0
    for block in flat.blocks():
        if differ[block.states].any():
            arrivals, arms = flat.transitions(block).T, starts[block.states]
            for _ in range(_STEPS):
                arms = arrivals @ (spread(arms, block.first_row) * taken[block.rows])
            astray += float(arms @ differ[block.states])
    return astray / flat.n_arms
