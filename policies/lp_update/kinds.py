"""The model with identical types merged, if that leaves only a few."""

from typing import NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Ints, offsets, spread

_FEW = 50


class Kinds(NamedTuple):
    few: bool
    offsets: Ints  # [arm] add to its state, to get the merged state
    states: Ints  # [merged state] the state that stands for it
    rows: Ints  # [merged row] likewise
    first_row: Ints  # [merged state + 1]


def kinds_of(flat: wm.FlatModel) -> Kinds:
    seen: dict[tuple[bytes, ...], int] = {}
    first_alike = np.arange(flat.n_types)
    for index in range(flat.n_types):
        block = flat.block(index, index + 1)
        by_row = flat.actions[block.rows], flat.rewards[block.rows], flat.costs[block.rows]
        by_entry = flat.next_states[block.entries], flat.probabilities[block.entries]
        parts = (
            block.first_row,
            block.first_entry,
            flat.end_values[block.states],
            *by_row,
            *by_entry,
        )
        first_alike[index] = seen.setdefault(tuple(part.tobytes() for part in parts), index)
        if len(seen) > _FEW:
            first_alike = np.arange(flat.n_types)
            break
    kept = first_alike == np.arange(flat.n_types)
    states = np.flatnonzero(spread(kept, flat.first_state))
    return Kinds(
        few=len(seen) <= _FEW,
        offsets=offsets(kept * np.diff(flat.first_state))[first_alike[flat.arm_types]],
        states=states,
        rows=np.flatnonzero(spread(kept, flat.first_row[flat.first_state])),
        first_row=offsets(np.diff(flat.first_row)[states]),
    )
