"""How much of a balance to spend now, for the budgets that carry over.

The *reserve* is what the LP's later steps need beyond their own limits, and the rest may be spent.
Where the LP saves, "now" and "later" tie at its prices, so prices alone could not set that amount.
They do correct it for today's states: work that is clearly worth more than the money will be may
draw on the reserve, and work that is clearly worth less gets only an even share of any surplus.
"""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, spread

from ..common.prices import lp_prices
from ..common.ranked import advantages

_DOUBT = 0.1  # how far a price may be out


def spendable(solution: wm.Solution, step: int, states: Ints, limits: Floats) -> Floats:
    """`limits`, less what is better kept for the steps after `step`."""
    model = solution.model
    if not model.carries.any() or (steps_left := model.criterion.n_stages - step) == 1:
        return limits
    reserves, demands = solution.derived(_tables)
    least, most = demands[step][model.flat.arm_offsets + states].sum(axis=0)
    balance = limits[model.carries]
    free = balance - reserves[step]
    free = np.minimum(free, most + (free - most) / steps_left)
    allowed = limits.copy()
    allowed[model.carries] = np.clip(free, least, None).clip(None, balance)
    return allowed


def _tables(solution: wm.Solution) -> tuple[Floats, list[Floats]]:
    """For each step but the last, the reserve to leave and each state's demand."""
    model = solution.model
    steps = range(model.criterion.n_stages - 1)
    reserves = np.zeros_like(model.stage_limits)
    for step in reversed(steps):
        usage = np.array(list(solution.at(step + 1).usage.values()))
        reserves[step] = np.maximum(reserves[step + 1] + usage - model.limits_at(step + 1), 0)
    return reserves[:, model.carries], [_demand(solution, step) for step in steps]


def _demand(solution: wm.Solution, step: int) -> Floats:
    """[state, least or most, budget that carries]: the costs of the actions that may be best."""
    model, flat = solution.model, solution.model.flat
    now, later = (lp_prices(solution.at(t)) for t in (step, step + 1))
    cheap = np.where(model.carries, model.discount * later, now)
    gains, starts = advantages(flat, solution.at(step).row_values), flat.first_row[:-1]
    assured = np.maximum.reduceat(gains - (1 + _DOUBT) * (flat.costs @ now), starts)
    hoped = gains - (1 - _DOUBT) * (flat.costs @ np.minimum(cheap, now))
    may_be_best = (hoped >= spread(assured, flat.first_row))[:, None]
    costs = flat.costs[:, model.carries]
    least = np.minimum.reduceat(np.where(may_be_best, costs, np.inf), starts)
    return np.stack([least, np.maximum.reduceat(costs * may_be_best, starts)], axis=1)
