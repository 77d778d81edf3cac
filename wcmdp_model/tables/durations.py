"""The columns `lasts` and `rest` of `actions`, which stand for `lasting` and `resting`."""

from collections.abc import Hashable, Sequence

import attrs
import numpy as np

from ..compiled.flat import FlatModel
from ..declare.dsl import Arm
from ..declare.from_arms import CompiledArms, compile_arms
from ..declare.lasting import lasting
from ..declare.resting import resting
from ..declare.varying import Calendar
from ..errors import ModelError
from ..files.numbers import numbers
from ..files.table import Table
from ..support.presentation.text import quoted

COLUMNS = {"rest": 0, "lasts": 1}  # with the least value of each

_Steps = dict[tuple[str, str], int]  # by type, or "" for all, and action


def with_durations(flat: FlatModel, table: Table, calendar: Calendar) -> FlatModel:
    """The arms' own states keep their places, so the groups stay as they are."""
    rests, lengths = (_read(table, column, flat.labels.budgets) for column in COLUMNS)
    table.problems.raise_any()
    if not (rests or lengths):
        return flat

    def wrapped(arm: Arm) -> Arm:
        for steps, wrap in (rests, resting), (lengths, lasting):
            arm = wrap(arm, own) if (own := _of(arm, steps)) else arm
        return arm

    try:
        arms = list(map(wrapped, CompiledArms(flat)))
        built = compile_arms(arms, flat.labels.budgets, calendar, overtime=True)
    except ModelError as error:
        raise ModelError(f"{table.source}: {error}") from None
    return attrs.evolve(
        built,
        group_types=flat.group_types,
        group_counts=flat.group_counts,
        group_starts=flat.group_starts,
        labels=attrs.evolve(built.labels, groups=flat.labels.groups, traits=flat.labels.traits),
    )


def _read(table: Table, column: str, budgets: Sequence[str]) -> _Steps:
    if column in budgets or table.find(column) is None:
        return {}
    steps, least = numbers(table, column, blank=np.nan), COLUMNS[column]
    wrong = (steps < least) | (steps > np.floor(steps))
    table.flag(wrong, column, lambda _: f"give a whole number of steps, of at least {least}.")
    types, actions = table.labels("type", required=False), table.labels("action")
    found: _Steps = {}
    for row in np.flatnonzero(np.isfinite(steps) & ~wrong).tolist():
        if found.setdefault((types.at(row) or "", actions.at(row)), int(steps[row])) != steps[row]:
            table.problems.add(
                f"{table.place(row, column)}: it differs from an earlier row for "
                f"{quoted(actions.at(row))}. An action takes as long in every state."
            )
    return found


def _of(arm: Arm, steps: _Steps) -> dict[Hashable, int]:
    names = (str(action.name) for action in arm.actions)
    own = {name: steps.get((str(arm.name), name), steps.get(("", name))) for name in names}
    return {name: count for name, count in own.items() if count}
