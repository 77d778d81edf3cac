"""Branch and bound, to finish a small shop's knapsack.

Rounding exchanges at most two jobs at a time. With two crews and lumpy costs, the best choice often
differs in both, and each miss is a large part of a small shop's step.
"""

import numpy as np

from wcmdp_model.kernels import Floats, Ints, kernel

from ..lagrangian.menu import Menu

_MOST_OPTIONS, _MOST_JOBS, _MOST_NODES = 200, 6, 2_000


@kernel
def improve(menu: Menu, net: Floats, prices: Floats, room: Floats, taken: Ints) -> None:
    """Replace `taken` by a better choice of a few jobs within `room`, if one is soon found.

    The relaxation's `prices`, and the options' values `net` of them, bound what a branch can add.
    """
    sizes, first, _, values, costs = menu
    if len(values) - len(sizes) > _MOST_OPTIONS:
        return
    options, groups = np.empty(len(values), np.int64), np.empty(len(values), np.int64)
    n, best, jobs = 0, 0.0, 0
    for group in range(len(sizes)):
        for option in range(first[group] + 1, first[group + 1]):
            best, jobs = best + taken[option] * values[option], jobs + taken[option]
            place, groups[option], n = n, group, n + 1
            while place and net[options[place - 1]] < net[option]:
                options[place], place = options[place - 1], place - 1
            options[place] = option
    if jobs > _MOST_JOBS:
        return
    hopes = np.zeros(n + 1)  # the most that the options from each place on can add, net
    for place in range(n - 1, -1, -1):
        option = options[place]
        hopes[place] = hopes[place + 1] + max(net[option], 0) * sizes[groups[option]]
    held, left, path = np.zeros_like(taken), room.copy(), np.empty(_MOST_JOBS, np.int64)
    bound, value, depth, place = 0.0, 0.0, 0, 0
    for group in range(len(sizes)):
        held[first[group]] = sizes[group]
    for budget in range(len(room)):
        bound += prices[budget] * room[budget]
    for _ in range(_MOST_NODES):
        onward = place < n and depth < _MOST_JOBS
        if onward and bound + hopes[place] + min(net[options[place]], 0) > best * (1 + 1e-9):
            option, sign = options[place], 1
            fits = held[first[groups[option]]] > 0
            for budget in range(len(room)):
                fits &= costs[option, budget] <= left[budget]
            if not fits:
                place += 1
                continue
            path[depth] = place
        elif depth:
            option, sign, place = options[path[depth - 1]], -1, path[depth - 1] + 1
        else:
            return
        held[option] += sign
        held[first[groups[option]]] -= sign
        depth += sign
        bound, value = bound + sign * net[option], value + sign * values[option]
        for budget in range(len(room)):
            left[budget] -= sign * costs[option, budget]
        if value > best * (1 + 1e-9):
            best = value
            for option in range(len(held)):
                taken[option] = held[option]
