"""`resting`: an arm that must be left alone for a while after some actions."""

from collections.abc import Hashable, Iterable

from ..errors import ModelError
from ..support.memory import require_memory
from ..support.presentation.text import counted, quoted
from ..support.settings import whole_number
from .built_labels import is_resting, resting_label
from .dsl import Arm
from .tabulate import Row
from .wrapping import Outcome, action_numbers, checked, rebuilt


def resting(arm: Arm, steps: int, after: Iterable[Hashable] | Hashable | None = None) -> Arm:
    """An arm that may only idle for `steps` steps after those actions, by default any other.

    The states of `arm` stay, for an arm that is free to act, and arms start in them. The state
    'lapsed (rest 2)' must idle in this step and the next. A target on 'lapsed' counts both.
    """
    arm = checked(arm, "resting")
    where = f"Arm {quoted(arm.name)}"
    steps = whole_number(steps, f"{where}: the steps of rest", 0, ModelError)
    if any(map(is_resting, arm.states)):
        raise ModelError(f"{where} already rests. Call resting once, with every action in after.")
    entries = sum(len(row.next_states) for row in arm._rows)
    require_memory(500 * entries * (steps + 1), f"{where}, with {counted(steps, 'step')} of rest,")
    idle = {row.state: row for row in arm._rows[::-1] if not any(cost for _, cost in row.costs)}
    tiring = _tiring(arm, after, idle)

    def outcome(row: Row, left: int) -> Outcome:
        labels = (resting_label(arm.states[target], left) for target in row.next_states)
        to = dict(zip(labels, row.probabilities, strict=True))
        return Outcome(to, row.reward, dict(row.costs))

    outcomes: list[dict[Hashable, Outcome]] = [{} for _ in arm.actions]
    for row in arm._rows:
        state, own = arm.states[row.state], outcomes[row.action]
        own[state] = outcome(row, steps if row in tiring else 0)
        if row is idle[row.state]:
            own |= {resting_label(state, left + 1): outcome(row, left) for left in range(steps)}
    states = [resting_label(state, left) for left in range(steps + 1) for state in arm.states]
    start = {arm.states[state]: count for state, count in arm._starts}
    return rebuilt(arm, states, outcomes, start, list(arm.terminal) * (steps + 1))


def _tiring(arm: Arm, after: object, idle: dict[int, Row]) -> set[Row]:
    """The rows that start a rest."""
    if after is None:
        return set(arm._rows) - set(idle.values())
    actions = action_numbers(arm, after, "after")
    for row in idle.values():
        if row.action in actions:
            raise ModelError(
                f"Arm {quoted(arm.name)}, after: {quoted(arm.actions[row.action].name)} is the "
                f"idle action in state {quoted(arm.states[row.state])}, so it is how the arm "
                "rests. Leave it out, or list another free action before it."
            )
    return {row for row in arm._rows if row.action in actions}
