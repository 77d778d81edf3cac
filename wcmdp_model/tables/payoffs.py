"""The `actions` table: rewards and costs, where a blank type or state means all.

The row that names more wins. Two that name equally much must agree. A reward of -inf
forbids the action.
"""

from typing import NamedTuple

import numpy as np

from ..files.numbers import numbers, reads_as_number
from ..files.table import Table
from ..support.arrays import Bools, Floats, Ints, joint_codes
from ..support.presentation.text import quoted, unknown
from .columns import meant_by, spare_columns, warn_of_spare_columns
from .dynamics import Dynamics
from .schema import COLUMNS, cost_header
from .timing import Timing

_ALL = -2
_OWN_COLUMNS = COLUMNS["actions"]


class Payoffs(NamedTuple):
    values: Floats  # [row, 1 + budget]
    uses: Floats  # [row, side constraint]; NaN where the action is forbidden
    actions: list[tuple[str, ...]]  # [type], in the order in which the table first names them


class Moment(NamedTuple):
    """One step and value of the signal."""

    timing: Timing  # of the table's lines
    step: int
    value: int
    possible: Bools  # [row]: whether the transitions have it then
    varies: bool  # whether there are other moments


def read_payoffs(
    table: Table,
    found: Dynamics,
    budgets: list[str],
    transitions: Table,
    moment: Moment,
    uses: list[str],
) -> Payoffs:
    types, states = table.labels("type", required=False), table.labels("state", required=False)
    actions, values = table.labels("action"), _values(table, budgets)
    values = np.column_stack([values, *(numbers(table, header, blank=0) for header in uses)])
    stated = ~np.isnan(values[:, 0])  # a row with no figures only declares an action
    keys = [
        np.where(types.blank(), _ALL, types.among(found.types)),
        np.where(states.blank(), _ALL, states.among(found.states.labels)),
        actions.among(found.actions.labels),
    ]
    for name, column, key, known in (
        ("type", types, keys[0], found.types),
        ("state", states, keys[1], found.states.labels),
        ("action", actions, np.where(stated, keys[2], 0), found.actions.labels),
    ):
        table.flag(key == -1, name, lambda r, n=name, c=column, k=known: unknown(n, c.at(r), k))  # type: ignore[misc]
    subjects, timing = joint_codes(types.codes, states.codes, actions.codes), moment.timing
    table.flag_repeats(
        timing.apart(subjects),
        "action",
        lambda row: f"{quoted(actions.at(row))}, for this type and state,",
    )
    table.problems.raise_any()

    row_types, row_states = (
        found.state_types[found.row_states],
        found.states.codes[found.row_states],
    )
    everything = np.full(len(row_types), _ALL)

    def match(of_type: Ints, of_state: Ints, among: Bools) -> Ints:
        pairs = zip(keys, (of_type, of_state, found.actions.codes), strict=True)
        codes = joint_codes(*(np.append(own, wanted) - _ALL for own, wanted in pairs))
        lines = np.full(len(codes), -1)
        lines[codes[: len(table)][among]] = np.flatnonzero(among)
        return lines[codes[len(table) :]]

    def row_name(row: int) -> str:
        return (
            f"type {quoted(found.types[row_types[row]])}, action {quoted(found.actions.at(row))}, "
            f"state {quoted(found.states.at(found.row_states[row]))}"
        )

    def best_lines(among: Bools) -> Ints:
        exact, by_type = match(row_types, row_states, among), match(row_types, everything, among)
        by_state, general = (
            match(everything, row_states, among),
            match(everything, everything, among),
        )
        clash = (exact < 0) & (by_type >= 0) & (by_state >= 0)
        table.problems.add_each(
            np.flatnonzero(clash & (values[by_type] != values[by_state]).any(axis=1)),
            lambda row: (
                f"{table.place(by_type[row])} and row {table.rows[by_state[row]]} disagree "
                f"on {row_name(row)}. Add a row that names both the type and the state."
            ),
        )
        choices = [exact, by_type, by_state, general]
        return np.select([choice >= 0 for choice in choices], choices, -1)

    lines = best_lines(stated & ~timing.stated)
    if timing.stated.any():
        timed = best_lines(
            stated & timing.stated & timing.applying(subjects, moment.step, moment.value)
        )
        lines = np.where(timed >= 0, timed, lines)
    table.problems.add_each(
        np.flatnonzero((lines < 0) & moment.possible),
        lambda row: (
            f"{transitions.place(found.row_lines[row], 'action')}: {table.source} gives "
            f"no reward for {row_name(row)}."
        ),
    )
    unused = np.isfinite(values[:, 0]) & (keys[0] != _ALL) & (keys[1] != _ALL)
    exact = match(row_types, row_states, stated)
    unused &= ~np.isin(subjects, subjects[exact[exact >= 0]])
    table.flag(
        unused, "action", lambda _: f"{transitions.source} has no rows for this action here."
    )

    # A row for all types names an action only for those that have it.
    naming = lines
    if moment.varies:  # The order is the same at every step.
        firsts = np.full(len(found.actions.labels) + 1, len(table) - 1)
        np.minimum.at(firsts, keys[2], np.arange(len(table)))
        naming = firsts[found.actions.codes]
    covered = np.unique(
        np.column_stack([np.append(row_types, keys[0]), np.append(naming, np.arange(len(table)))]),
        axis=0,
    )
    ordered: list[dict[str, None]] = [{} for _ in found.types]
    for index, line in covered[(covered >= 0).all(axis=1)].tolist():
        ordered[index][actions.at(line)] = None
    by_row = values[lines]
    by_row[~moment.possible, 0] = -np.inf
    by_row, used = np.hsplit(by_row, [1 + len(budgets)])
    used = np.where(np.isfinite(by_row[:, :1]), used, np.nan)
    return Payoffs(by_row, used, [tuple(names) for names in ordered])


def cost_columns(table: Table, budgets: list[str]) -> list[str]:
    """Beside a column 'step' or 'signal', a budget of that name has the column 'cost:name'."""
    marked = (name in _OWN_COLUMNS and f"cost:{name}" in table.headers for name in budgets)
    return [f"cost:{b}" if own else cost_header(b) for b, own in zip(budgets, marked, strict=True)]


def check_columns(table: Table, budgets: list[str], uses: list[str]) -> None:
    """A spare column of numbers is refused as a misspelt budget. Any other gives a warning."""
    known = [*_OWN_COLUMNS, *cost_columns(table, budgets), *uses]
    spare = spare_columns(table, known)
    numeric = [table.headers[p] for p in spare if any(map(reads_as_number, table.cells[p][:1000]))]
    for header in numeric:
        meant = meant_by(header, [name for name in _OWN_COLUMNS if table.find(name) is None])
        cause = unknown("budget", header, budgets)
        if header.startswith("use:"):
            cause = f"no side_constraints table names {quoted(header[4:])}. Add it, or drop this."
        elif meant:
            cause = f"it is not a budget. Did you mean {quoted(meant)}?"
        table.problems.add(f"{table.source}, column {quoted(header)}: {cause}")
    if not numeric:
        warn_of_spare_columns(table, known)


def _values(table: Table, budgets: list[str]) -> Floats:
    """[line, 1 + budget]. An empty cost is 0, and an empty reward is NaN."""
    headers = cost_columns(table, budgets)
    for header in headers:
        if table.find(header) is None:
            table.problems.add(f"{table.source}: no column for the budget {quoted(header)}.")
    costs = [numbers(table, header, blank=0) for header in headers]
    for header, cost in zip(headers, costs, strict=True):
        table.flag(cost < 0, header, lambda _: "a cost cannot be negative.")
    values = np.column_stack([numbers(table, "reward", blank=np.nan, minus_infinity=True), *costs])
    empty = table.labels("reward", required=False).blank()
    table.flag(empty & values[:, 1:].any(axis=1), "reward", lambda _: "the cell is empty.")
    return values
