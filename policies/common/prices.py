"""A solution's figures as arrays, and how much overtime they call for."""

from typing import Any

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, spread

_TIE = 1e-9  # Work that only just pays for its overtime is done.


def is_steady(model: wm.Model) -> bool:
    """Whether the aim is the long-run average, and every step is like every other."""
    one_loop = model.graph.pooled == range(1)
    return one_loop and not (model.varies or model.carries.any())


def lp_prices(solution: wm.Solution) -> Floats:
    """The price of each budget, in declared order."""
    return np.array(list(solution.prices.values()), float)


def net_values(solution: wm.Solution) -> Floats:
    """Each row's action value, less its costs at those prices."""
    return solution.row_values - solution.model.flat.costs @ lp_prices(solution)


def state_values(solution: wm.Solution) -> Floats:
    """Each state's value at those prices."""
    return np.maximum.reduceat(net_values(solution), solution.model.flat.first_row[:-1])


def planned_arms(solution: wm.Solution) -> Floats:
    """How many arms take each row in the LP."""
    flat = solution.model.flat
    return solution.row_frequencies * spread(flat.counts, flat.first_row[flat.first_state])


def all_moves(flat: wm.FlatModel) -> Any:
    """The sparse [row, next state] chances of all the types."""
    return flat.transitions(flat.block(0, flat.n_types))


def with_overtime(
    solution: wm.Solution, states: Ints, limits: Floats, demands: Floats | None = None
) -> Floats:
    """`limits`, raised to the `overtime_demands` of arms in `states`, for one step."""
    if demands is None and (demands := solution.derived(overtime_demands)) is None:
        return limits
    raised: Floats = np.maximum(
        limits, demands[solution.model.flat.arm_offsets + states].sum(axis=0)
    )
    raised.setflags(write=False)
    return raised


def overtime_demands(solution: wm.Solution, values: Floats | None = None) -> Floats | None:
    """[state, budget]: what is worth the price of overtime, by these `values` or the LP's.

    The other budgets are taken at the LP's prices.
    """
    flat, fines = solution.model.flat, solution.model.fines
    if not (bought := np.flatnonzero(np.isfinite(fines))).size:
        return None
    demands, starts = np.zeros((flat.n_states, len(fines))), flat.first_row[:-1]
    for budget in bought:
        prices = lp_prices(solution)
        prices[budget] = (1 - _TIE) * fines[budget]
        net = (solution.row_values if values is None else values) - flat.costs @ prices
        best = net == spread(np.maximum.reduceat(net, starts), flat.first_row)
        demands[:, budget] = np.minimum.reduceat(
            np.where(best, flat.costs[:, budget], np.inf), starts
        )
    return demands
