"""Spell out an arm's actions, given in any of their short forms, state by state."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..compiled.naming import place
from ..errors import ModelError
from ..support.presentation.text import quoted
from ..support.settings import is_number
from .short_forms import ByNext, Reader, SlipError, number_from


class Declared(Protocol):
    """An action as the user wrote it."""

    @property
    def name(self) -> Hashable: ...
    @property
    def to(self) -> Any: ...
    @property
    def reward(self) -> Any: ...
    @property
    def cost(self) -> Any: ...
    @property
    def only_in(self) -> Any: ...


class Row(NamedTuple):
    state: int
    action: int
    reward: float
    costs: tuple[tuple[str, float], ...]
    next_states: tuple[int, ...]
    probabilities: tuple[float, ...]


def tabulate(
    arm: Hashable, states: Sequence[Hashable], actions: Sequence[Declared]
) -> tuple[Row, ...]:
    """One row for each allowed (state, action), in that order."""
    reader = Reader(states)
    rows = []
    for position, action in enumerate(actions):
        try:
            allowed = reader.allowed(action.only_in)
            to, reward = reader.moves(action.to), reader.rewards(action.reward)
            costs = reader.costs(action.cost)
        except SlipError as slip:
            raise ModelError(f"Arm {quoted(arm)}, action {quoted(action.name)}: {slip}") from None
        for state in allowed:
            try:
                earned = reward(state)
                if not isinstance(earned, ByNext) and number_from(earned, "the reward") == -np.inf:
                    continue
                move = reader.distribution(to(state))
                if isinstance(earned, ByNext):
                    earned = reader.expected(earned, move, place(arm, action.name, state))
                    if earned == -np.inf:
                        continue
                used = tuple((name, number_from(cost(state), "a cost")) for name, cost in costs)
            except SlipError as slip:
                raise ModelError(f"{place(arm, action.name, state)}: {slip}") from None
            rows.append(Row(reader.index[state], position, float(earned), used, *move))
    return tuple(sorted(rows))


def terminal_values(
    arm: Hashable, states: Sequence[Hashable], given: Any
) -> tuple[float, ...] | None:
    """The value of each state, or None if all are 0."""
    if given is None or (is_number(given) and given == 0):
        return None
    where = f"Arm {quoted(arm)}"
    try:
        value, values = Reader(states).values(given, "terminal", "Add it."), []
        for state in states:
            where = f"Arm {quoted(arm)}, state {quoted(state)}"
            values.append(number_from(value(state), "the terminal value"))
    except SlipError as slip:
        raise ModelError(f"{where}: {slip}") from None
    return tuple(values) if any(values) else None
