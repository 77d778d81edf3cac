"""A variable that eases some limits, written as one more arm type so that any solver takes it.

The limits are first raised as far as could ever help. A *reserve* then takes all that room back
for as long as it is held, and earns less once it is released. Its released share is the easing,
so the LP minimises that while the real arms, which earn nothing, keep to what is left.
"""

from typing import Any

import attrs
import numpy as np

from ..compiled.flat import FlatModel
from ..compiled.labels import Labels
from ..support.arrays import Floats

_WORTH = np.array([-0.01, -1.01])  # held or released; not 0, since a duality gap is relative
_ROW_STATES = np.array([0, 0, 1])  # a held reserve is released or held, and a released one stays so
_ROW_ACTIONS = np.array([0, 1, 0])
_NEXT_STATES = np.array([1, 0, 1])


def with_reserve(flat: FlatModel, room: Floats, long_run: bool) -> FlatModel:
    """`flat` with no rewards, and a reserve that holds `room[budget]` in all.

    The reserve has as many arms as `flat`, so that its costs are of the size of theirs.
    """

    def appended(name: str, more: object) -> Any:
        array = getattr(flat, name)
        return np.concatenate([array, np.array(more, array.dtype)])

    labels, rewards = flat.labels, _WORTH[_ROW_STATES] * long_run
    return attrs.evolve(
        flat,
        first_state=appended("first_state", [flat.n_states + 2]),
        first_row=appended("first_row", flat.first_row[-1] + np.array([2, 3])),
        first_entry=appended("first_entry", flat.first_entry[-1] + np.array([1, 2, 3])),
        actions=appended("actions", _ROW_ACTIONS),
        rewards=np.append(np.zeros(len(flat.rewards)), rewards),
        costs=appended("costs", np.outer(_ROW_ACTIONS, room / flat.n_arms)),
        targets=appended("next_states", _NEXT_STATES),
        probabilities=appended("probabilities", np.ones(3)),
        group_types=appended("group_types", [flat.n_types]),
        group_counts=appended("group_counts", [flat.n_arms]),
        group_starts=appended("group_starts", [0]),
        terminal=None if long_run else np.append(np.zeros(flat.n_states), _WORTH),
        labels=Labels(
            [*labels.types, "reserve"],
            [*labels.states, ("held", "released")],
            [*labels.actions, ("release", "hold")],
            labels.budgets,
            [*labels.groups, "reserve"],
        ),
    )


def released(frequencies: Floats) -> float:
    """The share of the reserve that is no longer held, from the LP's [stage, row] frequencies."""
    return float(frequencies[-1, -3:] @ _NEXT_STATES)
