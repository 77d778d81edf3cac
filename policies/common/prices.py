"""A solution's figures as arrays, and how much overtime they call for."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, spread

_TIE = 1e-9  # Work that only just pays for its overtime is done.


def lp_prices(solution: wm.Solution) -> Floats:
    """The price of each budget, in declared order."""
    return np.array(list(solution.prices.values()), float)


def net_values(solution: wm.Solution) -> Floats:
    """Each row's action value, less its costs at those prices."""
    return solution.row_values - solution.model.flat.costs @ lp_prices(solution)


def state_values(solution: wm.Solution) -> Floats:
    """Each state's value at those prices."""
    return np.maximum.reduceat(net_values(solution), solution.model.flat.first_row[:-1])


def with_overtime(solution: wm.Solution, states: Ints, limits: Floats) -> Floats:
    """`limits`, raised to what arms in `states` want at the price of overtime, for one step."""
    if (demands := solution.derived(_demands)) is None:
        return limits
    raised: Floats = np.maximum(
        limits, demands[solution.model.flat.arm_offsets + states].sum(axis=0)
    )
    raised.setflags(write=False)
    return raised


def _demands(solution: wm.Solution) -> Floats | None:
    """[state, budget]. The other budgets are taken at the LP's prices."""
    flat, fines = solution.model.flat, solution.model.fines
    if not (bought := np.flatnonzero(np.isfinite(fines))).size:
        return None
    demands, starts = np.zeros((flat.n_states, len(fines))), flat.first_row[:-1]
    for budget in bought:
        prices = lp_prices(solution)
        prices[budget] = (1 - _TIE) * fines[budget]
        net = solution.row_values - flat.costs @ prices
        best = net == spread(np.maximum.reduceat(net, starts), flat.first_row)
        demands[:, budget] = np.minimum.reduceat(
            np.where(best, flat.costs[:, budget], np.inf), starts
        )
    return demands
