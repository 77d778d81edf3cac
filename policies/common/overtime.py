"""How much overtime to buy: enough for all the work that is worth its price."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, spread

from .prices import lp_prices

_TIE = 1e-9  # Work that only just pays for its overtime is done.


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


def beyond_plain_budgets(model: wm.Model) -> str | None:
    """A refusal, for a policy whose own plans know neither overtime nor jobs that last."""
    if np.isfinite(model.fines).any():
        return "a budget has overtime, which its own plans do not price."
    return (
        None if model.held is None else "some jobs cannot pause, which its own plans do not hold."
    )
