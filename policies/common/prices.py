"""A solution's prices, as arrays."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats


def lp_prices(solution: wm.Solution) -> Floats:
    """The price of each budget, in declared order."""
    return np.array(list(solution.prices.values()), float)


def net_values(solution: wm.Solution) -> Floats:
    """Each row's action value, less its costs at those prices."""
    return solution.row_values - solution.model.flat.costs @ lp_prices(solution)


def state_values(solution: wm.Solution) -> Floats:
    """Each state's value at those prices."""
    return np.maximum.reduceat(net_values(solution), solution.model.flat.first_row[:-1])
