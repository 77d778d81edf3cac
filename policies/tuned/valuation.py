"""Action values that know about the other arms, and the knapsack that maximises them.

If each arm i takes the row a_i, the shop's worth is

    Σ_i values[a_i] + fade × ½ Σ_{i≠j} effects[a_i] · loads[a_j].

Once the other arms' rows are fixed, that is linear in each arm's own, so it fits the ordinary
knapsack. The others are first taken to idle, which is exact for one crew. Then they are taken to
do as the last knapsack said, for as long as that raises the worth.

Rounding exchanges at most two jobs at a time. With two crews and lumpy costs, the best choice often
differs in both, and each miss is a large part of a small shop's step. So branch and bound finishes.
"""

from typing import NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Bools, Floats, Ints, kernel, subroutine

from ..lagrangian.knapsack import Menu, deal, group_arms, list_options, round_to_fit, units_of
from ..lagrangian.simplex import relax

_MOST_PASSES = 3
_MOST_OPTIONS, _MOST_JOBS, _MOST_NODES = 200, 6, 2_000


class Valuation(NamedTuple):
    values: Floats  # [stage, row]
    effects: Floats  # [row, load]
    loads: Floats  # [row, load]
    fades: Floats  # [stage]: how far the other arms count, which is less as a horizon nears

    @classmethod
    def of_single_arms(cls, values: Floats) -> "Valuation":
        none = np.empty((values.shape[1], 0))
        return cls(np.array(values), none, none, np.zeros(len(values)))


class Rows(NamedTuple):
    """What the knapsack reads of a model."""

    first_row: Ints
    idle_rows: Ints
    costly: Bools
    costs: Floats
    units: Floats
    reward_scale: float
    numbers: Ints


def rows_of(flat: wm.FlatModel) -> Rows:
    units, numbers = units_of(flat), np.arange(len(flat.rewards))
    return Rows(
        flat.first_row, flat.idle_rows, flat.costly, flat.costs, units, flat.reward_scale, numbers
    )


def best_rows(
    flat: wm.FlatModel, valuation: Valuation, stage: int, here: Ints, room: Floats
) -> Ints:
    """The row of each arm in the states `here[shop, arm]`. Each has its `room[shop, budget]`."""
    rows, (values, effects, loads, fades) = flat.derived(rows_of), valuation
    return _best_rows(rows, values[stage], effects, loads, fades[stage], here, room * rows.units)


@kernel
def _best_rows(
    rows: Rows,
    values: Floats,
    effects: Floats,
    loads: Floats,
    fade: float,
    here: Ints,
    rooms: Floats,
) -> Ints:
    chosen, total = np.empty_like(here), np.empty(loads.shape[1])
    slots, linear = np.full(len(rows.idle_rows), -1, np.int32), values.copy()
    free_rows = rows.idle_rows.copy()
    for shop in range(len(here)):
        groups, states, sizes = group_arms(here[shop], slots)
        best, room, prices = -np.inf, rooms[shop], np.zeros(rooms.shape[1])
        for arm in range(here.shape[1]):
            chosen[shop, arm] = rows.idle_rows[here[shop, arm]]
        _worth(values, effects, loads, fade, chosen[shop], total)
        for _ in range(_MOST_PASSES if fade else 1):
            for arm in range(here.shape[1]):
                state, row = here[shop, arm], chosen[shop, arm]
                _linearise(rows, values, effects, loads, fade, total, state, row, linear, free_rows)
            first, options, gains, costs = list_options(
                states,
                rows.first_row,
                free_rows,
                linear,
                rows.reward_scale,
                rows.costs,
                rows.units,
                room,
            )
            menu, left = Menu(sizes, first, options, gains, costs), room.copy()
            shares, net = relax(menu, left, prices)
            taken = round_to_fit(menu, shares, net, left)
            improve(menu, net, prices, room, taken)
            found = deal(menu, taken, groups, rows.numbers)
            worth, changes = _worth(values, effects, loads, fade, found, total), 0
            if worth <= best:
                break
            for arm in range(len(found)):
                changes += found[arm] != chosen[shop, arm]
                chosen[shop, arm], best = found[arm], worth
            if changes <= 1:  # The linear values were exact.
                break
    return chosen


@subroutine
def _worth(
    values: Floats, effects: Floats, loads: Floats, fade: float, chosen: Ints, total: Floats
) -> float:
    """The shop's worth. `total` is left holding the sum of the arms' loads."""
    worth = 0.0
    for load in range(len(total)):
        total[load] = 0.0
        for row in chosen:
            total[load] += loads[row, load]
    for row in chosen:
        worth += values[row]
        for load in range(len(total)):
            worth += 0.5 * fade * effects[row, load] * (total[load] - loads[row, load])
    return worth


@subroutine
def _linearise(
    rows: Rows,
    values: Floats,
    effects: Floats,
    loads: Floats,
    fade: float,
    total: Floats,
    state: int,
    taken: int,
    linear: Floats,
    free_rows: Ints,
) -> None:
    """Value the rows of `state` beside the other arms, and find the best of its free ones."""
    free = rows.idle_rows[state]
    for row in range(rows.first_row[state], rows.first_row[state + 1]):
        linear[row] = values[row]
        for load in range(len(total)):
            linear[row] += fade * effects[row, load] * (total[load] - loads[taken, load])
        if row > free and not rows.costly[row] and linear[row] > linear[free]:
            free = row
    free_rows[state] = free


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
