"""Limits that leave no room. There every high price is optimal, and only the least has meaning.

So it is at a limit of 0, even one added to savings that the plan has spent, and at a target that
asks for all, for none, or for just the share that the arms start with.
"""

import numpy as np

from ..compiled.problem import Problem
from ..compiled.variants import variant_of
from ..support.arrays import Floats, spread

_PERTURBATIONS = 1e-5, 1e-7  # of the dearest action's cost, for each arm; solvers seldom see less
_OF_CHEAPEST = 1e-3  # of the cheapest action's cost, for all the arms together


def perturbations(problem: Problem) -> list[Floats]:
    """Ever smaller [stage, budget] additions to the limits that leave no room."""
    flat, least = problem.flat, _least_use(problem)
    sizes = np.where(least > 0, least, problem.n_arms * flat.largest_costs)
    sizes *= np.isclose(problem.stage_limits, least, 1e-12, 0)
    if not sizes.any():
        return []
    usual = [size * sizes for size in _PERTURBATIONS]
    cheapest = flat.costs.min(axis=0, where=flat.costs > 0, initial=np.inf)
    finest = np.minimum(usual[-1], _OF_CHEAPEST * cheapest)
    return [*usual, finest] if (finest < usual[-1]).any() else usual


def _least_use(problem: Problem) -> Floats:
    """[stage, budget]: what the arms draw whatever they do."""
    flat, graph, least = problem.flat, problem.graph, np.zeros_like(problem.stage_limits)
    if flat._defaults is not None:
        for variant in np.unique(graph.variants).tolist():
            own = variant_of(flat, variant)
            costs = np.where(np.isfinite(own.rewards)[:, None], own.costs, np.inf)
            by_state = np.minimum.reduceat(costs, flat.first_row[:-1])
            by_type = np.minimum.reduceat(by_state, flat.first_state[:-1])
            least[graph.variants == variant] = flat.counts @ by_type
            if graph.n_single and variant == graph.variants[0]:
                least[0] = (spread(flat.counts, flat.first_state) * flat.start_shares) @ by_state
    return least
