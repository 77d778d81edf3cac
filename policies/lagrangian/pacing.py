"""How many long jobs to start.

If every free crew starts at once, they all come free at once, and the waves never die down. Work
then waits for the next wave. So where such a budget binds in the long run, a step starts little
more than the LP's mean.

Where steps differ, a job's whole worth may be charged at a later, busier step. Starting it then
ties with idling, and today's limit does not say how many to start. The arms then lean toward the
LP's own proportions, as they do for targets.
"""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats

from ..common.prices import all_moves, lp_prices, planned_arms

_SPARE_JOBS = 2
_BONUS = 0.3  # of what a job is charged at the busiest step


def paced(solution: wm.Solution, limits: Floats) -> Floats:
    if solution.model.held is None or solution.graph.n_single:
        return limits
    return np.minimum(limits, solution.derived(_pace))


def _pace(solution: wm.Solution) -> Floats:
    """The mean, with one standard deviation of a count of jobs, and a few more."""
    model, flat = solution.model, solution.model.flat
    assert model.held is not None
    mean, job = planned_arms(solution) @ flat.costs, flat.largest_costs
    binding = model.held.any(axis=0) & (lp_prices(solution) > 0) & np.isinf(model.fines)
    return np.where(binding, mean + np.sqrt(mean * job) + _SPARE_JOBS * job, np.inf)


def start_bonus(solution: wm.Solution) -> float:
    """What an arm gets for doing as the LP plans; or 0 if no long job meets steps that differ."""
    flat, held = solution.model.flat, solution.model.held
    if held is None or solution.graph.size == 1:
        return 0.0
    going_on = all_moves(flat) @ held.any(axis=1)
    starts = flat.costly & (going_on > 0)
    if not starts.any():
        return 0.0
    charges = flat.costs[starts] @ solution.whole.derived(_highest_prices)
    return _BONUS * float(np.median(charges))


def _highest_prices(solution: wm.Solution) -> Floats:
    nodes = map(solution.at_node, range(solution.graph.size))
    highest: Floats = np.max([lp_prices(node) for node in nodes], axis=0)
    return highest
