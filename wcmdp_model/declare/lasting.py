"""`lasting`: an arm whose actions take several steps."""

from collections.abc import Hashable, Mapping

import attrs

from ..errors import ModelError
from ..support.memory import require_memory
from ..support.presentation.text import quoted
from .built_labels import is_running, running_label
from .dsl import Arm
from .short_forms import Reader
from .tabulate import Row, tabulate
from .varying import Varying, When
from .wrapping import Outcome, Outcomes, checked, rebuilt, starts_of, steps_by_action, terminal_of


def lasting(arm: Arm, steps: Mapping[Hashable, int]) -> Arm:
    """An arm on which each action in `steps` takes that many steps, and cannot pause.

    Its cost and its reward, as in the state where it began, fall at each of them, and its move at
    the end. The state 'worn (overhaul, 2 left)' goes on in this step and the next. What running
    jobs need is set aside before a policy chooses.
    """
    arm = checked(arm, "lasting")
    where = f"Arm {quoted(arm.name)}"
    lengths = steps_by_action(arm, steps, "steps", 1)
    if any(map(is_running, arm.states)):
        raise ModelError(f"{where} already has jobs that last. Call lasting once, with them all.")
    require_memory(2000.0 * len(arm.states) * sum(lengths.values()), f"{where}, with those steps,")
    jobs = [
        (s, action) for action, n in lengths.items() if n > 1 for s in _where_begun(arm, action)
    ]
    stages = [(state, a, left) for state, a in jobs for left in range(lengths[a] - 1, 0, -1)]

    def label(state: int, action: int, left: int) -> str:
        return running_label(arm.states[state], arm.actions[action].name, left)

    def outcomes_of(plain: Arm, when: When | None) -> Outcomes:
        rows = {(row.state, row.action): row for row in plain._rows}

        def outcome(row: Row, left: int) -> Outcome:
            nexts = (arm.states[target] for target in row.next_states)
            end = dict(zip(nexts, row.probabilities, strict=True))
            to = {label(row.state, row.action, left - 1): 1.0} if left > 1 else end
            return Outcome(to, row.reward, dict(row.costs))  # type: ignore[arg-type]

        outcomes: list[dict[Hashable, Outcome]] = [{} for _ in arm.actions]
        for row in plain._rows:
            outcomes[row.action][arm.states[row.state]] = outcome(row, lengths.get(row.action, 1))
        for state, action, left in stages:
            row = rows.get((state, action)) or _going_on(arm, state, action, when)
            outcomes[action][label(state, action, left)] = outcome(row, left)
        return outcomes

    states = [*arm.states, *(label(*stage) for stage in stages)]
    terminal = [*terminal_of(arm), *(terminal_of(arm)[state] for state, _, _ in stages)]
    return rebuilt(arm, states, outcomes_of, starts_of(arm), terminal)


def _where_begun(arm: Arm, action: int) -> list[int]:
    """The states that may allow the action."""
    if not arm._varying:
        return [row.state for row in arm._rows if row.action == action]
    only_in, reader = arm.actions[action].only_in, Reader(arm.states)
    allowed = arm.states if isinstance(only_in, Varying) else reader.allowed(only_in)
    return sorted(reader.index[state] for state in allowed)


def _going_on(arm: Arm, state: int, action: int, when: When | None) -> Row:
    """The row of a job that goes on at a time when it could not begin.

    If the action has no data for that state, the job can never have begun, and any row will do.
    """
    assert when is not None
    declared = arm.actions[action]
    anyway = attrs.evolve(declared._at(when, arm.name), only_in=[arm.states[state]])
    try:
        rows = tabulate(arm.name, arm.states, [anyway])
    except ModelError:
        rows = None
    if not rows and isinstance(declared.reward, Varying) and rows is not None:
        raise ModelError(
            f"Arm {quoted(arm.name)}, action {quoted(declared.name)}: a job that is running needs "
            "a reward at every step. To say when it may begin, use only_in, and not -inf."
        )
    return (rows[0] if rows else Row(state, 0, 0.0, (), (state,), (1.0,)))._replace(action=action)
