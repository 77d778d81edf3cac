"""Starting long jobs at an even pace.

If every free crew starts at once, they all come free at once, and the waves never die down. Work
then waits for the next wave. So where such a budget binds in the long run, a step starts little
more than the LP's mean.
"""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, spread

from ..common.prices import lp_prices

_SPARE_JOBS = 2


def paced(solution: wm.Solution, limits: Floats) -> Floats:
    if solution.model.held is None or not solution.model.criterion.long_run:
        return limits
    return np.minimum(limits, solution.derived(_pace))


def _pace(solution: wm.Solution) -> Floats:
    """The mean, with one standard deviation of a count of jobs, and a few more."""
    model, flat = solution.model, solution.model.flat
    assert model.held is not None
    arms = solution.row_frequencies * spread(flat.counts, flat.first_row[flat.first_state])
    mean, job = arms @ flat.costs, flat.largest_costs
    binding = model.held.any(axis=0) & (lp_prices(solution) > 0) & np.isinf(model.fines)
    return np.where(binding, mean + np.sqrt(mean * job) + _SPARE_JOBS * job, np.inf)
