"""The joint MDP of all the arms, held as its arms' own sparse matrices.

A joint row is one row of each arm, and a joint state is one state of each. Both are arrays with
an axis for each arm. Arms move independently, so an expectation is taken one axis at a time.
"""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

import wcmdp_model as wm
from wcmdp_model.kernels import Block, Bools, Floats, Ints, offsets, owners, room_for

_LEAST_PIECE = 20_000  # joint rows; in a smaller piece of a sweep, Python takes most of the time


class Size(NamedTuple):
    states: int
    rows: int
    entries: int  # of the joint transition matrix, were it formed
    sweep: float  # operations in one step of value iteration
    band: int  # entries in a policy's LU factors, at the most


class JointMdp:
    """Making one is cheap. Nothing of the joint size exists until it is asked for."""

    def __init__(self, flat: wm.FlatModel) -> None:
        self._flat = flat
        self._arms = [flat.block(index, index + 1) for index in flat.arm_types.tolist()]
        self._moves = [flat.transitions(arm) for arm in self._arms]
        self.shape = tuple(flat.arm_sizes.tolist())

    @functools.cached_property
    def size(self) -> Size:
        states, rows = math.prod(self.shape), math.prod(moves.shape[0] for moves in self._moves)
        sweep = rows * (1 + sum(moves.nnz / moves.shape[0] for moves in self._moves))
        width = min(
            states // moves.shape[1] * _longest_jump(arm, moves)
            for arm, moves in zip(self._arms, self._moves, strict=True)
        )
        return Size(
            states, rows, math.prod(moves.nnz for moves in self._moves), sweep, states * width
        )

    def end_values(self) -> Floats:
        return _sums(self._flat.end_values[arm.states] for arm in self._arms)

    def rewards(self, limits: Floats | None = None) -> Floats:
        """By joint row, with -inf where it exceeds `limits`."""
        rewards = _sums(self._flat.rewards[arm.rows] for arm in self._arms)
        if limits is not None:
            rewards[~self.fits(limits)] = -np.inf
        return rewards

    def fits(self, limits: Floats, rows: tuple[slice, ...] | None = None) -> Bools:
        """Which joint rows keep to `limits`: of `rows`, or of all."""
        costs = [self._flat.costs[arm.rows] for arm in self._arms]
        if rows is not None:
            costs = [table[part] for table, part in zip(costs, rows, strict=True)]
        fits = np.ones([len(table) for table in costs], bool)
        for budget, room in enumerate(room_for(limits)):
            fits &= _sums(table[:, budget] for table in costs) <= room
        return fits

    def rows_of(self, states: Ints) -> tuple[slice, ...]:
        """The joint rows of one joint state."""
        pairs = zip(self._arms, states.tolist(), strict=True)
        return tuple(slice(arm.first_row[state], arm.first_row[state + 1]) for arm, state in pairs)

    def expected(self, values: Floats) -> Floats:
        """By joint row, the mean of the next joint state's `values`."""
        return _expected(self._moves, values)

    def best(self, values: Floats) -> Floats:
        """By joint state, the highest of its rows' `values`."""
        return _best(self._arms, values)

    def sweep(self, rewards: Floats, values: Floats) -> Floats:
        """`best(rewards + expected(values))`, in pieces that stay in the processor's cache."""
        return _sweep(self._arms, self._moves, rewards, values)

    def as_one_arm(self, rewards: Floats, discount: float) -> tuple[wm.FlatModel, Ints]:
        """The rows with finite `rewards` as a model with no budget, and which rows those are.

        Each step restarts in state 0 with the chance 1 − `discount`.
        """
        flat, size = self._flat, self.size.states
        by_arm = np.ix_(*(owners(arm.first_row) for arm in self._arms))
        states = np.ravel_multi_index(by_arm, self.shape).ravel()
        rows = np.flatnonzero(np.isfinite(rewards))
        rows = rows[np.argsort(states[rows], kind="stable")]
        moves = functools.reduce(functools.partial(sparse.kron, format="csr"), self._moves)[rows]
        if discount < 1:
            cells = np.arange(len(rows)), np.zeros(len(rows), int)
            restarts = sparse.csr_array((np.full(len(rows), 1 - discount), cells), moves.shape)
            moves = discount * moves + restarts
        moves.eliminate_zeros()
        moves.sort_indices()
        first_row = offsets(np.bincount(states[rows], minlength=size))
        narrow = np.promote_types(flat.next_states.dtype, np.min_scalar_type(size))
        one = wm.Model.from_arrays(np.ones((1, 1, 1, 1)), np.zeros((1, 1, 1)), None, []).flat
        return attrs.evolve(
            one,
            first_state=np.array([0, size], one.first_state.dtype),
            first_row=first_row.astype(one.first_row.dtype),
            first_entry=moves.indptr.astype(one.first_entry.dtype),
            actions=np.arange(len(rows)) - first_row[states[rows]],
            rewards=rewards.ravel()[rows],
            costs=np.zeros((len(rows), 0)),
            targets=moves.indices.astype(narrow),
            probabilities=moves.data,
        ), rows


def _expected(moves: list[sparse.csr_array], values: Floats) -> Floats:
    for matrix in reversed(moves):  # each turn takes the last axis, and leaves it first
        values = matrix @ values.reshape(-1, matrix.shape[1]).T
    return values.reshape([matrix.shape[0] for matrix in moves])


def _best(arms: list[Block], values: Floats) -> Floats:
    """Over the first axes, one for each of `arms`."""
    for axis, arm in enumerate(arms):
        first, last = arm.first_row[:-1], arm.first_row[1:] - 1
        highest = values.take(first, axis)
        for later in range(1, (last - first).max() + 1):
            np.maximum(highest, values.take(np.minimum(first + later, last), axis), out=highest)
        values = highest
    return values


def _sweep(
    arms: list[Block], moves: list[sparse.csr_array], rewards: Floats, values: Floats
) -> Floats:
    """Each row of the first arm leaves a smaller sweep, over the others."""
    if rewards[0].size < _LEAST_PIECE:
        worth = _expected(moves, values)
        worth += rewards
        return _best(arms, worth)
    by_row = moves[0] @ values.reshape(moves[0].shape[1], -1)
    for ahead, earned in zip(by_row, rewards, strict=True):
        ahead[:] = _sweep(arms[1:], moves[1:], earned, ahead).ravel()
    return _best(arms[:1], by_row).reshape(values.shape)


def _sums(by_arm: Iterable[Floats]) -> Floats:
    """Every sum of one entry from each arm."""
    return functools.reduce(np.add.outer, by_arm, np.zeros(()))


def _longest_jump(arm: Block, moves: sparse.csr_array) -> int:
    origins = owners(arm.first_row)[owners(arm.first_entry)]
    return max(int(np.abs(moves.indices - origins).max()), 1)
