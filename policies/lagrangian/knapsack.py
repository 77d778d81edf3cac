"""One step's knapsack: its menu, in small contiguous arrays, and whole arms for the options."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, gather, kernel, subroutine

from ..common.prices import lp_prices, overtime_demands
from ..common.ranked import TIE_TOLERANCE, advantages
from .fixing import Margins, margins

_SHORTLIST = 40  # moves that are tried in pairs
_NONE = -1


class Menu(NamedTuple):
    """Each group's first option is its best free action."""

    sizes: Ints  # [group] arms
    first: Ints  # [group + 1] offsets of the options
    rows: Ints  # [option]
    values: Floats  # [option] over the free action's
    costs: Floats  # [option, budget]


class Tables:
    """What the knapsack reads of one step's `solution`, on its action values or on other `values`.

    Costs are counted in `units`, and `prices` are the LP's, for one of those.
    """

    def __init__(self, solution: wm.Solution, values: Floats | None = None) -> None:
        self.solution, self.flat = solution, solution.model.flat
        self.values = solution.row_values if values is None else values
        self.units = units_of(self.flat)
        self.prices = lp_prices(solution) / self.units
        self.overtime = overtime_demands(solution, self.values)

    def menu(self, states: Ints, sizes: Ints, room: Floats) -> Menu:
        """For groups of these `sizes`, in these `states`."""
        flat = self.flat
        values = flat.first_row, self.free_rows, self.values, flat.reward_scale
        return Menu(sizes, *list_options(states, *values, flat.costs, self.units, room))

    @cached_property
    def free_rows(self) -> Ints:
        """Each state's best free row."""
        flat = self.flat
        if np.count_nonzero(~flat.costly) == flat.n_states:  # each state has just one
            return flat.idle_rows
        best = np.flatnonzero(~flat.costly & (advantages(flat, self.values) == 0))
        rows: Ints = best[np.searchsorted(best, flat.first_row[:-1])]
        rows.setflags(write=False)  # like `idle_rows`, so that one compiled form serves both
        return rows

    @cached_property
    def gains(self) -> Floats:
        """Over that row. Few models need them, and they double the memory of each step."""
        return advantages(self.flat, self.values)

    @cached_property
    def margins(self) -> Margins:
        return margins(self.flat, self.values, self.units, self.prices)


def units_of(flat: wm.FlatModel) -> Floats:
    """The factor that brings each budget's costs near 1. Powers of 2 scale exactly."""
    return np.ldexp(1.0, -np.frexp(flat.cost_scales)[1])


@kernel
def group_arms(here: Ints, slots: Ints) -> tuple[Ints, Ints, Ints]:
    """Each arm's group, and each group's state and size. `slots` is all -1 before and after."""
    groups, states, sizes = here.copy(), here.copy(), here.copy()
    n = 0
    for arm in range(len(here)):
        if slots[here[arm]] < 0:
            slots[here[arm]], states[n], sizes[n] = n, here[arm], 0
            n += 1
        groups[arm] = slots[here[arm]]
        sizes[groups[arm]] += 1
    for group in range(n):
        slots[states[group]] = -1
    return groups, states[:n], sizes[:n]


@kernel
def list_options(
    states: Ints,
    first_row: Ints,
    free_rows: Ints,
    row_values: Floats,
    reward_scale: float,
    costs: Floats,
    units: Floats,
    room: Floats,
) -> tuple[Ints, Ints, Floats, Floats]:
    """The rest of a `Menu`: the actions that beat the free one, and fit in `room` alone."""
    first, rows = _candidates(states, first_row, free_rows)
    values, scaled = np.empty(len(rows)), np.empty((len(rows), len(room)))
    gather(row_values, rows, values)
    for budget in range(len(room)):
        for option in range(len(rows)):
            scaled[option, budget] = costs[np.uint64(rows[option]), budget] * units[budget]
    n = 0
    for group in range(len(states)):
        free, free_value, first[group] = first[group], values[first[group]], n
        for option in range(free, first[group + 1]):
            gain = values[option] - free_value
            wanted = (option == free) | (
                gain > TIE_TOLERANCE * (abs(values[option]) + reward_scale)
            )
            for budget in range(len(room)):
                scaled[n, budget] = scaled[option, budget]
                wanted &= scaled[n, budget] <= room[budget]
            rows[n], values[n] = rows[option], gain
            n += wanted  # branch-free, for speed
    first[len(states)] = n
    return first, rows[:n], values[:n], scaled[:n]


@kernel
def _candidates(states: Ints, first_row: Ints, free_rows: Ints) -> tuple[Ints, Ints]:
    """Offsets and rows: for each state its best free row, and then all of its rows."""
    first = np.empty(len(states) + 1, np.int64)
    first[0] = 0
    for group in range(len(states)):
        state = states[group]
        first[group + 1] = first[group] + 1 + first_row[state + 1] - first_row[state]
    rows = np.empty(first[-1], np.int64)
    for group in range(len(states)):
        free, state = first[group], states[group]
        rows[free] = free_rows[state]
        for place in range(first[group + 1] - free - 1):
            rows[free + 1 + place] = first_row[state] + place
    return first, rows


@kernel
def round_to_fit(menu: Menu, shares: Floats, net: Floats, room: Floats) -> Ints:
    """The whole number of arms for each option. `room` is left holding what is unspent."""
    sizes, first, _, _, costs = menu
    taken = np.empty(len(shares), np.int64)
    for group in range(len(sizes)):
        free = first[group]
        taken[free] = sizes[group]
        for option in range(free + 1, first[group + 1]):
            taken[option] = 0
            if shares[option] > 0.5:
                _move(taken, costs, room, free, option, int(shares[option] + 1e-6))
    moves, regrets = np.empty((_SHORTLIST + 1, 2), np.int64), np.empty(_SHORTLIST + 1)
    effects = np.empty((_SHORTLIST, 1 + len(room)))
    for _ in range(8 + 2 * len(room)):
        if not _exchange(menu, net, taken, room, moves, regrets, effects):
            break
    return taken


@subroutine
def _move(taken: Ints, costs: Floats, room: Floats, source: int, target: int, most: int) -> None:
    """Move as many arms as fit, up to `most`."""
    arms = float(min(most, taken[source]))
    for budget in range(len(room)):
        extra = costs[target, budget] - costs[source, budget]
        if extra > 0 and arms * extra > room[budget]:
            arms = max(0.0, np.floor(room[budget] / extra))
    _force(taken, costs, room, source, target, int(arms))


@subroutine
def _force(taken: Ints, costs: Floats, room: Floats, source: int, target: int, arms: int) -> None:
    taken[source] -= arms
    taken[target] += arms
    for budget in range(len(room)):
        room[budget] -= arms * (costs[target, budget] - costs[source, budget])


@subroutine
def _fits(costs: Floats, room: Floats, source: int, target: int) -> bool:
    for budget in range(len(room)):
        if costs[target, budget] - costs[source, budget] > room[budget]:
            return False
    return True


@subroutine
def _exchange(
    menu: Menu,
    net: Floats,
    taken: Ints,
    room: Floats,
    moves: Ints,
    regrets: Floats,
    effects: Floats,
) -> bool:
    """Make the best single move that fits, or the best pair of low-regret moves, if one gains.

    The last three are scratch: each listed move's two options, its regret, and its gain and costs.
    """
    sizes, first, _, values, costs = menu
    best, source, target, listed, cutoff = 0.0, _NONE, _NONE, 0, math.inf
    for group in range(len(sizes)):
        for held in range(first[group], first[group + 1]):
            for other in range(first[group], first[group + 1] if taken[held] else 0):
                if values[other] - values[held] > best and _fits(costs, room, held, other):
                    best, source, target = values[other] - values[held], held, other
                if other != held and net[held] - net[other] < cutoff:
                    _insert(moves, regrets, listed, held, other, net[held] - net[other])
                    listed = min(listed + 1, _SHORTLIST)
                    cutoff = regrets[listed - 1] if listed == _SHORTLIST else math.inf
    one = two = _NONE
    for i in range(listed):
        a, b = moves[i, 0], moves[i, 1]
        effects[i, 0] = values[b] - values[a]
        for budget in range(len(room)):
            effects[i, 1 + budget] = costs[b, budget] - costs[a, budget]
        for j in range(i + 1):
            gain, c = effects[i, 0] + effects[j, 0], moves[j, 0]
            fits = gain > best
            for budget in range(len(room)):
                fits &= effects[i, 1 + budget] + effects[j, 1 + budget] <= room[budget]
            if fits and gain > best + 1e-12 * (values[a] + values[c]) and taken[a] > (a == c):
                best, one, two = gain, i, j
    if one != _NONE:
        for index in (one, two):
            _force(taken, costs, room, moves[index, 0], moves[index, 1], np.int64(1))  # type: ignore[arg-type]
    elif source != _NONE:
        _move(taken, costs, room, source, target, taken[source])
    return best > 0


@subroutine
def _insert(
    moves: Ints, regrets: Floats, place: int, source: int, target: int, regret: float
) -> None:
    while place and regrets[place - 1] > regret:
        moves[place, 0], moves[place, 1] = moves[place - 1, 0], moves[place - 1, 1]
        regrets[place] = regrets[place - 1]
        place -= 1
    moves[place, 0], moves[place, 1], regrets[place] = source, target, regret


@kernel
def deal(menu: Menu, taken: Ints, groups: Ints, row_actions: Ints) -> Ints:
    """Hand each group's options to its arms. The earlier arms get those that cost something."""
    actions, cursor = np.empty(len(groups), np.int64), menu.first[1:].copy()
    for arm in range(len(groups)):
        option = cursor[groups[arm]] - 1
        while not taken[option]:
            option -= 1
        taken[option] -= 1
        cursor[groups[arm]] = option + 1
        actions[arm] = row_actions[menu.rows[option]]
    return actions
