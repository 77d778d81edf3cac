"""A new commitment, checked against the arm's state and today's step before it is accepted."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import wcmdp_model as wm

from .changes import Changes

_CERTAIN = 1 - 1e-9
_MOST_NAMED = 6  # states, in a message


class Known(NamedTuple):
    """What is known of an arm today. The `state` is None if today's file lacks the arm."""

    step: int
    state: str | None
    signal: str | None = None


def with_commitment(changes: Changes, commitment: list[Any]) -> Changes:
    """`changes`, with `commitment` in place of any other for that arm and step."""
    others = [each for each in changes.get("commitments", ()) if each[:2] != commitment[:2]]
    return {**changes, "commitments": [*others, commitment]}


def check(model: wm.Model, changes: Changes, commitment: list[Any], today: Known | None) -> str:
    """Refuse work that cannot be done. Returns a warning if it may lapse, or else nothing."""
    (name, step, action), words = commitment, model.words or wm.Words()
    when = words.when(step)

    def refusal(reason: str) -> wm.SettingError:
        return wm.SettingError(f"“{action}” cannot be committed for “{name}” in {when}: {reason}.")

    if name not in (names := model.flat.arm_names()):
        raise refusal(f"the model no longer has that {words.arm}")
    arm = _Arm(model, number := names.index(name))
    known = today or Known(0, arm.states[model.start_states()[number]])
    if step < known.step:
        raise refusal(f"that is past, since today is {words.when(known.step)}")
    if known.state not in arm.states:
        raise refusal("today's file gives no state for it. Add it to the file, and upload that")

    promised = {int(c.step): str(c.action) for c in model.commitments if str(c.arm) == name}
    promised |= {t: work for who, t, work in changes.get("commitments", ()) if who == name}
    chances, allowed = arm.chances(known, promised, step), arm.allowed(action, step)
    if not len(allowing := np.flatnonzero(allowed[chances.any(axis=1)].any(axis=0))):
        raise refusal("the model does not allow that work at that time")
    if (chance := chances[allowed].sum()) == 0:
        needed = " or ".join(f"“{arm.states[state]}”" for state in allowing[:_MOST_NAMED])
        needed += " or another" * (len(allowing) > _MOST_NAMED)
        source = "today's file" if today else "the model"
        later = ", and cannot be in such a state by then without other work" * (step > known.step)
        raise refusal(
            f"that work needs the state {needed}. "
            f"By {source}, it is “{known.state}” in {words.when(known.step)}{later}"
        )
    if chance >= _CERTAIN:
        return ""
    return (
        f"With no other work, the chance that “{action}” can be done in {when} is "
        f"{100 * chance:.3g}%. If it cannot, the commitment lapses."
    )


class _Arm:
    """One arm's states and moves, which may vary with the step and the signal."""

    def __init__(self, model: wm.Model, number: int) -> None:
        flat, kind = model.flat, int(model.flat.arm_types[number])
        self._flat, self._block = flat, (block := flat.block(kind, kind + 1))
        self._signal = model.graph.chain
        self._values = [*map(str, model.signal.values)] if model.signal else [""]
        self.states = [*map(str, flat.labels.states[kind])]
        actions = np.array([*map(str, flat.labels.actions[kind])], object)
        self._row_actions = actions[flat.actions[block.rows]]
        self._row_states = np.repeat(np.arange(len(self.states)), np.diff(block.first_row))

    def allowed(self, action: str, step: int) -> NDArray[np.bool_]:
        """[value of the signal, state]: whether `action` may be taken at `step`."""
        allowed = np.zeros((len(self._values), len(self.states)), bool)
        for value, by_state in enumerate(allowed):
            by_state[self._row_states[self._rows(action, step, value)]] = True
        return allowed

    def chances(self, known: Known, promised: dict[int, str], step: int) -> NDArray[Any]:
        """[value of the signal, state] at `step`, if the arm gets only the `promised` work."""
        flat, block = self._flat, self._block
        signal = self._signal.chances_at(known.step)
        if known.signal in self._values:
            signal = np.array(self._values) == known.signal
        chances = np.outer(signal, np.array(self.states) == known.state).astype(float)
        moves = flat.transitions(block)
        for earlier in range(known.step, step):
            for value in np.flatnonzero(chances.any(axis=1)).tolist():
                if (varied := flat.varied_probabilities) is not None:
                    moves.data = varied[self._variant(earlier, value), block.entries]
                rows = flat.idle_rows[block.states] - block.rows.start
                due = self._rows(promised.get(earlier), earlier, value)
                rows[self._row_states[due]] = due
                chances[value] = chances[value] @ moves[rows]
            chances = self._signal.moves.T @ chances
        return chances

    def _rows(self, action: str | None, step: int, value: int) -> NDArray[Any]:
        """The rows in which `action` is allowed."""
        found = self._row_actions == action
        if (rewards := self._flat.varied_rewards) is not None:
            found &= np.isfinite(rewards[self._variant(step, value), self._block.rows])
        return np.flatnonzero(found)

    def _variant(self, step: int, value: int) -> int:
        width = len(self._flat.labels.signals) or 1
        return min(step, self._flat.n_variants // width - 1) * width + value % width
