"""Allowing for busy days, in the long run.

At a price of 0, "now" ties with "later" in the LP, though later the limit may bind. So actions are
valued against the prices that clear a sample of days (`averaging`). Those values clear at other
prices, so this is done twice.

The days come from a run of the policy itself. Days drawn arm by arm from the LP's frequencies would
hold more unfinished jobs than a policy ever starts. Clearing those would mean breaking a job off,
at a price so high that no job would seem worth starting.

Only a budget whose price swings by more than the LP's price itself keeps its spread. Otherwise the
LP's price is the better guide, since it alone balances the budget over time. A budget that has a
price, yet is spare on most days, is a sign that starting work ties with idling. One free day in ten
breaks that tie.
"""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, members, offsets, owners, room_for

from ..common.prices import lp_prices
from ..common.ranked import advantages
from .averaging import values_against
from .menu import Menu
from .pricing import relax

_ROUNDS = 2
_OPENING = 0.1  # of a typical reward: a first guess at a free budget's price, one day in ten
_NOISE = 1e-9  # of a typical reward


def busy_prices(solution: wm.Solution, days: Ints) -> Floats | None:
    """The prices [day, budget] of `days[day, state]`, unless the LP's prices will do."""
    flat, steady = solution.model.flat, lp_prices(solution)
    typical = flat.reward_scale / flat.cost_scales
    free, found = steady <= _NOISE * typical, None
    # At a price of 0, tied actions would all wait, and no day would look busy.
    guess = np.array([steady + _OPENING * typical * free] + 9 * [steady]) if free.any() else None
    for _ in range(_ROUNDS):
        values = solution.row_values if guess is None else values_against(solution, guess)
        prices = _clearing_prices(solution, values, days)
        if not (swinging := prices.std(axis=0) > steady + _NOISE * typical).any():
            break  # Any prices of the last round stand, since their values have calmed the days.
        found = guess = np.where(swinging, prices, steady)
    spare = ~free & ((prices <= _NOISE * typical).mean(axis=0) >= 0.5)
    if found is None and spare.any():
        return np.array([np.where(spare, 0, steady)] + 9 * [steady])
    return found


def _clearing_prices(solution: wm.Solution, values: Floats, days: Ints) -> Floats:
    """[day, budget]: the prices of each day's knapsack, where the rows are worth `values`."""
    flat, room = solution.model.flat, room_for(solution.model.limits)
    gains, costs = advantages(flat, values).clip(0), flat.costs / flat.cost_scales
    offered = (gains > 0) & (flat.costs <= room).all(axis=1)
    offered[flat.idle_rows] = True
    options, states = np.flatnonzero(offered), owners(flat.first_row)[offered]
    options = options[np.lexsort((flat.costly[options], states))]  # the free row first
    first = offsets(np.bincount(states))
    prices = np.tile(lp_prices(solution) * flat.cost_scales, (len(days), 1))
    for sizes, moved in zip(days, prices, strict=True):
        occupied = np.flatnonzero(sizes)
        rows, starts = options[members(first, occupied)], offsets(np.diff(first)[occupied])
        menu = Menu(sizes[occupied].astype(np.int64), starts, rows, gains[rows], costs[rows])
        relax(menu, room / flat.cost_scales, moved)
    return prices / flat.cost_scales
