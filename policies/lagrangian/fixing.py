"""Reduced-cost fixing: a step solves the knapsack only for the arms near the margin.

A state's *margin* is the distance from the LP's prices to the nearest prices at which its best row
changes. The arms with the least margins are *open*. The others are *fixed* on their best rows,
and the open arms share what is left. If that moves the prices by less than every fixed margin,
the relaxation's answer is that of the whole knapsack. If not, more arms are opened, and in the end
all of them, as when today's limits are far from the plan's.

The first try has some leeway where several budgets bind. Few arms then have their margin in just
the direction that the prices took, and with margins so small they have little to gain.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import wcmdp_model as wm
from wcmdp_model.kernels import STRIDE, Bools, Floats, Ints, gather, kernel, spend_all, spread

from ..common.prices import is_steady
from ..common.ranked import TIE_TOLERANCE

_FIRST_OPEN = 5  # times the root of the number of arms, since noise moves spending by that root
_GROWTH = 4
_MOST_OPEN = 0.4  # of the arms; beyond it, one more try would cost more than it might save
_MOST_LEEWAY = 3  # times the least fixed margin; once for each budget that has a price
_FEWEST_TYPES = 500  # a smaller knapsack is quick enough as it is


class Margins(NamedTuple):
    rows: Ints  # [state] the best at the LP's prices
    distances: NDArray[np.float32]  # [state]


class Split(NamedTuple):
    open_arms: Ints
    actions: Ints  # [arm] on the best rows
    left: Floats  # [budget] for the open arms
    reach: float  # no fixed arm changes while the prices move this far
    leeway: int

    def stands(self, planned: Floats, cleared: Floats) -> bool:
        """Whether the fixed arms may stay so, when the open ones clear at other prices.

        A price that falls to 0 gets no leeway: it stops there however much is left unspent.
        """
        freed = any(before > now == 0 for before, now in zip(planned, cleared, strict=True))
        return math.dist(planned, cleared) <= self.reach * (1 if freed else self.leeway)


def worth_fixing(model: wm.Model) -> bool:
    """Whether a table pays: one serves every step, and the arms are too varied to group."""
    fewest = max(_FEWEST_TYPES, _first_count(model.n_arms) / _MOST_OPEN)
    return is_steady(model) and model.flat.n_types >= fewest


def margins(flat: wm.FlatModel, values: Floats, units: Floats, prices: Floats) -> Margins:
    """`prices` and the distances are in `units`. A tie, up to rounding, has a margin of 0."""
    table = Margins(np.empty(flat.n_states, np.int64), np.empty(flat.n_states, np.float32))
    for block in flat.blocks():
        first, starts = block.first_row, block.first_row[:-1]
        worth, costs = values[block.rows], flat.costs[block.rows] * units
        net = worth - np.einsum("rb,b->r", costs, prices)
        regrets = spread(np.maximum.reduceat(net, starts), first) - net
        leading = np.flatnonzero(regrets == 0)
        best = leading[leading.searchsorted(starts)]
        table.rows[block.states] = block.rows.start + best
        regrets *= regrets > TIE_TOLERANCE * (np.abs(worth) + flat.reward_scale)
        costs -= spread(costs.take(best, axis=0), first)
        lengths = np.sqrt(np.einsum("rb,rb->r", costs, costs))
        distances = np.divide(regrets, lengths, out=np.full(len(net), np.inf), where=lengths > 0)
        with np.errstate(over="ignore"):
            table.distances[block.states] = np.minimum.reduceat(distances, starts)
    return table


def splits(
    flat: wm.FlatModel, table: Margins, here: Ints, room: Floats, prices: Floats
) -> Iterator[Split]:
    """For arms in the states `here`, splits that fit in `room` and open ever more of them."""
    distances, count = table.distances.take(here), _first_count(len(here))
    leeway = min(max(int(np.count_nonzero(prices)), 1), _MOST_LEEWAY)
    while count < _MOST_OPEN * len(here):
        reach, left = float(np.partition(distances, count)[count]), room.copy()
        fits, open_arms, actions = _fix(
            table.rows, flat.actions, flat.costs, here, distances > reach, left
        )
        if fits:
            yield Split(open_arms, actions, left, reach, leeway)
        count, leeway = _GROWTH * len(open_arms), 1


@kernel
def _fix(
    best_rows: Ints, row_actions: Ints, costs: Floats, here: Ints, fixed: Bools, room: Floats
) -> tuple[bool, Ints, Ints]:
    """Spend the fixed arms' costs. Gives whether they fit, the other arms, and best actions."""
    rows, actions = np.empty(len(here), np.int64), np.empty(len(here), np.int64)
    gather(best_rows, here, rows)
    gather(row_actions, rows, actions)
    open_arms, n_open = np.empty(len(here), np.int64), 0
    for arm in range(len(here)):  # Partition the arms, without a branch.
        open_arms[n_open], rows[arm - n_open] = arm, rows[arm]
        n_open += not fixed[arm]
    rows, scratch, fits = rows[: len(here) - n_open], np.empty(len(room)), True
    for start in range(0, len(rows), STRIDE):
        fits &= spend_all(room, costs, rows[start : start + STRIDE], scratch)
    return fits, open_arms[:n_open], actions


def _first_count(n_arms: int) -> int:
    return int(_FIRST_OPEN * math.sqrt(n_arms))
