"""What the functions from `Arm` to `Arm` share: reading one arm's rows, and making another."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..errors import ModelError
from ..support.presentation.text import quoted, unknown
from .dsl import Action, Arm
from .from_arms import CompiledArms, compile_arms


class Outcome(NamedTuple):
    """What one action does in one state."""

    to: Mapping[Hashable, float]
    reward: float
    cost: Mapping[str, float]


def checked(arm: Arm, builder: str) -> Arm:
    """`arm` as a model would hold it, so that a slip is named in the user's own states."""
    if not isinstance(arm, Arm):
        raise ModelError(f"{builder} takes one Arm, not {quoted(arm)[:100]}.")
    budgets = dict.fromkeys(name for row in arm._rows for name, _ in row.costs)
    return CompiledArms(compile_arms([arm], tuple(budgets)))[0]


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


def rebuilt(
    arm: Arm,
    states: Sequence[Hashable],
    outcomes: Sequence[Mapping[Hashable, Outcome]],
    start: Mapping[Hashable, int],
    terminal: Sequence[float],
) -> Arm:
    """`arm` on new states. `outcomes` has, for each action, the states that allow it."""
    actions = [
        Action(
            action.name,
            to={state: outcome.to for state, outcome in own.items()},
            reward={state: outcome.reward for state, outcome in own.items()},
            cost={
                budget: {state: outcome.cost[budget] for state, outcome in own.items()}
                for budget in action.cost
            },
            only_in=own.__contains__,
        )
        for action, own in zip(arm.actions, outcomes, strict=True)
    ]
    return Arm(arm.name, states, actions, arm.count, start, terminal)
