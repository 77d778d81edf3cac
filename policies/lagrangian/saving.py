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


def spendable(solution: wm.Solution, node: int, states: Ints, limits: Floats) -> Floats:
    """`limits`, less what is better kept for the steps after this `node`."""
    model = solution.model
    if not model.carries.any():
        return limits
    if (steps_left := model.criterion.n_stages - solution.graph.stages[node]) == 1:
        return limits
    reserves, demands = solution.derived(_tables)
    least, most = demands[node][model.flat.arm_offsets + states].sum(axis=0)
    balance = limits[model.carries]
    free = balance - reserves[node]
    free = np.minimum(free, most + (free - most) / steps_left)
    allowed = limits.copy()
    allowed[model.carries] = np.clip(free, least, None).clip(None, balance)
    return allowed


def _tables(solution: wm.Solution) -> tuple[Floats, list[Floats]]:
    """For each node, the reserve to leave and each state's demand."""
    model, graph = solution.whole.model, solution.graph
    nodes = [solution.at_node(node) for node in range(graph.size)]
    reserves, needs, prices = np.zeros((3, graph.size + 1, len(model.budgets)))
    for node in reversed(range(graph.size)):
        reserves[node], prices[node] = graph.ahead(node, needs), lp_prices(nodes[node])
        usage = np.array(list(nodes[node].usage.values()))
        needs[node] = np.maximum(reserves[node] + usage - model.stage_limits[node], 0)
    demands = [_demand(own, graph.ahead(node, prices)) for node, own in enumerate(nodes)]
    return reserves[:, model.carries], demands


def _demand(solution: wm.Solution, later: Floats) -> Floats:
    """[state, least or most, budget that carries]: the costs of the actions that may be best."""
    model, flat, now = solution.model, solution.model.flat, lp_prices(solution)
    cheap = np.where(model.carries, model.discount * later, now)
    gains, starts = advantages(flat, solution.row_values), flat.first_row[:-1]
    assured = np.maximum.reduceat(gains - (1 + _DOUBT) * (flat.costs @ now), starts)
    hoped = gains - (1 - _DOUBT) * (flat.costs @ np.minimum(cheap, now))
    may_be_best = (hoped >= spread(assured, flat.first_row))[:, None]
    costs = flat.costs[:, model.carries]
    least = np.minimum.reduceat(np.where(may_be_best, costs, np.inf), starts)
    return np.stack([least, np.maximum.reduceat(costs * may_be_best, starts)], axis=1)
