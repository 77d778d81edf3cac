"""What can be scheduled in a run, and what each step reports."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import attrs
import numpy as np

from ..compiled.limits import budget_position
from ..compiled.naming import named_arms
from ..compiled.problem import Problem
from ..declare.built_labels import state_number
from ..errors import ModelError, SettingError
from ..support.arrays import Floats, Ints
from ..support.presentation.text import quoted, sentence, unknown
from ..support.settings import amount, whole_number

if TYPE_CHECKING:
    from ..acting.policy import Policy

OVERTIME, EXCESS = "overtime: ", "excess: "  # before a budget's name, in `Step.info`


class Step(NamedTuple):
    """One step of one replication. `t` counts from 0, warm-up included. Its arrays can be kept."""

    t: int
    replication: int
    states: Ints
    actions: Ints
    next_states: Ints
    reward: float  # per arm, less any overtime, with no discount or terminal value
    usage: Floats  # totals, in the declared order of the budgets
    limits: Floats  # for a budget that carries over, its balance
    info: Mapping[str, float]  # from `Policy.info`
    policy: Policy | None  # None when an outside agent acts
    regret: float | None = None  # per arm, undiscounted; None where `Result.regret` is the gap
    signal: Hashable = None  # its value, if the model has one


Observer: TypeAlias = Callable[[Step], object]


def _as_step(step: int) -> int:
    return whole_number(step, "An event's step", 0)


def _as_arms(arms: Iterable[int | str] | int | str | None) -> tuple[int | str, ...] | None:
    if arms is None:
        return None
    return (arms,) if isinstance(arms, str) or not isinstance(arms, Iterable) else tuple(arms)


@attrs.frozen
class SetBudget:
    """From `step` on, the budget's total is `limit`. What it has carried over is kept."""

    step: int = attrs.field(converter=_as_step)
    budget: str
    limit: float


@attrs.frozen
class SetStates:
    """At `step`, `arms` are put in `state`. Arms go by number or name; the default is all."""

    step: int = attrs.field(converter=_as_step)
    state: Hashable
    arms: tuple[int | str, ...] | None = attrs.field(default=None, converter=_as_arms)


Event: TypeAlias = SetBudget | SetStates


class Change(NamedTuple):
    """An event in the simulator's terms: `values` go to `positions` of the limits or states."""

    of_limits: bool
    positions: Ints
    values: Floats | Ints


Schedule: TypeAlias = Mapping[int, list[Change]]


def schedule(problem: Problem, events: Iterable[Event], length: int) -> Schedule:
    """The checked events by step, in their given order."""
    by_step = defaultdict(list)
    for event in events if isinstance(events, Iterable) else [events]:
        if not isinstance(event, SetBudget | SetStates):
            raise SettingError(f"An event is a SetBudget or a SetStates, not {quoted(event)}.")
        if event.step >= length:
            raise SettingError(f"An event is at step {event.step}, but the last is {length - 1}.")
        by_step[event.step].append(_change(problem, event))
    return dict(by_step)


def last_change(problem: Problem, schedule: Schedule) -> int:
    """The last step with an event or a new limit, or else 0."""
    changes = np.flatnonzero(np.diff(problem.totals, axis=0).any(axis=(1, 2))) + 1
    return max([len(problem.variants) - 1, *schedule, *changes[-1:].tolist()])


def _change(problem: Problem, event: Event) -> Change:
    if isinstance(event, SetBudget):
        position = budget_position(problem.names, event.budget)
        limit = amount(event.limit, f"Budget {quoted(event.budget)}: limit", ModelError)
        return Change(True, np.array([position]), np.array([limit]))
    arms = np.arange(problem.n_arms) if event.arms is None else _arm_numbers(problem, event.arms)
    _, first, member = np.unique(
        problem.flat.arm_types[arms], return_index=True, return_inverse=True
    )
    states = [state_number(problem.flat, arm, event.state) for arm in arms[first].tolist()]
    return Change(False, arms, np.array(states, np.int64)[member])


def _arm_numbers(problem: Problem, arms: tuple[int | str, ...]) -> Ints:
    named: dict[str, range] = {}
    if any(isinstance(arm, str) for arm in arms):
        named = {name: range(arm, arm + 1) for arm, name in enumerate(problem.flat.arm_names())}
        groups = named_arms(problem.flat.labels.groups, problem.flat.group_counts)
        named |= {str(name): members for name, members in groups}
    numbers: list[int] = []
    for arm in arms:
        if isinstance(arm, str):
            if arm not in named:
                raise ModelError(sentence(unknown("arm", arm, named)))
            numbers += named[arm]
        elif whole_number(arm, "An arm's number", 0) >= problem.n_arms:
            raise SettingError(f"There is no arm {arm}; they run from 0 to {problem.n_arms - 1}.")
        else:
            numbers.append(arm)
    return np.array(numbers, np.int64)
