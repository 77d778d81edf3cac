"""A variable that eases some limits, written as one more arm type so that any solver takes it.

The limits are first raised as far as could ever help. A *reserve* then takes all that room back
if it is held, and earns less if it is released. That is settled at the first step, so it cannot
wait to see the signal. Its released share is the easing, so the LP minimises that while the real
arms, which earn nothing, keep to what is left.
"""

from typing import Any

import attrs
import numpy as np

from ..compiled.answers import Certified
from ..compiled.flat import FlatModel
from ..compiled.problem import Problem
from ..compiled.variants import Varied
from ..support.arrays import Floats
from . import Reduction

_STATES = "undecided", "released", "held"
_WORTH = np.array([-1.01, -1.01, -0.01])  # not 0, since a duality gap is relative
_ROW_STATES = np.array([0, 0, 1, 2])
_HOLDS = np.array([0, 1, 0, 1])  # each row's action


class Reserve(Reduction):
    """For a standard form. After `invert`, `released` is the least share of `room` that will do."""

    def __init__(self, room: Floats) -> None:
        self._room, self.released = room, 1.0

    def apply(self, problem: Problem) -> Problem:
        flat = _with_reserve(problem.flat, self._room, long_run=not problem.graph.n_single)
        roomy = Problem(flat, problem.graph, problem.constraints)
        return roomy.with_node_limits(problem.stage_limits + self._room)

    def invert(self, optimum: Certified) -> Certified:
        arms, reserve = np.split(optimum.frequencies, [-len(_HOLDS)], axis=1)
        self.released = float(reserve[0] @ (1 - _HOLDS))
        return optimum._replace(frequencies=arms)


def _with_reserve(flat: FlatModel, room: Floats, long_run: bool) -> FlatModel:
    """A standard form's `flat` with no rewards, and a reserve that holds `room[budget]` in all.

    The reserve has as many arms as `flat`, so that its costs are of the size of theirs.
    """

    def appended(array: Any, more: object, axis: int = 0) -> Any:
        more = np.array(more, array.dtype)
        return np.concatenate([array, np.broadcast_to(more, array.shape[:axis] + more.shape)], axis)

    labels, data, rows = flat.labels, Varied.of(flat), flat.first_row[-1]
    forbidden = np.where(np.isinf(data.rewards), -np.inf, 0)
    varied = Varied(
        appended(forbidden, _WORTH[_ROW_STATES] * long_run, 1),
        appended(data.costs, np.outer(_HOLDS, room / flat.n_arms), 1),
        appended(data.probabilities, np.ones(4), 1),
    )
    shape = attrs.evolve(
        flat,
        first_state=appended(flat.first_state, [flat.n_states + 3]),
        first_row=appended(flat.first_row, rows + np.array([2, 3, 4])),
        first_entry=appended(flat.first_entry, flat.first_entry[-1] + np.arange(1, 5)),
        actions=appended(flat.actions, _HOLDS),
        targets=appended(flat.next_states, 1 + _HOLDS),
        group_types=appended(flat.group_types, [flat.n_types]),
        group_counts=appended(flat.group_counts, [flat.n_arms]),
        group_starts=appended(flat.group_starts, [0]),
        terminal=None if long_run else np.append(np.zeros(flat.n_states), _WORTH),
        defaults=appended(flat._defaults, rows + np.array([0, 2, 3]), 1),
        labels=attrs.evolve(
            labels,
            types=[*labels.types, "reserve"],
            states=[*labels.states, _STATES],
            actions=[*labels.actions, ("release", "hold")],
            groups=[*labels.groups, "reserve"],
        ),
    )
    return varied.into(shape)
