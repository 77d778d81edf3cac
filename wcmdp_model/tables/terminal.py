"""The `terminal` table: what each state is worth when the horizon ends.

A blank type means every type that has the state, and a row that names the type wins over that.
A state with no row is worth 0.
"""

import numpy as np

from ..declare.built_labels import unknown_label
from ..files.numbers import numbers
from ..files.table import Table
from ..support.arrays import Floats, joint_codes
from ..support.presentation.text import quoted, unknown
from .dynamics import Dynamics


def read_terminal(table: Table, found: Dynamics) -> Floats:
    """A value for each of the states in `found`."""
    types, states = table.labels("type", required=False), table.labels("state")
    values, general, indices = numbers(table, "value"), types.blank(), types.among(found.types)
    labels, exact = states.among(found.states.labels), found.find_states(indices, states)

    def no_such_state(row: int) -> str:
        known = found.states.labels if general[row] else found.states_of(indices[row])
        return unknown_label("state", states.at(row), known)

    table.flag(
        (indices < 0) & ~general, "type", lambda r: unknown("type", types.at(r), found.types)
    )
    missing = np.where(general, labels < 0, (exact < 0) & (indices >= 0))
    table.flag(missing & ~states.blank(), "state", no_such_state)
    table.flag_repeats(
        joint_codes(types.codes, states.codes),
        "state",
        lambda row: f"{quoted(states.at(row))}, for this type,",
    )
    by_label = np.zeros(len(found.states.labels))
    by_label[labels[general & ~missing]] = values[general & ~missing]
    terminal = by_label[found.states.codes]
    terminal[exact[exact >= 0]] = values[exact >= 0]
    return terminal
