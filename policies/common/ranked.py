"""Serve arms in the order of a rank that depends only on their type and state."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import (
    Bools,
    Floats,
    Ints,
    SparseCosts,
    gather,
    kernel,
    owners,
    room_for,
    serve,
    spread,
    subroutine,
)

from .prices import with_overtime

TIE_TOLERANCE = 1e-12  # An advantage under this share of a value counts as a tie.
_UNRANKED = -1
_DIGIT = 11  # bits in each pass of the radix sort


class Ranking(NamedTuple):
    ranks: Ints  # [state] from 0, or _UNRANKED where the arm needs no budget
    passes: int
    fallback: Ints  # [row] what to try when the row does not fit


IndexTables = tuple[Ints, Ranking]  # with the row that each state wants


def ranking(scores: Floats, queued: Bools, fallback: Ints) -> Ranking:
    """Rank the `queued` states, highest score first. Equal scores share a rank."""
    distinct, position = np.unique(-scores[queued], return_inverse=True)
    ranks = np.full(len(scores), _UNRANKED, np.int32)
    ranks[queued] = position
    return Ranking(ranks, -(-len(distinct).bit_length() // _DIGIT), fallback)


def preferences(flat: wm.FlatModel, values: Floats) -> tuple[Ints, Ints]:
    """Each state's row of highest value, and each row's next best. Ties go to the free action."""
    first, fallback = np.empty(flat.n_states, np.int64), flat.row_idles.copy()
    for block in flat.blocks():
        keys = flat.costly[block.rows], -values[block.rows], owners(block.first_row)
        by_value = np.lexsort(keys) + block.rows.start
        first[block.states] = by_value[block.first_row[:-1]]
        fallback[by_value[:-1]] = by_value[1:]  # a free row always fits, so no chain leaves a state
    fallback.setflags(write=False)  # like `row_idles`, so that one compiled form serves both
    return first, fallback


def advantages(flat: wm.FlatModel, values: Floats) -> Floats:
    """Each row's value over that of its state's best free action, with rounding taken out."""
    gains = np.empty(len(values))
    for block in flat.blocks():
        worth, starts = values[block.rows], block.first_row
        free = np.where(flat.costly[block.rows], -np.inf, worth)
        over = worth - spread(np.maximum.reduceat(free, starts[:-1]), starts)
        gains[block.rows] = over * (
            np.abs(over) > TIE_TOLERANCE * (np.abs(worth) + flat.reward_scale)
        )
    return gains


class RankedPolicy(wm.Policy):
    """Each arm in turn gets the action that it wants, or else the best that still fits."""

    takes_variation = True

    @abstractmethod
    def _wishes(self, states: Ints) -> tuple[Ints, Ranking]:
        """The row that each arm wants at this step, and who goes first."""

    def choose(self, states: Ints, limits: Floats) -> Ints:
        flat, (rows, order) = self.model.flat, self._wishes(states)
        tables = flat.arm_offsets, flat.actions, flat.costs, flat.sparse_costs
        return _step(
            order.ranks,
            order.passes,
            order.fallback,
            *tables,
            states,
            rows,
            room_for(self._usable(states, limits)),
        )

    def _usable(self, states: Ints, limits: Floats) -> Floats:
        return with_overtime(self.current_solution, states, limits)


class IndexPolicy(RankedPolicy):
    """A ranked policy in which an arm's state settles the action that it wants at a step."""

    @abstractmethod
    def _tables(self) -> IndexTables: ...

    def _wishes(self, states: Ints) -> tuple[Ints, Ranking]:
        first, order = self._tables()
        return _look_up(first, self.model.flat.arm_offsets, states), order


def index_tables(flat: wm.FlatModel, values: Floats, indices: Floats) -> IndexTables:
    """States want their actions by `values`, and rank by the `indices` of their first choice."""
    first, fallback = preferences(flat, values)
    return first, ranking(indices[first], flat.costly[first], fallback)


@kernel
def _look_up(by_state: Ints, arm_offsets: Ints, states: Ints) -> Ints:
    found = np.empty(len(states), np.int64)
    for arm in range(len(states)):
        found[arm] = by_state[arm_offsets[arm] + states[arm]]
    return found


@kernel
def _step(
    ranks: Ints,
    passes: int,
    fallback: Ints,
    arm_offsets: Ints,
    row_actions: Ints,
    costs: Floats,
    sparse: SparseCosts,
    states: Ints,
    rows: Ints,
    room: Floats,
) -> Ints:
    queue = _queue(ranks, passes, arm_offsets, states)
    if len(sparse.first):
        for arm in queue:
            while not trade(room, sparse, -1, rows[arm]):
                rows[arm] = fallback[rows[arm]]
    else:
        serve(queue, rows, fallback, costs, room)
    actions = np.empty(len(rows), np.int64)
    gather(row_actions, rows, actions)
    return actions


@kernel
def _queue(ranks: Ints, passes: int, arm_offsets: Ints, states: Ints) -> Ints:
    """The ranked arms in order, by a stable radix sort of rank << 32 | arm."""
    keys, length = np.empty(len(states), np.int64), 0
    for arm in range(len(states)):
        keys[arm] = ranks[arm_offsets[arm] + states[arm]]
    for arm in range(len(states)):
        rank = keys[arm]
        keys[length] = rank << 32 | arm
        length += int(rank != _UNRANKED)
    keys, spare = keys[:length], np.empty(length, np.int64)
    mask = (1 << _DIGIT) - 1
    for shift in range(32, 32 + passes * _DIGIT, _DIGIT):
        starts = np.zeros(mask + 2, np.int32)
        for key in keys:
            starts[(key >> shift & mask) + 1] += 1
        for digit in range(mask):
            starts[digit + 1] += starts[digit]
        for key in keys:
            bucket = key >> shift & mask
            spare[starts[bucket]] = key
            starts[bucket] += 1
        keys, spare = spare, keys
    for position in range(length):
        keys[position] &= 0xFFFFFFFF
    return keys


@subroutine
def trade(room: Floats, costs: SparseCosts, held: int, wanted: int) -> bool:
    """Give up the row `held`, unless it is -1, for the row `wanted`, if that then fits.

    It is for models in which each row draws on a few of many budgets.
    """
    first, budgets, amounts = costs
    refunds = range(first[held], first[held + 1]) if held >= 0 else range(first[0], first[0])
    for entry in range(first[wanted], first[wanted + 1]):
        extra = amounts[entry]
        for other in refunds:
            extra -= amounts[other] * (budgets[other] == budgets[entry])
        if extra > room[budgets[entry]]:
            return False
    for entry in refunds:
        room[budgets[entry]] += amounts[entry]
    for entry in range(first[wanted], first[wanted + 1]):
        room[budgets[entry]] -= amounts[entry]
    return True
