"""From dense arrays to the flat form, a few types at a time and with no object for each arm."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..compiled.checks import check_and_normalise
from ..compiled.flat import BLOCK_ENTRIES, FlatModel, narrow_dtype, require_room
from ..compiled.labels import Labels
from ..compiled.naming import place
from ..compiled.rare import expected_rewards, is_zero, without_negligible
from ..errors import ModelError
from ..support.arrays import Bools, Floats, Ints, offsets

_AXES = "[type, state, action, next]"
_AXES_HINT = (
    f" The axes of transitions must be {_AXES}; from [action, state, next], "
    "use array.transpose(1, 0, 2)[None]."
)


def compile_arrays(
    transitions: ArrayLike,
    rewards: ArrayLike,
    costs: ArrayLike | None,
    budgets: tuple[str, ...],
    counts: ArrayLike | None,
    allowed: ArrayLike | None,
    starts: ArrayLike | None = None,
    terminal: ArrayLike | None = None,
    overtime: bool = False,
) -> FlatModel:
    """Types, states and actions are labelled by their positions."""
    moves = _numbers(transitions, "transitions")
    if moves.ndim != 4 or moves.shape[1] != moves.shape[3] or not moves.size:
        raise ModelError(f"transitions has shape {moves.shape}.{_AXES_HINT}")
    n_types, n_states, n_actions = shape = moves.shape[:3]
    require_room(n_types, math.prod(shape), math.prod(shape), len(budgets))
    if (rewards := _numbers(rewards, "rewards")).ndim == 4:
        rewards = _expected(_shaped(rewards, "rewards", _AXES, moves.shape), moves)
    rewards = _shaped(rewards, "rewards", "[type, state, action]", shape)
    if costs is None and not budgets:
        costs = np.empty((*shape, 0))
    costs = _shaped(costs, "costs", "[type, state, action, budget]", (*shape, len(budgets)))
    mask = _mask(allowed, shape) & (rewards != -np.inf)
    type_counts = _counts(counts, n_types, len(budgets))
    group_types, group_counts, group_starts = _groups(type_counts, starts, n_states)
    if terminal is not None:
        terminal = _shaped(terminal, "terminal", "[type, state]", shape[:2]).astype(float).ravel()

    first_entry = _entry_offsets(moves, mask, int(group_counts.sum()), len(budgets))
    first_row = offsets(mask.sum(axis=2).ravel())
    n_rows = int(first_row[-1])
    actions = np.empty(n_rows, narrow_dtype(n_actions))
    row_rewards, row_costs = np.empty(n_rows), np.empty((n_rows, len(budgets)))
    next_states = np.empty(first_entry[-1], narrow_dtype(n_states))
    probabilities = np.empty(first_entry[-1])
    for types in _chunks(moves):
        rows = slice(*first_row[::n_states][[types.start, types.stop]])
        entries = slice(first_entry[rows.start], first_entry[rows.stop])
        actions[rows] = _where(np.arange(n_actions, dtype=actions.dtype), mask[types])
        row_rewards[rows] = _where(rewards[types], mask[types])
        row_costs[rows] = costs[types][mask[types]]
        kept = _kept(moves[types], mask[types])
        next_states[entries] = _where(np.arange(n_states, dtype=next_states.dtype), kept)
        probabilities[entries] = _where(moves[types], kept)

    flat = FlatModel(
        first_state=np.arange(n_types + 1) * n_states,
        first_row=first_row,
        first_entry=first_entry,
        actions=actions,
        rewards=row_rewards,
        costs=row_costs,
        targets=next_states,
        probabilities=probabilities,
        group_types=group_types,
        group_counts=group_counts,
        group_starts=group_starts,
        terminal=terminal if terminal is not None and terminal.any() else None,
        labels=Labels(
            types=range(n_types),
            states=[tuple(range(n_states))] * n_types,
            actions=[tuple(range(n_actions))] * n_types,
            budgets=budgets,
            groups=range(n_types) if len(group_types) == n_types else group_types.tolist(),
        ),
    )
    return without_negligible(check_and_normalise(flat, _AXES_HINT, overtime))


def _numbers(given: ArrayLike | None, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(given)
    except ValueError:
        raise ModelError(f"{name} is ragged. Declare arms of different sizes with Arm.") from None
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{name} must be an array of real numbers, not of {array.dtype}.")
    return array


def _shaped(given: ArrayLike | None, name: str, axes: str, shape: tuple[int, ...]) -> NDArray[Any]:
    array = _numbers(given, name)
    if array.shape != shape:
        raise ModelError(
            f"{name} has shape {array.shape}; expected {axes} = {shape}, "
            f"to match the budgets and transitions {_AXES}."
        )
    return array


def _expected(rewards: NDArray[Any], moves: NDArray[Any]) -> Floats:
    """Rewards by next state, averaged over it."""
    expected = np.empty(moves.shape[:3])
    for types in _chunks(moves):

        def row_place(row: int, first: int = types.start) -> str:
            index, state, action = np.unravel_index(row, expected.shape)
            return place(first + index, action, state)

        chances = moves[types].reshape(-1, moves.shape[3]).astype(float)
        earned = rewards[types].reshape(chances.shape).astype(float)
        expected[types].flat[:] = expected_rewards(chances, earned, row_place)
    return expected


def _mask(allowed: ArrayLike | None, shape: tuple[int, ...]) -> Bools:
    if allowed is None:
        return np.ones(shape, bool)
    mask = _shaped(allowed, "allowed", "[type, state, action]", shape)
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise ModelError("allowed must hold only True and False.")
    return mask.astype(bool, copy=False)


def _counts(counts: ArrayLike | None, n_types: int, n_budgets: int) -> Ints:
    if counts is None:
        return np.ones(n_types, np.int64)
    array = _shaped(counts, "counts", "[type]", (n_types,))
    wrong = ~(np.isfinite(array) & (array >= 1) & (array == np.floor(array)))
    if wrong.any():
        raise ModelError(
            f"Arm {wrong.argmax()}: count must be a whole number of at least 1, "
            f"not {array[wrong.argmax()]}."
        )
    require_room(array.sum(dtype=float), n_types, n_types, n_budgets)
    return array.astype(np.int64)


def _groups(counts: Ints, starts: ArrayLike | None, n_states: int) -> tuple[Ints, Ints, Ints]:
    """The type, size and start state of each run of arms that are alike in both."""
    types = np.arange(len(counts))
    if starts is None:
        return types, counts, np.zeros(len(counts), np.int64)
    given = _shaped(starts, "starts", "[arm]", (int(counts.sum()),))
    if (wrong := ~np.isin(given, np.arange(n_states))).any():
        raise ModelError(
            f"starts[{wrong.argmax()}] is {given[wrong.argmax()]}, "
            f"but states are whole numbers from 0 to {n_states - 1}."
        )
    types, states = np.repeat(types, counts), given.astype(np.int64)
    first = np.flatnonzero(np.diff(types * n_states + states, prepend=-1))
    return types[first], np.diff(first, append=len(states)), states[first]


def _chunks(moves: NDArray[Any]) -> Iterator[slice]:
    step = max(1, BLOCK_ENTRIES // moves[0].size)
    return (slice(start, min(start + step, len(moves))) for start in range(0, len(moves), step))


def _kept(moves: NDArray[Any], mask: Bools) -> Bools:
    """The entries to store. NaN is among them, for the checks to report."""
    kept: Bools = ~is_zero(moves)
    kept[~mask] = False
    return kept


def _where(values: NDArray[Any], mask: Bools) -> NDArray[Any]:
    values = np.broadcast_to(values, mask.shape)
    return values.ravel() if mask.all() else values[mask]


def _entry_offsets(moves: NDArray[Any], mask: Bools, n_arms: int, n_budgets: int) -> Ints:
    """Count each row's entries. The first few types foretell the size, for a quick refusal."""
    sizes = []
    for types in _chunks(moves):
        kept = _kept(moves[types], mask[types])
        sizes.append(_where(np.einsum("tsan->tsa", kept, dtype=np.int32), mask[types]))
        if types.start == 0:
            require_room(n_arms, mask.sum(), kept.mean() * moves.size, n_budgets)
    first_entry = offsets(np.concatenate(sizes))
    require_room(n_arms, len(first_entry), int(first_entry[-1]), n_budgets)
    return first_entry
