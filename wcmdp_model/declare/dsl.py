"""`Action` and `Arm`: what a user declares."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sized
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..errors import ModelError
from ..support.memory import require_memory
from ..support.presentation.display import MOST_ROWS, View, Viewable, number
from ..support.presentation.text import counted, first_repeat, quoted, unknown
from ..support.settings import whole_number
from .tabulate import Row, tabulate, terminal_values
from .varying import Varying, When, settled

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen
class Action:
    """Something that can be done to an arm.

    `to`, `reward` and each cost take one value for all states, a mapping by state, or a
    function of the state. One value of `to` is a state or a mapping of states to probabilities;
    `to` also takes a [state, next] matrix. `cost` maps budget names to amounts. `only_in` lists
    the states that allow the action, or is a test of the state.

    A reward of -inf forbids the action in that state. A reward may depend on the next state too:
    give a [state, next] matrix, a mapping of mappings, or a function that needs two arguments.
    `to`, `reward`, a cost and `only_in` may each be `by_signal` or `by_step`.

    Args:
        name: Any hashable label, such as 'repair'.
    """

    name: Hashable
    to: Any = attrs.field(hash=False)
    reward: Any = attrs.field(default=0.0, hash=False)
    cost: Mapping[str, Any] = attrs.field(factory=dict, hash=False)
    only_in: Any = attrs.field(default=None, hash=False)

    @property
    def _varying(self) -> list[Varying]:
        costs = self.cost.values() if isinstance(self.cost, Mapping) else [self.cost]
        parts = self.to, self.reward, self.only_in, *costs
        return [part for part in parts if isinstance(part, Varying)]

    def _at(self, when: When, arm: Hashable) -> Action:
        try:
            to, reward, cost, only_in = (
                settled(part, when) for part in (self.to, self.reward, self.cost, self.only_in)
            )
            if isinstance(cost, Mapping):
                cost = {budget: settled(own, when) for budget, own in cost.items()}
        except ModelError as error:
            if str(error).startswith("Arm "):
                raise
            raise ModelError(f"Arm {quoted(arm)}, action {quoted(self.name)}: {error}") from None
        if isinstance(self.only_in, Varying) and isinstance(only_in, bool | np.bool_):
            only_in = None if only_in else []
        return Action(self.name, to, reward, cost, only_in)


def _as_tuple(items: Any, arm: Any, field: Any) -> tuple[Any, ...]:
    where = f"Arm {quoted(arm.name)}"
    if isinstance(items, str | set | frozenset) or not isinstance(items, Iterable):
        raise ModelError(f"{where}: {field.name} must be an ordered list, not {quoted(items)}.")
    if isinstance(items, Sized):
        require_memory(500 * len(items), f"{where}, with {len(items):,} {field.name},")
    listed = tuple(items)
    if not listed:
        raise ModelError(f"{where}: the list of {field.name} is empty.")
    return listed


def _as_count(count: Any, arm: Any) -> int:
    return whole_number(count, f"Arm {quoted(arm.name)}: count", 1, ModelError)


_TUPLE = attrs.Converter(_as_tuple, takes_self=True, takes_field=True)
_COUNT = attrs.Converter(_as_count, takes_self=True)


@attrs.frozen(repr=False)
class Arm(Viewable):
    """A thing that changes at random, or `count` things that follow the same law.

    States are any hashable labels. Arms begin in `start`, by default the first state; a mapping
    gives the number that begin in each. `terminal` is the value of each state when a horizon
    ends, and is written like a reward. `group` is a label, such as a district, by which budgets
    and targets may name the arm.

    Args:
        states: The states, in order.
        actions: A list of `Action` objects. Every state must allow one that costs nothing.
    """

    name: Hashable
    states: tuple[Hashable, ...] = attrs.field(converter=_TUPLE)  # type: ignore[misc]
    actions: tuple[Action, ...] = attrs.field(converter=_TUPLE, eq=False)  # type: ignore[misc]
    count: int = attrs.field(default=1, converter=_COUNT)  # type: ignore[misc]
    start: Hashable | Mapping[Any, int] = attrs.field(default=None, hash=False, eq=False)
    terminal: Any = attrs.field(default=0, eq=False)
    group: Hashable = None
    _varying: tuple[Varying, ...] = attrs.field(init=False)
    _rows: tuple[Row, ...] = attrs.field(init=False)  # none if its data vary
    _starts: tuple[tuple[int, int], ...] = attrs.field(init=False)  # (state, arms)
    _terminal: tuple[float, ...] | None = attrs.field(init=False)

    @_varying.default
    def _varying_parts(self) -> tuple[Varying, ...]:
        for action in self.actions:
            if not isinstance(action, Action):
                raise ModelError(f"Arm {quoted(self.name)}: {quoted(action)} is not an Action.")
        return tuple(part for action in self.actions for part in action._varying)

    @_rows.default
    def _tabulated(self) -> tuple[Row, ...]:
        where = f"Arm {quoted(self.name)}"
        for kind, labels in ("state", self.states), ("action", [a.name for a in self.actions]):
            _check_labels(where, kind, labels)
        return () if self._varying else tabulate(self.name, self.states, self.actions)

    @_starts.default
    def _start_groups(self) -> tuple[tuple[int, int], ...]:
        if self.start is None:
            return ((0, self.count),)
        where = f"Arm {quoted(self.name)}"
        given: Any = self.start if hasattr(self.start, "items") else None
        groups = []
        for state, arms in [(self.start, self.count)] if given is None else given.items():
            if not isinstance(state, Hashable) or state not in self.states:
                raise ModelError(f"{where}: {unknown('start state', state, self.states)}")
            what = f"{where}: the number of arms that start in {quoted(state)}"
            groups.append((self.states.index(state), whole_number(arms, what, 0, ModelError)))
        if (total := sum(arms for _, arms in groups)) != self.count:
            raise ModelError(
                f"{where}: start places {counted(total, 'arm')}, but count is {self.count:,}. "
                "Make them agree."
            )
        return tuple(group for group in groups if group[1])

    @_terminal.default
    def _terminal_values(self) -> tuple[float, ...] | None:
        return terminal_values(self.name, self.states, self.terminal)

    def _at(self, when: When) -> Arm:
        """The arm as it is at one step and value of the signal."""
        if not self._varying:
            return self
        return attrs.evolve(self, actions=[action._at(when, self.name) for action in self.actions])

    def __repr__(self) -> str:
        sizes = f"{counted(len(self.states), 'state')}, {counted(len(self.actions), 'action')}"
        return f"<Arm {quoted(self.name)}: {sizes}, count {self.count:,}>"

    def _view(self) -> View:
        def pairs(items: Iterable[tuple[Hashable, float]]) -> str:
            texts = [f"{label}: {number(value, 4)}" for label, value in items]
            return ", ".join(texts[:5] + ["..."] * (len(texts) > 5))

        rows = [
            (
                self.states[row.state],
                self.actions[row.action].name,
                pairs(
                    zip((self.states[t] for t in row.next_states), row.probabilities, strict=True)
                ),
                pairs(row.costs),
                number(row.reward),
            )
            for row in self._rows[:MOST_ROWS]
        ]
        hidden = len(self._rows) - len(rows)
        notes = [f"... and {counted(hidden, 'more row')}"] if hidden else []
        notes += ["Its data vary by step or by signal."] * bool(self._varying)
        return View(repr(self)[1:-1], ("state", "action", "to", "cost", "reward"), rows, notes, 4)


def _check_labels(where: str, kind: str, labels: Any) -> None:
    try:
        distinct = set(labels)
    except TypeError as error:
        raise ModelError(f"{where}: every {kind} label must be hashable ({error}).") from None
    repeat = first_repeat(labels)
    if repeat is None and len(distinct) < len(labels):
        repeat = next(label for label in labels if labels.count(label) > 1)
    if repeat is not None:
        raise ModelError(f"{where}: duplicate {kind} {quoted(repeat)}.")


def arms_from(
    factory: Callable[..., Arm], rows: Iterable[Mapping[str, Any]] | pd.DataFrame
) -> list[Arm]:
    """Call `factory` once for each dict or DataFrame row, with its columns as keywords.

    Args:
        rows: Dicts, or a DataFrame. Each row holds the factory's keyword arguments.
    """
    records: Any = rows.to_dict("records") if hasattr(rows, "to_dict") else rows
    arms = []
    for index, record in enumerate(records):
        try:
            arm = factory(**record)
        except TypeError:
            _check_call(factory, record, index)
            raise
        if not isinstance(arm, Arm):
            raise ModelError(f"Row {index}: the factory returned {quoted(arm)}, not an Arm.")
        arms.append(arm)
    return arms


def _check_call(factory: Callable[..., Arm], record: Any, index: int) -> None:
    try:
        inspect.signature(factory).bind(**record)
    except TypeError as error:
        raise ModelError(f"Row {index} does not fit the arm factory: {error}.") from None
