"""How much of today's limits to use.

*Long jobs.* If every free crew starts at once, they all come free at once, and the waves never die
down. Work then waits for the next wave. So where such a budget binds in the long run, a step starts
little more than the LP's mean.

Where steps differ, a job's whole worth may be charged at a later, busier step. Starting it then
ties with idling, and today's limit does not say how many to start. The arms then lean toward the
LP's own proportions, as they do for targets.

*Budgets that carry over, or have windows.* The *reserve* is what the LP's later steps need beyond
their own limits, and the rest may be spent. Where the LP saves, "now" and "later" tie at its
prices, so prices alone could not set that amount. They do correct it for today's states: work that
is clearly worth more than the money will be may draw on the reserve, and work that is clearly worth
less gets only an even share of any surplus.
"""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, spread

from ..common.prices import all_moves, lp_prices, planned_arms
from ..common.ranked import advantages

_SPARE_JOBS = 2
_BONUS = 0.3  # of what a job is charged at the busiest step
_DOUBT = 0.1  # how far a price may be out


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


def spendable(solution: wm.Solution, node: int, step: int, states: Ints, limits: Floats) -> Floats:
    """`limits`, less what is better kept for the steps after this one, which is at `node`."""
    model = solution.model
    if not model.carries.any():
        return limits
    every = np.array([budget.every for budget in model.budgets])[model.carries]
    steps_left = np.where(every > 1, every - step % every, np.inf)
    steps_left = np.minimum(steps_left, (model.horizon or np.inf) - step)
    reserves, demands = solution.derived(_tables)
    reserve = reserves[node] * (steps_left - 1 if node in solution.graph.pooled else 1)
    least, most = demands[node][model.flat.arm_offsets + states].sum(axis=0)
    balance = limits[model.carries]
    free = np.minimum(balance - reserve, most + (balance - reserve - most) / steps_left)
    allowed = limits.copy()
    allowed[model.carries] = np.where(steps_left > 1, free.clip(least).clip(None, balance), balance)
    return allowed


def _tables(solution: wm.Solution) -> tuple[Floats, list[Floats]]:
    """For each node, the reserve to leave and each state's demand.

    A pooled node's reserve is for each step that is left in the window.
    """
    model, graph = solution.whole.model, solution.graph
    every = np.array([budget.every for budget in model.budgets])
    nodes = [solution.at_node(node) for node in range(graph.size)]
    reserves, needs, prices = np.zeros((3, graph.size + 1, len(model.budgets)))
    for node in reversed(range(graph.size)):
        usage, prices[node] = np.array(list(nodes[node].usage.values())), lp_prices(nodes[node])
        reserves[node] = usage if node in graph.pooled else graph.ahead(node, needs)
        is_shared = (every == 1) | (graph.stages[node] % every > 0)  # with the step before
        needs[node] = np.maximum(reserves[node] + usage - model.stage_limits[node], 0) * is_shared
    demands = [_demand(now, graph.ahead(node, prices)) for node, now in enumerate(nodes)]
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
