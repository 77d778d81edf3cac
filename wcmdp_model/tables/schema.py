"""The tables of a model, the columns that each must have, and all the `COLUMNS` that it may."""

from ..files.table import header_key

REQUIRED = {
    "transitions": ("type", "state", "action", "next_state", "probability"),
    "actions": ("action", "reward"),
    "arms": ("arm", "type"),
    "budgets": ("budget",),
}
OPTIONAL: dict[str, tuple[str, ...]] = {
    "settings": ("setting", "value"),
    "terminal": ("state", "value"),
    "targets": ("target",),
    "evidence": ("part", "value"),
    "signal": ("value",),
    "commitments": ("arm", "action"),
    "side_constraints": ("side_constraint",),
}
TARGET_COLUMNS = "target", "state", "action", "arm", "at_least", "at_most", "from_step", "weight"
WEIGHTS = "cost_weight", "reward_weight"
COLUMNS = {
    "transitions": (*REQUIRED["transitions"], "step", "signal"),
    "actions": ("type", "state", "action", "reward", "step", "signal", "lasts", "rest"),
    "arms": ("arm", "type", "count", "state", *WEIGHTS, "group"),
    "budgets": (
        *("budget", "limit", "per_arm", "step", "signal"),
        *("carry_over", "overtime", "within", "group", "every"),
    ),
    "settings": OPTIONAL["settings"],
    "terminal": ("type", "state", "value"),
    "targets": TARGET_COLUMNS,
    "signal": ("signal", "value", "next_value", "probability", "start", "memory"),
    "commitments": ("arm", "step", "action"),
    "side_constraints": ("side_constraint", "at_most", "at_least", "from_step"),
}
NOTES = {"note", "notes", "comment", "comments", "description", ""}
_TAKEN = {"arm", "type", "state", "action", "reward", "advantage"} | NOTES


def cost_header(budget: str) -> str:
    """A budget's column: its name, or 'cost:name' where the name means something else."""
    key = header_key(budget)
    return f"cost:{budget}" if key in _TAKEN or key.startswith("cost:") else budget
