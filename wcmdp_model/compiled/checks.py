"""The checks on numbers that every model passes, however it was declared."""

import re

import numpy as np

from ..errors import ModelError
from ..support.arrays import Bools, Floats, owner, spread
from ..support.presentation.text import first_repeat, quoted
from .flat import Block, FlatModel, require_room
from .labels import LabelLists

SUM_TOLERANCE = 0.005  # probabilities that sum to within this of 1 are normalised
RUNNING = re.compile(r"(.*) \(.*, \d+ left\)", re.DOTALL)  # a state that `lasting` has made
NO_FREE_ACTION = (
    "no free action. Every state needs an allowed action that costs nothing, to take when the "
    "budgets run out, or one that draws only on budgets with overtime."
)


def check_and_normalise(flat: FlatModel, sum_hint: str = "", overtime: bool = False) -> FlatModel:
    """Refuse wrong numbers, and normalise the probabilities of a new `flat` in place.

    Where there may be `overtime`, it is left to the model to judge states with no free action.
    """
    _check_names(flat)
    flat.probabilities.setflags(write=True)
    for block in flat.blocks():
        _check_states(flat, block)
        _check_rewards_and_costs(flat, block)
        if not overtime:
            _require_free_actions(flat, block)
        sums = _checked_sums(flat, block, sum_hint)
        if (rounded := np.abs(sums - 1) > 1e-14).any():
            divisors = np.where(rounded, sums, 1)
            flat.probabilities[block.entries] /= spread(divisors, block.first_entry)
    flat.probabilities.setflags(write=False)
    return flat


def check_structure(flat: FlatModel) -> None:
    """For arrays from a file. Kernels do not check bounds, so every index must be sound."""
    labels = flat.labels
    sizes, n_actions = (LabelLists.of(own).sizes() for own in (labels.states, labels.actions))

    def require(sound: object) -> None:
        if not sound:
            raise ModelError("its arrays do not fit together")

    for name, array in flat.stored().items():
        if name.startswith("varied_"):
            usual, forbids = getattr(flat, name.removeprefix("varied_")), name == "varied_rewards"
            require(array.dtype == float and array.shape == (flat.n_variants, *usual.shape))
            require(((array < np.inf) & (forbids | (array >= 0))).all())
            continue
        kind = "f" if name in ("rewards", "costs", "probabilities", "terminal") else "iu"
        require(array.dtype.kind in kind and array.ndim == 1 + (name == "costs"))
    require(flat.n_variants % (len(labels.signals) or 1) == 0)
    levels = flat.first_state, flat.first_row, flat.first_entry
    ends = flat.n_states, len(flat.first_entry) - 1, len(flat.next_states)
    for starts, end in zip(levels, ends, strict=True):
        require(starts[0] == 0 and starts[-1] == end and (starts[1:] > starts[:-1]).all())
    require(len(labels.types) == len(n_actions))
    require(np.array_equal(np.diff(flat.first_state), sizes))
    require(len(flat.actions) == len(flat.rewards) == ends[1])
    require(len(flat.probabilities) == ends[2])
    require(flat.costs.shape == (ends[1], len(labels.budgets)))
    require(flat.end_values.shape == (flat.n_states,))
    type_rows = flat.first_row[flat.first_state[:-1]]
    for indices, starts, limit in (
        (flat.actions, type_rows, n_actions),
        (flat.next_states, flat.first_entry[type_rows], sizes),
    ):
        require(indices.min() >= 0 and (np.maximum.reduceat(indices, starts) < limit).all())
    require(len(labels.groups) == len(flat.group_types) == len(flat.group_counts))
    require(flat.group_types.min() == 0 and flat.group_types.max() == flat.n_types - 1)
    require(np.bincount(flat.group_types.astype(np.intp)).all())
    require(flat.group_starts.shape == flat.group_types.shape and flat.group_counts.min() >= 1)
    require(((flat.group_starts >= 0) & (flat.group_starts < sizes[flat.group_types])).all())
    if flat.varied_rewards is not None:
        require(np.isfinite(np.maximum.reduceat(flat.varied_rewards, flat.first_row[:-1], 1)).all())
    require_room(flat.group_counts.sum(dtype=float), 0, 0, 0)


def beyond_rounding(sums: Floats) -> Bools:
    """Which sums of probabilities are too far from 1 to be normalised."""
    return np.abs(sums - 1) > SUM_TOLERANCE + 1e-12


def _first(wrong: Bools) -> int | None:
    return int(wrong.argmax()) if wrong.any() else None


def _check_names(flat: FlatModel) -> None:
    """An arm called 'A#1' must not stand beside a group 'A', whose first member has that name."""
    groups = flat.labels.groups
    in_doubt = flat.n_arms > len(groups) and any("#" in str(group) for group in groups)
    if in_doubt and (repeat := first_repeat(flat.arm_names())) is not None:
        raise ModelError(f"Duplicate arm name {quoted(repeat)}: a group's member has it too.")


def _check_states(flat: FlatModel, block: Block) -> None:
    if (state := _first(np.diff(block.first_row) == 0)) is not None:
        raise ModelError(f"{flat.state_place(block.states.start + state)}: no action is allowed.")
    if (
        flat.terminal is not None
        and (state := _first(~np.isfinite(flat.terminal[block.states]))) is not None
    ):
        raise ModelError(
            f"{flat.state_place(state := block.states.start + state)}: "
            f"the terminal value is {flat.terminal[state]}; it must be finite."
        )


def _check_rewards_and_costs(flat: FlatModel, block: Block) -> None:
    rewards, costs = flat.rewards[block.rows], flat.costs[block.rows]
    if (row := _first(~np.isfinite(rewards))) is not None:
        raise ModelError(
            f"{flat.row_place(block.rows.start + row)}: "
            f"the reward is {rewards[row]}; it must be finite."
        )
    if (cell := _first(~(np.isfinite(costs) & (costs >= 0)))) is not None:
        row, budget = divmod(cell, costs.shape[1])
        raise ModelError(
            f"{flat.row_place(block.rows.start + row)}: the cost in "
            f"{quoted(flat.labels.budgets[budget])} is {costs[row, budget]:g}; "
            "it must be finite and not negative."
        )


def _require_free_actions(flat: FlatModel, block: Block) -> None:
    free = np.einsum("rk->r", flat.costs[block.rows]) == 0
    bound = np.flatnonzero(~np.logical_or.reduceat(free, block.first_row[:-1]))
    for state in (bound + block.states.start).tolist():
        if not is_running(flat, state):
            raise ModelError(f"{flat.state_place(state)}: {NO_FREE_ACTION}")


def is_running(flat: FlatModel, state: int) -> bool:
    """Whether a job is under way in that state, so that its one action is to go on."""
    index = owner(flat.first_state, state)
    label = flat.labels.states[index][state - flat.first_state[index]]
    return flat.first_row[state + 1] == flat.first_row[state] + 1 and bool(
        RUNNING.fullmatch(str(label))
    )


def running_states(flat: FlatModel) -> Bools:
    """`is_running`, for every state."""
    lists = LabelLists.of(flat.labels.states)
    named = [np.array([bool(RUNNING.fullmatch(s)) for s in states]) for states in lists.distinct]
    running: Bools = np.concatenate([named[place] for place in lists.of_type.tolist()])
    running &= np.diff(flat.first_row) == 1
    return running


def _checked_sums(flat: FlatModel, block: Block, hint: str) -> Floats:
    probabilities = flat.probabilities[block.entries]
    if (entry := _first(~(np.isfinite(probabilities) & (probabilities >= 0)))) is not None:
        raise ModelError(
            f"{flat.row_place(block.rows.start + owner(block.first_entry, entry))}: "
            f"a probability is {probabilities[entry]:g}; it must be finite and not negative."
        )
    filled = np.diff(block.first_entry) > 0
    sums = np.zeros(len(filled))
    sums[filled] = np.add.reduceat(probabilities, block.first_entry[:-1][filled])
    if (row := _first(beyond_rounding(sums))) is not None:
        raise ModelError(
            f"{flat.row_place(block.rows.start + row)}: "
            f"probabilities sum to {sums[row]:g}, not 1.{_transposed(flat, block, row)}{hint}"
        )
    return sums


def _transposed(flat: FlatModel, block: Block, row: int) -> str:
    """A hint, if the row's action has a matrix whose columns sum to 1 instead."""
    index = block.types.start + owner(block.first_row[block.first_state], row)
    own = flat.block(index, index + 1)
    same = flat.actions[own.rows] == flat.actions[block.rows.start + row]
    if beyond_rounding(same @ flat.transitions(own)).any():
        return ""
    return " The matrix's columns sum to 1, so transpose it: each row is a state that arms leave."
