"""The `transitions` table: it declares the types, their states, and the actions allowed in each."""

from typing import NamedTuple

import numpy as np

from ..compiled.checks import beyond_rounding
from ..compiled.rare import NEGLIGIBLE
from ..files.numbers import numbers
from ..files.table import Column, Table
from ..support.arrays import Floats, Ints, first_rows, joint_codes
from ..support.presentation.text import quoted, unknown
from .timing import Timing


class Dynamics(NamedTuple):
    """Types, states and rows are numbered in order of first appearance."""

    types: list[str]
    states: Column  # [state]
    state_types: Ints  # [state]
    actions: Column  # [row]
    row_states: Ints  # [row]
    row_lines: Ints  # [row] its first line of the table
    rows: Ints  # [line]
    next_states: Ints  # [line]
    probabilities: Floats  # [line]

    def find_states(self, types: Ints, states: Column) -> Ints:
        """The state with each type and label, or -1."""
        codes = joint_codes(
            np.append(self.state_types, types),
            np.append(self.states.codes, states.among(self.states.labels)),
        )[len(self.state_types) :]
        return np.where(codes < len(self.state_types), codes, -1)

    def states_of(self, index: int) -> list[str]:
        return list(map(self.states.at, np.flatnonzero(self.state_types == index).tolist()))


def read_dynamics(table: Table, timing: Timing) -> Dynamics:
    types, states, actions, nexts = map(table.labels, ("type", "state", "action", "next_state"))
    chances = numbers(table, "probability")
    table.flag(chances < -NEGLIGIBLE, "probability", lambda line: f"{chances[line]:g} is negative.")
    line_states = joint_codes(types.codes, states.codes)
    rows = joint_codes(line_states, actions.codes)
    state_lines, row_lines = first_rows(line_states), first_rows(rows)
    found = Dynamics(
        types=types.labels,
        states=Column(states.codes[state_lines], states.labels),
        state_types=types.codes[state_lines],
        actions=Column(actions.codes[row_lines], actions.labels),
        row_states=line_states[row_lines],
        row_lines=row_lines,
        rows=rows,
        next_states=rows,
        probabilities=chances,
    )
    next_states = found.find_states(types.codes, nexts)

    def no_way_on(line: int) -> str:
        hint = unknown("state", nexts.at(line), found.states_of(types.codes[line]))
        return f"type {quoted(types.at(line))} has no rows from here: {hint}"

    def move(line: int) -> str:
        named = zip(("type", "action", "state"), (types, actions, states), strict=True)
        return ", ".join(f"{kind} {quoted(column.at(line))}" for kind, column in named)

    table.flag((next_states < 0) & ~nexts.blank(), "next_state", no_way_on)
    timed = timing.apart(rows)
    table.flag_repeats(
        timed * len(nexts.labels) + nexts.codes,
        "next_state",
        lambda line: f"{move(line)}: the move to {quoted(nexts.at(line))}",
    )
    sums, wrong = np.bincount(timed, chances), np.zeros(len(table), bool)
    wrong[row_lines if timed is rows else first_rows(timed)] = beyond_rounding(sums.astype(float))
    table.flag(
        wrong,
        "probability",
        lambda line: f"{move(line)}: probabilities sum to {sums[timed[line]]:g}, not 1.",
    )
    return found._replace(next_states=next_states)
