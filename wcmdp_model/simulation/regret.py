"""A step's regret: the gap, with the luck of the moves taken out.

With V the arms' own values at the LP's prices λ, a step's regret, per arm, is the mean of

    V_t(s) − [ r + γ P V_{t+1} ](s,a) + λ_t·limits_t / N.

That is what the actions lose against the best ones, plus the price of the budget left unspent.
In expectation the V's of successive steps cancel, so a total's regrets add up to the LP's dual
value less the reward. In the long run V is relative, and the bound replaces the last term.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..solving.certificate.proof import TOLERANCE
from ..solving.certificate.totals import values_by_stage
from ..solving.diagnostics.caveats import long_run_caveat
from ..support.arrays import Floats, frozen, spread
from .events import Schedule, last_change

if TYPE_CHECKING:
    from ..model import Model
    from ..solving.solution import Solution


class Regrets(NamedTuple):
    by_row: Floats  # [stage, row]; a step's regret is the mean over the arms' rows
    offset: float  # the bound less the dual value, which the steps' regrets leave out


def regrets_for(solution: Solution, schedule: Schedule) -> Regrets | None:
    """None where the mean regret would not be the gap."""
    if schedule:
        return None
    return solution._wide.derived(_long_run if solution.model.criterion.long_run else _total)


def _total(solution: Solution) -> Regrets:
    model, flat, weights = solution.model, solution.model.flat, solution.model.criterion.weights
    prices = solution.step_prices / weights[:, None]
    values = values_by_stage(model, prices)
    rents = (prices * model.stage_limits).sum(axis=1) / flat.n_arms
    start = (flat.start_shares * spread(flat.counts, flat.first_state)) @ values[0] / flat.n_arms
    by_row = _shortfalls(model, values)
    by_row += rents[:, None]
    return Regrets(frozen(by_row), solution.bound - float(start + weights @ rents))


def _long_run(solution: Solution) -> Regrets | None:
    """Each type must have one gain in all its states, and the gains must add up to the bound."""
    model, flat, (prices,) = solution.model, solution.model.flat, solution.step_prices
    if last_change(model, {}) or long_run_caveat(solution):
        return None
    charges, states, types = flat.costs @ prices, flat.first_row[:-1], flat.first_state[:-1]
    real = len(prices) - flat._n_shares  # action values are charged for the targets already
    values = np.maximum.reduceat(solution.row_values - flat.costs[:, :real] @ prices[:real], states)
    by_row = _shortfalls(model, np.array([values, values]))
    gains, rent = -np.minimum.reduceat(by_row[0] + charges, states), prices @ model.limits
    slack = 10 * TOLERANCE * (abs(solution.bound) + rent / flat.n_arms) or 1e-12 * flat.reward_scale
    for extreme in np.minimum, np.maximum:
        dual = (extreme.reduceat(gains, types) @ flat.counts + rent) / flat.n_arms
        if not abs(dual - solution.bound) <= slack:
            return None
    return Regrets(frozen(by_row + solution.bound), 0.0)


def _shortfalls(model: Model, values: Floats) -> Floats:
    """V_t(s) − r − γ P V_{t+1} by [stage, row], from `values[stage + 1, state]`."""
    flat, discount = model.flat, model.criterion.discount
    shortfalls = np.empty((len(values) - 1, len(flat.rewards)))
    for block in flat.blocks():
        own, rewards = values[:, block.states], flat.rewards[block.rows]
        now = np.repeat(own[:-1], np.diff(block.first_row), axis=1)
        later = (flat.transitions(block) @ own[1:].T).T
        shortfalls[:, block.rows] = now - discount * later - rewards
    return shortfalls
