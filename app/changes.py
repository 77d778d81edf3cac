"""What a scenario changes: the horizon, limits, targets and commitments."""

from typing import Any, TypedDict

import wcmdp_model as wm

MOST_STEPS = 60  # that get a box of their own. The last limit holds from then on.
_MOST_STATES = 200


class Changes(TypedDict, total=False):
    horizon: int | None
    limits: dict[str, list[float]]
    targets: list[dict[str, Any]]  # all of them; one of the model's own keeps its other fields
    commitments: list[list[Any]]  # beside the model's own: arm, step and action


def checked(given: object) -> Changes:
    """Only the shape is checked here. The library judges the values."""
    shapes: dict[str, Any] = {
        "horizon": lambda own: own is None or isinstance(own, int | float),
        "limits": lambda own: isinstance(own, dict),
        "targets": lambda own: isinstance(own, list) and all(map(_is_target, own)),
        "commitments": lambda own: isinstance(own, list) and all(map(_is_commitment, own)),
    }
    if not isinstance(given, dict) or not all(k in shapes and shapes[k](given[k]) for k in given):
        raise wm.SettingError("The changes are not in the form that the page sends. Reload it.")
    changes: Any = given
    return changes  # type: ignore[no-any-return]


def _is_target(given: object) -> bool:
    return isinstance(given, dict) and isinstance(given.get("name"), str)


def _is_commitment(given: object) -> bool:
    return isinstance(given, list) and [*map(type, given)] == [str, int, str]


def changed(model: wm.Model, changes: Changes) -> wm.Model:
    """All the changes are made at once, since one may be possible only with another."""
    arguments: dict[str, Any] = {}
    if "horizon" in changes:
        arguments["horizon"] = changes["horizon"]
    if limits := changes.get("limits"):
        arguments["budgets"] = [_with_limit(own, limits.get(own.name)) for own in model.budgets]
    if "targets" in changes:
        arguments["targets"] = [_target(model, fields) for fields in changes["targets"]]
    if promised := changes.get("commitments"):
        arguments["commitments"] = [*model.commitments, *(wm.Commitment(*c) for c in promised)]
    return model.with_changes(**arguments) if arguments else model


def _with_limit(budget: wm.Budget, limits: list[float] | None) -> wm.Budget:
    if limits is None:
        return budget
    limit = limits[0] if isinstance(limits, list) and len(limits) == 1 else limits
    rules = budget.carry_over, budget.overtime, budget.within, budget.arms
    return wm.Budget(budget.name, limit, None, *rules)


def _target(model: wm.Model, fields: dict[str, Any]) -> wm.Target:
    own = next((target for target in model.targets if target.name == fields["name"]), None)
    sides = fields.get("at_least"), fields.get("at_most"), fields.get("from_step", 0)
    if own:
        return wm.Target(own.name, own.states, own.actions, own.arms, *sides, own.weights)
    labels = _states(model)
    states = [labels.get(str(state), state) for state in fields.get("states") or ()]
    return wm.Target(fields["name"], states, None, None, *sides)


def _states(model: wm.Model) -> dict[str, Any]:
    return {str(label): label for own in set(model.flat.labels.states) for label in own}


def choices(model: wm.Model) -> dict[str, Any]:
    """What the page offers to change, with the model's own values."""
    words, values = model.words or wm.Words(), model.signal.values if model.signal else [None]
    steps = range(1 if model.criterion.long_run else min(model.horizon or MOST_STEPS, MOST_STEPS))
    limits = [[model.limits_at(step, value).tolist() for value in values] for step in steps]
    budgets = [
        {
            "name": budget.name,
            "unit": words.units.get(budget.within or budget.name, ""),
            "limits": [own[0][k] for own in limits],
            "by_signal": any(len({row[k] for row in own}) > 1 for own in limits),
        }
        for k, budget in enumerate(model.budgets)
    ]
    targets = [
        {"name": t.name, "at_least": t.at_least, "at_most": t.at_most, "from_step": t.from_step}
        for t in model.targets
    ]
    first = [str(label) for label in model.flat.labels.states[0]]
    return {
        "words": {"arm": words.arm, "arms": words.arms, "step": words.step, "steps": words.steps},
        "size": model.n_arms,
        "horizon": model.horizon,
        "discounted": model.discount < 1,
        "periods": [words.when(step) for step in range(MOST_STEPS)],
        "budgets": budgets,
        "targets": targets,
        "states": list(dict.fromkeys([*first, *sorted(_states(model))]))[:_MOST_STATES],
        "signal": model.signal and {"name": model.signal.name, "values": [*map(str, values)]},
    }
