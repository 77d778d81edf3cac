"""Typical days of the long run, and the prices that clear each of them."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, batches, members, offsets, owners, room_for

from ..common.prices import lp_prices
from ..common.ranked import advantages
from .menu import Menu
from .pricing import relax

_DAYS = 100


def draw_days(solution: wm.Solution) -> Ints:
    """[day, state]: how many arms are there, by the LP's frequencies. The draws never change."""
    flat, rng = solution.model.flat, np.random.default_rng(0)
    mass = np.add.reduceat(solution.row_frequencies, flat.first_row[:-1])
    days = np.empty((_DAYS, flat.n_states), np.min_scalar_type(flat.counts.max()))
    for types, states in batches(flat.block(0, flat.n_types)):
        chances = mass[states] / mass[states].sum(axis=1, keepdims=True)
        for day in days:
            day[states] = rng.multinomial(flat.counts[types], chances)
    return days


def clearing_prices(solution: wm.Solution, values: Floats, days: Ints) -> Floats:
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
