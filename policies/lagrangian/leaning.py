"""Arms that *lean* toward a row: it gets a bonus in the knapsack, and so wins any near tie."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Bools, Floats, Ints, members, offsets, owners, spread

from ..common.ideal import ideal_chances
from .knapsack import Menu, deal, round_to_fit
from .simplex import relax

_EDGE = 1e-6  # keeps an arm clear of the border between two options


def ideal_rows(
    solution: wm.Solution, states: Ints, rng: np.random.Generator, evenly: bool = False
) -> Ints:
    """A row for each arm. Each state's arms split in the LP's proportions, but for rounding.

    With `evenly`, rounding up in one state makes rounding down likelier in the next, so that the
    total work is steady even where each state has a single arm.
    """
    flat = solution.model.flat
    occupied, _, groups, sizes = np.unique_all(flat.arm_offsets + states)
    rows, first = members(flat.first_row, occupied), offsets(np.diff(flat.first_row)[occupied])
    wanted = solution.derived(ideal_chances)[rows] * spread(sizes, first)
    phases = None
    if evenly:
        work = np.add.reduceat(wanted * flat.costly[rows], first[:-1])
        order = rng.permutation(len(sizes))
        phases = (1 - (rng.random() + work[order].cumsum()) % 1)[np.argsort(order)]
    return rows[sample(groups, first, wanted, rng, phases)]


def sample(
    groups: Ints,
    first: Ints,
    wanted: Floats,
    rng: np.random.Generator,
    phases: Floats | None = None,
) -> Ints:
    """An option for each arm, so that each option gets its `wanted` arms, rounded at random.

    The arms lie evenly along the options, group by group, shifted by each group's phase from 0 to
    1. Who comes first in a group is random.
    """
    shuffled = rng.permutation(len(groups))
    places = np.empty(len(groups))
    places[shuffled[np.argsort(groups[shuffled], kind="stable")]] = np.arange(len(groups))
    phases = rng.uniform(_EDGE, 1 - _EDGE, len(first) - 1) if phases is None else phases
    places += phases.clip(_EDGE, 1 - _EDGE)[groups]
    options: Ints = np.cumsum(wanted).searchsorted(places)
    return options.clip(first[groups], first[groups + 1] - 1)


def leaning_menu(
    flat: wm.FlatModel,
    row_values: Floats,
    leanings: Ints,
    bonus: Floats,
    room: Floats,
    units: Floats,
    rng: np.random.Generator,
    barred: Bools | None = None,
) -> tuple[Menu, Ints]:
    """A menu with a group for each row that arms lean toward; and each arm's group.

    `bonus` is by arm, and varies at random by group, so that none is always the first to give way.
    Every row that fits is an option, since a quota may call for one that earns less than idling.
    A `barred` row is one only for the arms that lean toward it.
    """
    favoured, leaders, groups, sizes = np.unique_all(leanings)
    states = flat.first_row.searchsorted(favoured, "right") - 1
    rows = members(flat.first_row, states)
    group = owners(offsets(np.diff(flat.first_row)[states]))
    fitting = (flat.costs[rows] * units <= room).all(axis=1)
    if barred is not None:
        fitting &= ~barred[rows] | (rows == favoured[group])
    rows, group = rows[fitting], group[fitting]
    bonuses = bonus[leaders] * rng.uniform(0.5, 1.5, len(sizes))
    values = row_values[rows] + bonuses[group] * (rows == favoured[group])
    order = np.lexsort((-values, flat.costly[rows], group))  # the best free row first
    rows, values, first = rows[order], values[order], offsets(np.bincount(group))
    values -= values[first[group]]
    return Menu(sizes.astype(np.int64), first, rows, values, flat.costs[rows] * units), groups


def rows_from(menu: Menu, groups: Ints, room: Floats, prices: Floats) -> Ints:
    """Each arm's row, from the knapsack of a leaning menu."""
    shares, net = relax(menu, room, prices.copy())
    taken = round_to_fit(menu, shares, net, room.copy())
    return deal(menu._replace(rows=np.arange(len(taken))), taken, groups, menu.rows)
