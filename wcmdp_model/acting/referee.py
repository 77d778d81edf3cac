"""Check one step's actions, whoever chose them: each is allowed, and together they fit.

The errors begin in lower case, for the caller to say whose actions they were.
"""

from typing import Any

import numpy as np

from ..compiled.flat import FlatModel, SparseCosts
from ..compiled.limits import TOLERANCE
from ..compiled.naming import place
from ..errors import PolicyError
from ..kernels import STRIDE, kernel, total_cost
from ..support.arrays import Floats, Ints, frozen
from ..support.presentation.text import quoted

FAIR = -1  # in place of the arm or the budget at fault

Rules = tuple[Ints, Ints, Ints, Floats, Floats, SparseCosts]
Ruling = tuple[Ints, float, Floats, int, int]  # rows, total reward, usage, arm, budget


def rules(flat: FlatModel) -> Rules:
    return (
        flat.arm_offsets,
        flat.first_row,
        flat.actions,
        flat.rewards,
        flat.costs,
        flat.sparse_costs,
    )


def as_actions(chosen: Any, n_arms: int) -> Ints:
    """What a policy gave, in the one array type that `judge` is compiled for."""
    given = np.asarray(chosen)
    if given.shape != (n_arms,) or given.dtype.kind not in "iub":
        raise PolicyError(
            f"must give one integer action for each of {n_arms:,} arms, "
            f"but gave {given.dtype} values of shape {given.shape}."
        )
    return given if given.dtype == np.int64 and given.flags.carray else given.astype(np.int64)


def checked_rows(flat: FlatModel, states: Ints, chosen: Any, limits: Floats | None = None) -> Ints:
    """The rows of the `chosen` actions, or `PolicyError`. Without `limits`, any spending passes."""
    limits = frozen(np.full(flat.costs.shape[1], np.inf)) if limits is None else limits
    actions = as_actions(chosen, len(states))
    rows, _, usage, arm, budget = judge(rules(flat), states, actions, limits)
    if arm != FAIR:
        raise PolicyError(_forbidden(flat, arm, int(states[arm]), int(actions[arm])))
    if budget != FAIR:
        raise PolicyError(
            f"spent {usage[budget]:.12g} of budget {quoted(flat.labels.budgets[budget])}, "
            f"over its limit of {limits[budget]:.12g}."
        )
    return rows


def _forbidden(flat: FlatModel, arm: int, state: int, action: int) -> str:
    index, name = flat.arm_types[arm], flat.arm_name(arm)
    names = flat.labels.actions[index]
    if not 0 <= action < len(names):
        return (
            f"chose action {action} for arm {quoted(name)}, "
            f"whose actions run from 0 to {len(names) - 1}."
        )
    where = place(name, names[action], flat.labels.states[index][state])
    return f"chose a forbidden action. {where} is not allowed."


@kernel
def judge(tables: Rules, states: Ints, actions: Ints, limits: Floats) -> Ruling:
    arm_offsets, first_row, row_actions, rewards, costs, (first, budgets, amounts) = tables
    rows, reward, usage = np.empty(len(states), np.int64), 0.0, np.empty(len(limits))
    for arm in range(len(states)):  # the row, if no earlier action is forbidden
        state = arm_offsets[arm] + states[arm]
        last = first_row[state + 1] - 1
        rows[arm] = min(first_row[state] + (actions[arm] & 0xFFFFFFFF), last)
    for arm in range(len(states)):
        if row_actions[np.uint64(rows[arm])] == actions[arm]:
            continue
        start, action, row = first_row[arm_offsets[arm] + states[arm]], actions[arm], rows[arm]
        while row >= start and row_actions[row] > action:
            row -= 1
        if row < start or row_actions[row] != action:
            return rows, reward, usage, arm, FAIR
        rows[arm] = row
    for row in rows:
        reward += rewards[np.uint64(row)]
    for budget in range(len(usage)):
        usage[budget] = 0.0
    for row in rows[: len(rows) if len(first) else 0]:
        for entry in range(first[row], first[row + 1]):
            usage[budgets[entry]] += amounts[entry]
    for start in range(0, 0 if len(first) else len(rows), STRIDE):
        for budget in range(len(usage)):
            usage[budget] += total_cost(costs, rows[start : start + STRIDE], budget)
    for budget in range(len(usage)):
        if usage[budget] > limits[budget] * (1 + 2 * TOLERANCE):  # policies add in another order
            return rows, reward, usage, FAIR, budget
    return rows, reward, usage, FAIR, FAIR
