"""`resting`: an arm that must be left alone for a while after some actions."""

from collections.abc import Hashable, Iterable, Mapping

from ..errors import ModelError
from ..support.memory import require_memory
from ..support.presentation.text import counted, quoted
from ..support.settings import whole_number
from .built_labels import is_resting, is_running, resting_label
from .dsl import Arm
from .tabulate import Row
from .wrapping import (
    Outcome,
    Outcomes,
    action_numbers,
    checked,
    rebuilt,
    starts_of,
    steps_by_action,
    terminal_of,
)


def resting(
    arm: Arm,
    steps: int | Mapping[Hashable, int],
    after: Iterable[Hashable] | Hashable | None = None,
) -> Arm:
    """An arm that may only idle for `steps` steps after those actions, by default any other.

    `steps` may instead map actions to their own rests. The states of `arm` stay, for an arm that is
    free to act, and arms start in them. The state 'lapsed (rest 2)' must idle in this step and the
    next. A target on 'lapsed' counts both.
    """
    arm = checked(arm, "resting")
    where = f"Arm {quoted(arm.name)}"
    if isinstance(steps, Mapping):
        if after is not None:
            raise ModelError(f"{where}: a mapping of rests names the actions, so leave out after.")
        rests = steps_by_action(arm, steps, "rest", 0)
    else:
        count = whole_number(steps, f"{where}: the steps of rest", 0, ModelError)
        named = range(len(arm.actions)) if after is None else action_numbers(arm, after, "after")
        rests = dict.fromkeys(named, count)
    if any(map(is_resting, arm.states)):
        raise ModelError(f"{where} already rests. Call resting once, with every action in after.")
    longest = max(rests.values(), default=0)
    size = sum(len(row.next_states) for row in arm._rows) or len(arm.states)
    require_memory(500 * size * (longest + 1), f"{where}, with {counted(longest, 'step')} of rest,")
    by_name = isinstance(steps, Mapping) or after is not None
    pairs = [
        (place, left)
        for left in range(longest + 1)
        for place, state in enumerate(arm.states)
        if not (left and is_running(state))
    ]
    return rebuilt(
        arm,
        [resting_label(arm.states[place], left) for place, left in pairs],
        lambda plain, _: _outcomes(plain, rests, by_name),
        starts_of(arm),
        [terminal_of(arm)[place] for place, _ in pairs],
    )


def _outcomes(arm: Arm, rests: Mapping[int, int], by_name: bool) -> Outcomes:
    """A rest begins once a job that lasts has ended."""

    def outcome(row: Row, left: int) -> Outcome:
        nexts = (arm.states[target] for target in row.next_states)
        labels = (resting_label(state, left * (not is_running(state))) for state in nexts)
        return Outcome(
            dict(zip(labels, row.probabilities, strict=True)), row.reward, dict(row.costs)
        )

    idle: dict[int, tuple[float, Row]] = {}
    for row in arm._rows:
        cost = sum(amount for _, amount in row.costs)
        if not is_running(arm.states[row.state]) and cost < idle.get(row.state, (float("inf"),))[0]:
            idle[row.state] = cost, row
    outcomes: list[dict[Hashable, Outcome]] = [{} for _ in arm.actions]
    for row in arm._rows:
        state, own = arm.states[row.state], outcomes[row.action]
        if row.state not in idle or row is not idle[row.state][1]:
            own[state] = outcome(row, rests.get(row.action, 0))
            continue
        if by_name and row.action in rests:
            raise ModelError(
                f"Arm {quoted(arm.name)}, after: {quoted(arm.actions[row.action].name)} is the "
                f"idle action in state {quoted(state)}, so it is how the arm rests. Leave it out, "
                "or list another free action before it."
            )
        for left in range(max(rests.values(), default=0) + 1):
            own[resting_label(state, left)] = outcome(row, max(left - 1, 0))
    return outcomes
