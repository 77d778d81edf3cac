"""What the functions from `Arm` to `Arm` share: reading one arm's rows, and making another."""

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from ..errors import ModelError
from ..support.presentation.text import quoted, unknown
from ..support.settings import whole_number
from .dsl import Action, Arm
from .from_arms import CompiledArms, compile_arms
from .varying import Varying, When

_FIELDS = "to", "reward", "cost", "only_in"


class Outcome(NamedTuple):
    """What one action does in one state."""

    to: Mapping[Hashable, float]
    reward: float
    cost: Mapping[str, float]


Outcomes: TypeAlias = Sequence[Mapping[Hashable, Outcome]]  # by action: the states that allow it


def checked(arm: Arm, builder: str, overtime: bool = True) -> Arm:
    """`arm` as a model would hold it, so that a slip is named in the user's own states."""
    if not isinstance(arm, Arm):
        raise ModelError(f"{builder} takes one Arm, not {quoted(arm)[:100]}.")
    if arm._varying:  # It is checked once a model says what its data are.
        return arm
    budgets = dict.fromkeys(name for row in arm._rows for name, _ in row.costs)
    return CompiledArms(compile_arms([arm], tuple(budgets), overtime=overtime))[0]


def action_numbers(arm: Arm, given: Any, argument: str) -> list[int]:
    """`given` is the name of one of the arm's actions, or several."""
    where, names = f"Arm {quoted(arm.name)}, {argument}", [action.name for action in arm.actions]
    single = isinstance(given, str) or not isinstance(given, Iterable)
    listed = [given] if single or (isinstance(given, tuple) and given in names) else list(given)
    if not listed:
        raise ModelError(f"{where}: name at least one action.")
    for name in listed:
        if name not in names:
            raise ModelError(f"{where}: {unknown('action', name, names)}")
    return sorted(set(map(names.index, listed)))


def steps_by_action(arm: Arm, given: Any, what: str, least: int) -> dict[int, int]:
    """From a mapping of the names of some actions to whole numbers."""
    where = f"Arm {quoted(arm.name)}"
    if not isinstance(given, Mapping):
        raise ModelError(f"{where}: give the {what} by action, as in {{'overhaul': 3}}.")
    return {
        action_numbers(arm, [name], what)[0]: whole_number(
            steps, f"{where}: the {what} of {quoted(name)}", least, ModelError
        )
        for name, steps in given.items()
    }


def rebuilt(
    arm: Arm,
    states: Sequence[Hashable],
    outcomes_of: Callable[[Arm, When | None], Outcomes],
    start: Mapping[Hashable, int],
    terminal: Sequence[float],
) -> Arm:
    """`arm` on new states. `outcomes_of` is given the arm as it is at each step that differs."""

    def built(when: When) -> list[Action]:
        varies = bool(arm._varying)
        outcomes = outcomes_of(
            checked(arm._at(when), "rebuilt") if varies else arm, when if varies else None
        )
        return list(map(_action, names, outcomes))

    names = [action.name for action in arm.actions]
    actions = following(arm._varying, names, built)
    return Arm(arm.name, states, actions, arm.count, start, terminal, arm.group)


def following(
    parts: Sequence[Varying], names: Sequence[Hashable], built: Callable[[When], list[Action]]
) -> list[Action]:
    """The actions that are `built` afresh whenever any of `parts` changes."""
    if not parts:
        return built(When(0, None))
    at = functools.lru_cache(1)(built)

    def varying(place: int, field: str) -> Any:
        return Varying.like(parts, lambda when: getattr(at(when)[place], field))

    return [Action(name, *(varying(k, field) for field in _FIELDS)) for k, name in enumerate(names)]


def _action(name: Hashable, own: Mapping[Hashable, Outcome]) -> Action:
    budgets = dict.fromkeys(budget for outcome in own.values() for budget in outcome.cost)
    return Action(
        name,
        to={state: outcome.to for state, outcome in own.items()},
        reward={state: outcome.reward for state, outcome in own.items()},
        cost={b: {state: each.cost.get(b, 0.0) for state, each in own.items()} for b in budgets},
        only_in=own.__contains__,
    )


def starts_of(arm: Arm) -> dict[Hashable, int]:
    return {arm.states[state]: count for state, count in arm._starts}


def terminal_of(arm: Arm) -> Sequence[float]:
    return arm._terminal or [0.0] * len(arm.states)
