"""Allowing for busy days, in the long run.

At a price of 0, "now" ties with "later" in the LP, though later the limit may bind. So days are
drawn from the LP's frequencies (`days`), and actions are valued against the prices that clear them
(`averaging`). Those values clear at other prices, so this goes round twice.

Only a budget whose price swings by more than the LP's price itself keeps its spread. Above that,
the LP's price is the better guide, since it alone balances the budget over time.
"""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats

from ..common.prices import lp_prices
from .averaging import affordable, values_against
from .days import clearing_prices, draw_days

_ROUNDS = 2
_OPENING = 0.1  # of a typical reward: a first guess at a free budget's price, one day in ten
_NOISE = 1e-9  # of a typical reward


def busy_prices(solution: wm.Solution) -> tuple[Floats, Floats] | None:
    """The days' prices and the rows' values against them, unless the LP's prices will do."""
    flat = solution.model.flat
    if not (flat.costly.any() and affordable(flat)):
        return None
    days, steady = draw_days(solution), lp_prices(solution)
    typical = flat.reward_scale / flat.cost_scales
    free, values = steady <= _NOISE * typical, solution.row_values
    if free.any():  # tied actions would otherwise all wait, and no day would look busy
        guess = [steady + _OPENING * typical * free] + 9 * [steady]
        values = values_against(solution, np.array(guess))
    found = None
    for _ in range(_ROUNDS):
        prices = clearing_prices(solution, values, days)
        if not (swinging := prices.std(axis=0) > steady + _NOISE * typical).any():
            break  # if the last round's values have calmed the days, those values are the cure
        prices = np.where(swinging, prices, steady)
        values = values_against(solution, prices)
        found = prices, values
    return found
