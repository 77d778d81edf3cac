"""A new commitment, checked against the arm's state and today's step before it is accepted."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import wcmdp_model as wm

from .changes import Changes

_CERTAIN = 1 - 1e-9


class Known(NamedTuple):
    """What today's file says of an arm. The `state` is None if the file lacks the arm."""

    step: int
    state: str | None


def with_commitment(changes: Changes, commitment: list[Any]) -> Changes:
    """`changes`, with `commitment` in place of any other for that arm and step."""
    others = [each for each in changes.get("commitments", ()) if each[:2] != commitment[:2]]
    return {**changes, "commitments": [*others, commitment]}


def check(model: wm.Model, changes: Changes, commitment: list[Any], today: Known | None) -> str:
    """Refuse work that cannot be done. Returns a warning if it may lapse, or else nothing."""
    (name, step, action), flat, words = commitment, model.flat, model.words or wm.Words()
    refusal = f"“{action}” cannot be committed for “{name}” in {words.when(step)}"
    if name not in (names := flat.arm_names()):
        raise wm.SettingError(f"{refusal}: the model no longer has that {words.arm}.")
    kind = int(flat.arm_types[arm := names.index(name)])
    states, actions = (
        [*map(str, each[kind])] for each in (flat.labels.states, flat.labels.actions)
    )
    now, state = today or (0, states[model.start_states()[arm]])
    if step < now:
        raise wm.SettingError(f"{refusal}: that is past, since today is {words.when(now)}.")
    if state is None or state not in states:
        raise wm.SettingError(
            f"{refusal}: today's file gives no state for it. Add it to the file, and upload that."
        )
    if action not in actions:
        raise wm.SettingError(f"{refusal}: the model has no such work for it.")

    promised = {int(c.step): str(c.action) for c in model.commitments if str(c.arm) == name}
    promised |= {when: work for who, when, work in changes.get("commitments", ()) if who == name}
    course = [promised.get(when) for when in range(now, step)]
    chances, allowing = _outlook(model, kind, states.index(state), course, action)
    if (chance := chances[allowing].sum()) == 0:
        source = "today's file" if today else "the model"
        needed = ", ".join(f"“{states[each]}”" for each in allowing[:6])
        later = (
            f", and will be in none of those by {words.when(step)} unless other work is committed"
        )
        raise wm.SettingError(
            f"{refusal}. That work needs the state {needed}{', …' * (len(allowing) > 6)}. "
            f"By {source}, it is “{state}” in {words.when(now)}{later * (step > now)}."
        )
    if chance >= _CERTAIN:
        return ""
    return (
        f"The chance that its state allows “{action}” in {words.when(step)} is "
        f"{100 * chance:.3g}%, with no other work. If it does not, the commitment lapses."
    )


def _outlook(
    model: wm.Model, kind: int, state: int, course: list[str | None], action: str
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The chance of each state after the `course` of work; and the states that allow `action`.

    A step of the course that is None, or whose work is not allowed, leaves the arm alone.
    """
    flat = model.flat
    block = flat.block(kind, kind + 1)
    moves, idle = flat.transitions(block), flat.idle_rows[block.states] - block.rows.start
    row_states = np.repeat(np.arange(len(idle)), np.diff(block.first_row))
    row_actions = np.array([*map(str, flat.labels.actions[kind])], object)[flat.actions[block.rows]]
    chances = (np.arange(len(idle)) == state).astype(float)
    for work in course:
        rows, due = idle.copy(), np.flatnonzero(row_actions == work)
        rows[row_states[due]] = due
        chances = chances @ moves[rows]
    return chances, row_states[row_actions == action]
