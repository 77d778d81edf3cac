"""A step's regret: the gap, with the luck of the moves taken out.

With V the arms' own values at the LP's prices λ, a step's regret, per arm, is the mean of

    V_t(s) − [ r + γ P V_{t+1} ](s,a) + λ_t·limits_t / N.

That is what the actions lose against the best ones, plus the price of the budget left unspent.
In expectation the V's of successive steps cancel, so a total's regrets add up to the LP's dual
value less the reward. In the long run V is relative, and the bound replaces the last term's mean.
The simulator adds the price of any overtime.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..compiled.problem import Problem
from ..compiled.variants import BlockData, variant_of
from ..reductions.standard import standard_form
from ..solution import long_run_caveat
from ..solving.by_row import state_values
from ..solving.certificate.proof import TOLERANCE
from ..support.arrays import Floats, frozen, spread
from .events import Schedule, last_change

if TYPE_CHECKING:
    from ..solution import Solution


class Regrets(NamedTuple):
    by_row: Floats  # [node, row]; a step's regret is the mean over the arms' rows
    offset: float  # the bound less the dual value, which the steps' regrets leave out


def regrets_for(solution: Solution, schedule: Schedule) -> Regrets | None:
    """None where the mean regret would not be the gap."""
    if schedule:
        return None
    return solution.derived(_total if solution.graph.n_single else _long_run)


def _standard(solution: Solution) -> Problem:
    return solution.model.problem.derived(standard_form)


def _total(solution: Solution) -> Regrets:
    problem, flat = _standard(solution), solution.model.flat
    values, rents = state_values(problem, solution._certified), _rents(solution)
    start = (flat.start_shares * spread(flat.counts, flat.first_state)) @ values[0] / flat.n_arms
    by_row = shortfalls(problem, values)
    by_row += rents[:, None]
    return Regrets(frozen(by_row), solution.bound - float(start + problem.graph.weights @ rents))


def _long_run(solution: Solution) -> Regrets | None:
    """Each type must have one gain in all its states, and the gains must add up to the bound."""
    problem, prices = _standard(solution), solution._certified.prices
    if last_change(solution.model.problem, {}) or long_run_caveat(solution):
        return None
    flat, graph, real = problem.flat, problem.graph, len(solution.model.budgets)
    states, types = flat.first_row[:-1], flat.first_state[:-1]
    variants = [variant_of(flat, variant) for variant in graph.variants.tolist()]
    values = np.empty((graph.size, flat.n_states))
    for node, own in enumerate(variants):  # Action values are charged for the targets already.
        worth = solution._values_at(node) if problem.varies else solution.row_values
        net = np.where(
            np.isinf(own.rewards), -np.inf, worth - own.costs[:, :real] @ prices[node, :real]
        )
        values[node] = np.maximum.reduceat(net, states)
    by_row, rents = shortfalls(problem, values), _rents(solution)
    charges = np.array([own.costs @ at for own, at in zip(variants, prices, strict=True)])
    gains, rent = -np.minimum.reduceat(by_row + charges, states, axis=1), graph.weights @ rents
    slack = 10 * TOLERANCE * (abs(solution.bound) + rent) or 1e-12 * flat.reward_scale
    for extreme in np.minimum, np.maximum:
        dual = extreme.reduceat(extreme.reduce(gains), types) @ flat.counts / flat.n_arms + rent
        if not abs(dual - solution.bound) <= slack:
            return None
    return Regrets(frozen(by_row + solution.bound + (rents - rent)[:, None]), 0.0)


def _rents(solution: Solution) -> Floats:
    """[node]: what the limits are worth at the LP's prices, per arm."""
    limits = _standard(solution).stage_limits
    rents: Floats = (solution._certified.prices * limits).sum(axis=1) / solution.model.n_arms
    return rents


def shortfalls(problem: Problem, values: Floats) -> Floats:
    """V_n(s) − r − γ P E V_m by [node, row], from `values[node, state]`."""
    flat, graph = problem.flat, problem.graph
    by_row = np.empty((graph.size, len(flat.rewards)))
    for block in flat.blocks():
        own, data = values[:, block.states], BlockData(flat, block, graph)
        for node in range(graph.size):
            rewards, _, moves = data.at(node)
            later = problem.criterion.discount * (moves @ graph.ahead(node, own))
            by_row[node, block.rows] = spread(own[node], block.first_row) - later - rewards
    return by_row
