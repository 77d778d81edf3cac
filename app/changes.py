"""What a scenario changes: the horizon, limits, targets and commitments.

A new commitment is checked against the arm's state and today's step before it is accepted.
"""

import contextlib
import re
from typing import Any, NamedTuple, TypedDict, TypeGuard

import numpy as np
from numpy.typing import NDArray

import wcmdp_model as wm

MOST_STEPS = 60  # that get a box of their own. The last limit holds from then on.
_BUSY = re.compile(r"(.*) \((?:rest \d+|.*, \d+ left)\)", re.DOTALL)  # resting, or being worked on
_HIDDEN = re.compile(r"(.*) \((?:.* )?\d+\+? ago\)", re.DOTALL)

_CERTAIN = 1 - 1e-9
_MOST_NAMED = 6  # states, in a message


class Changes(TypedDict, total=False):
    horizon: int | None
    limits: dict[str, list[float]]
    targets: list[dict[str, Any]]  # all of them; one without `states` is the model's own
    commitments: list[list[Any]]  # beside the model's own: arm, step and action


def is_well_formed(given: object) -> TypeGuard[Changes]:
    """Only the shape is checked here. The library judges the values."""
    shapes: dict[str, Any] = {
        "horizon": lambda part: part is None or isinstance(part, int | float),
        "limits": lambda part: isinstance(part, dict) and all(map(_is_limits, part.values())),
        "targets": lambda part: isinstance(part, list) and all(map(_is_target, part)),
        "commitments": lambda part: isinstance(part, list) and all(map(is_commitment, part)),
    }
    return isinstance(given, dict) and all(k in shapes and shapes[k](given[k]) for k in given)


def _is_limits(given: object) -> bool:
    return isinstance(given, list) and bool(given) and {*map(type, given)} <= {int, float}


def _is_target(given: object) -> bool:
    return (
        isinstance(given, dict)
        and isinstance(given.get("name"), str)
        and isinstance(given.get("states", []), list)
    )


def is_commitment(given: object) -> bool:
    """Whether it is an arm, a step and an action."""
    return isinstance(given, list) and [*map(type, given)] == [str, int, str]


def changed(model: wm.Model, changes: Changes) -> wm.Model:
    """All the changes are made at once, since one may be possible only with another."""
    arguments: dict[str, Any] = {}
    if "horizon" in changes:
        arguments["horizon"] = changes["horizon"]
    if limits := changes.get("limits"):
        for name in limits.keys() - {budget.name for budget in model.budgets}:
            raise wm.SettingError(_gone(f"budget “{name}”"))
        arguments["budgets"] = [_with_limit(each, limits.get(each.name)) for each in model.budgets]
    if "targets" in changes:
        arguments["targets"] = [_target(model, fields) for fields in changes["targets"]]
    if promised := changes.get("commitments"):
        arguments["commitments"] = [*model.commitments, *(wm.Commitment(*c) for c in promised)]
    return model.with_changes(**arguments) if arguments else model


def _with_limit(budget: wm.Budget, limits: list[float] | None) -> wm.Budget:
    if limits is None:
        return budget
    by_window = limits[:: budget.every]
    if any(limit != by_window[step // budget.every] for step, limit in enumerate(limits)):
        raise wm.SettingError(
            f"The budget “{budget.name}” is for windows of {budget.every} steps. Give all the "
            "steps of a window the same figure, which is its total."
        )
    limit = by_window[0] if len(limits) == 1 else by_window
    rules = budget.carry_over, budget.overtime, budget.within, budget.arms, budget.every
    return wm.Budget(budget.name, limit, None, *rules)


def _target(model: wm.Model, fields: dict[str, Any]) -> wm.Target:
    name = fields["name"]
    sides = fields.get("at_least"), fields.get("at_most"), fields.get("from_step", 0)
    if "states" in fields:
        return wm.Target(name, [*map(str, fields["states"])], None, None, *sides)
    for target in model.targets:
        if target.name == name:
            return wm.Target(
                name, target.states, target.actions, target.arms, *sides, target.weights
            )
    raise wm.SettingError(_gone(f"target “{name}”"))


def _gone(what: str) -> str:
    return f"The model no longer has the {what}. Remove it under “What if”, and solve again."


def _conditions(model: wm.Model) -> list[str]:
    """What a target can ask for, in the model's order. It cannot ask for a hidden arm's truth."""
    labels = dict.fromkeys(
        str(label) for states in dict.fromkeys(model.flat.labels.states) for label in states
    )
    return list(dict.fromkeys(map(_condition, labels)))


def _condition(label: str) -> str:
    while busy := _BUSY.fullmatch(label):
        label = busy[1]
    hidden = _HIDDEN.fullmatch(label)
    return f"last seen {_condition(hidden[1])}" if hidden else label


def _limits_by_step(model: wm.Model, budget: wm.Budget, within_horizon: list[float]) -> list[float]:
    """The limits go on past the horizon, as a longer one would solve them."""
    limits = list(within_horizon)
    with contextlib.suppress(wm.WcmdpError):  # a function may have none for a later step
        while len(limits) < MOST_STEPS:
            limits.append(budget.total(model.n_arms, len(limits)))
    return limits


def choices(model: wm.Model) -> dict[str, Any]:
    """What the page offers to change, with the model's own values."""
    words, values = model.words or wm.Words(), model.signal.values if model.signal else [None]
    steps = range(1 if model.criterion.long_run else min(model.horizon or MOST_STEPS, MOST_STEPS))
    totals = [[model.limits_at(step, value).tolist() for value in values] for step in steps]
    budgets = []
    for k, budget in enumerate(model.budgets):
        by_signal = any(len({row[k] for row in by_value}) > 1 for by_value in totals)
        limits = [totals[step - step % budget.every][0][k] for step in steps]
        unit = words.units.get(budget.within or budget.name, "")
        budgets.append(
            {
                "name": budget.name,
                "unit": f"{unit} for each {budget.every} {words.steps}".strip()
                if budget.every > 1
                else unit,
                "limits": limits if by_signal else _limits_by_step(model, budget, limits),
                "by_signal": by_signal,
                "carry_over": budget.carry_over or budget.every > 1,
            }
        )
    targets = [
        {"name": t.name, "at_least": t.at_least, "at_most": t.at_most, "from_step": t.from_step}
        for t in model.targets
    ]
    asked = model.signal if model.graph.chain.is_random else None  # the step tells a season
    return {
        "words": {"arm": words.arm, "arms": words.arms, "step": words.step, "steps": words.steps},
        "size": model.n_arms,
        "horizon": model.horizon,
        "discounted": model.discount < 1,
        "periods": [words.when(step) for step in range(MOST_STEPS)],
        "budgets": budgets,
        "targets": targets,
        "states": _conditions(model),
        "signal": asked and {"name": asked.name, "values": [*map(str, values)]},
    }


class Known(NamedTuple):
    """What is known of an arm today. The `state` is None if today's file lacks the arm."""

    step: int
    state: str | None
    signal: str | None = None


def with_commitment(changes: Changes, commitment: list[Any]) -> Changes:
    """`changes`, with `commitment` in place of any other for that arm and step."""
    others = [each for each in changes.get("commitments", ()) if each[:2] != commitment[:2]]
    return {**changes, "commitments": [*others, commitment]}


def check_commitment(
    model: wm.Model, changes: Changes, commitment: list[Any], today: Known | None
) -> str:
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
