"""The columns `lasts` and `rest` of `actions`, which stand for `lasting` and `resting`."""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ..compiled.flat import FlatModel
from ..declare.dsl import Arm
from ..declare.from_arms import CompiledArms, compile_arms
from ..declare.lasting import lasting
from ..declare.resting import resting
from ..declare.varying import Calendar
from ..errors import ModelError, WcmdpWarning
from ..files.numbers import numbers
from ..files.table import Table
from ..support.presentation.text import quoted
from .dynamics import Dynamics

_LEAST = {"rest": 0, "lasts": 1}

_Steps = dict[str, dict[str, int]]  # by type, and then by action


class _Row(NamedTuple):
    line: int
    names_type: bool


def with_durations(flat: FlatModel, table: Table, found: Dynamics, calendar: Calendar) -> FlatModel:
    """The arms' own states keep their places, so the groups stay as they are."""
    rests, lengths = (_read(table, column, flat.labels.budgets, found) for column in _LEAST)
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


def _read(table: Table, column: str, budgets: Sequence[str], found: Dynamics) -> _Steps:
    """A row holds for the types that it covers. One that names the type wins."""
    if column in budgets or table.find(column) is None:
        return {}
    steps, least = numbers(table, column, blank=np.nan), _LEAST[column]
    wrong = (steps < least) | (steps > np.floor(steps))
    table.flag(wrong, column, lambda _: f"give a whole number of steps, of at least {least}.")
    durations: _Steps = {}
    clashes, spreads = set[int](), dict[int, str]()
    for (kind, action), by_state in _covering_rows(table, found).items():
        rows = sorted({row for covering in by_state.values() for row in covering})
        filled = [row for row in rows if np.isfinite(steps[row.line])]
        if not (giving := [row for row in filled if row.names_type] or filled):
            continue
        first = giving[0].line
        durations.setdefault(kind, {})[action] = int(steps[first])
        clashes.update(row.line for row in giving if steps[row.line] != steps[first])
        for state, covering in by_state.items():
            overruled = not giving[0].names_type and any(row.names_type for row in covering)
            if steps[first] > least and (overruled or set(giving).isdisjoint(covering)):
                where = f"type {quoted(kind)}, action {quoted(action)}, state {quoted(state)}"
                spreads.setdefault(first, where)
    table.flag(
        np.isin(np.arange(len(table)), list(clashes)),
        column,
        lambda _: "it differs from an earlier row. A type's action takes as long in every state.",
    )
    if spreads:
        line, where = min(spreads.items())
        warnings.warn(
            f"{table.place(line, column)}: {steps[line]:g} also holds for {where}, whose own row "
            "does not say so. If that is right, fill it in there too. If not, give each type its "
            "own figure, or split the action in two.",
            WcmdpWarning,
            stacklevel=5,
        )
    return durations


def _covering_rows(table: Table, found: Dynamics) -> dict[tuple[str, str], dict[str, list[_Row]]]:
    """By type and action, and then by each state that allows it: the rows that apply there."""
    columns = [table.labels(name, required=False) for name in ("type", "state", "action")]
    by_key = defaultdict(list)
    for line in range(len(table)):
        kind, state, action = (column.at(line) or None for column in columns)
        by_key[kind, state, action].append(_Row(line, kind is not None))
    covering: dict[tuple[str, str], dict[str, list[_Row]]] = defaultdict(dict)
    for row, index in enumerate(found.row_states.tolist()):
        kind, state = found.types[found.state_types[index]], found.states.at(index)
        keys = itertools.product((kind, None), (state, None), [action := found.actions.at(row)])
        covering[kind, action][state] = [each for key in keys for each in by_key.get(key, ())]
    return covering


def _of(arm: Arm, steps: _Steps) -> dict[Hashable, int]:
    return {action: count for action, count in steps.get(str(arm.name), {}).items() if count}
