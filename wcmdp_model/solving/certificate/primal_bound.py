"""What an answer's own policy earns, evaluated exactly: a lower bound on the LP's optimum.

A solver's frequencies balance only to its tolerance, and a state that it rounds away can carry a
large reward. So only the policy is taken from them, and its frequencies are worked out afresh.
"""

import numpy as np

from ...compiled.excess import best_rows, row_excesses
from ...compiled.flat import Block, FlatModel
from ...compiled.limits import room_for
from ...compiled.problem import Problem
from ...support.arrays import Floats, spread
from ...support.markov import TRANSIENT, averaging, stationary
from .proof import PrimalBound


def primal_bound_of(
    problem: Problem, given: Floats, prices: Floats, bias: Floats, noise: float
) -> PrimalBound:
    """Frequencies up to `noise` count as 0. Unvisited states take their best action by `bias`."""
    flat, frequencies = problem.flat, np.empty(len(given))
    reward, size, usage = 0.0, 0.0, np.zeros(len(prices))
    for block in flat.blocks():
        own = np.where(given[block.rows] > noise, given[block.rows], 0)
        visits = np.add.reduceat(own, block.first_row[:-1])
        if not visits.all():
            excess = row_excesses(flat, block, prices, bias)
            excess[flat.costs[block.rows][:, problem.limits == 0].any(axis=1)] = -np.inf
            own[best_rows(excess, block.first_row)[visits == 0]] = 1
        chances = own / spread(np.where(visits > 0, visits, 1), block.first_row)
        mass = _long_run(flat, block, chances, visits)
        frequencies[block.rows] = chances * spread(mass, block.first_row)
        type_rows = block.first_row[block.first_state]
        arms = frequencies[block.rows] * spread(flat.counts[block.types], type_rows)
        earned = arms * flat.rewards[block.rows]
        reward, size = reward + earned.sum(), size + np.abs(earned).sum()
        usage += np.einsum("r,rk->k", arms, flat.costs[block.rows])
    value = float(reward - _overspend(problem, reward, usage, prices))
    return PrimalBound(
        frequencies[None], usage[None], value / flat.n_arms, float(size) / flat.n_arms
    )


def _long_run(flat: FlatModel, block: Block, chances: Floats, visits: Floats) -> Floats:
    """The policy's stationary distribution, with its recurrent classes weighted by `visits`."""
    policy = averaging(chances, block.first_row)
    figures = policy @ np.column_stack([flat.rewards[block.rows], flat.costs[block.rows]])
    mass, home = stationary(policy @ flat.transitions(block), figures)
    weights = np.bincount(home - TRANSIENT, visits)[home - TRANSIENT]
    lost = np.add.reduceat(mass * weights, block.first_state[:-1]) == 0
    mass *= np.where(spread(lost, block.first_state), 1, weights)
    mass /= spread(np.add.reduceat(mass, block.first_state[:-1]), block.first_state)
    return mass


def _overspend(problem: Problem, reward: float, usage: Floats, prices: Floats) -> float:
    """Penalties, and the loss from idling enough arms to fit. Rounding costs the prices."""
    flat, over, elastic = (
        problem.flat,
        np.maximum(usage - problem.limits, 0),
        np.isfinite(problem.fines),
    )
    beyond = usage > room_for(problem.limits)
    penalised = float(problem.fines[elastic & beyond] @ over[elastic & beyond])
    over[elastic & beyond] = 0
    if not beyond[~elastic].any():
        return penalised + float(prices @ over)
    worst = np.minimum.reduceat(flat.rewards[flat.idle_rows], flat.first_state[:-1]) @ flat.counts
    fined = problem.fines[elastic] @ flat.largest_costs[elastic] * flat.n_arms
    return penalised + float((over[over > 0] / usage[over > 0]).max() * (reward - worst + fined))
