"""The `side_constraints` table: a row for each rule. Its uses are a column of `actions`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..compiled.flat import FlatModel
from ..compiled.weights import weighting_of
from ..declare.built_labels import condition_of
from ..declare.side_constraints import Figures, SideConstraint, row_labels
from ..errors import ModelError
from ..files.numbers import numbers
from ..files.table import Table
from ..support.arrays import Floats
from ..support.presentation.text import quoted
from .dynamics import Dynamics
from .schema import COLUMNS

_NAME, *_FIGURES = COLUMNS["side_constraints"]


def use_header(name: str) -> str:
    return f"use:{name}"


def use_columns(table: Table, actions: Table) -> list[str]:
    """For each rule, its column of `actions`: 'use:name', or else the bare name."""
    names = table.labels(_NAME)
    table.flag_repeats(names.codes, _NAME, lambda row: quoted(names.at(row)))
    headers = []
    for row in range(len(table)):
        name = names.at(row)
        bare = name not in COLUMNS["actions"] and actions.find(name) is not None
        headers.append(
            name if bare and actions.find(use_header(name)) is None else use_header(name)
        )
        if name and actions.find(headers[-1]) is None:
            table.problems.add(
                f"{table.place(row, _NAME)}: {actions.source} has no column "
                f"{quoted(headers[-1])}. Add one, with what each action uses."
            )
    return headers


def read_side_constraints(
    table: Table, flat: FlatModel, found: Dynamics, by_moment: Floats
) -> list[SideConstraint]:
    """`by_moment[moment, row of found, rule]` is NaN where the action is forbidden."""
    types = found.state_types[found.row_states].tolist()
    keys = [
        (found.types[kind], found.states.at(state), found.actions.at(row))
        for row, (kind, state) in enumerate(zip(types, found.row_states.tolist(), strict=True))
    ]
    rows = [tuple(map(str, labels)) for labels in row_labels(weighting_of(flat).plain)]
    names, rules = table.labels(_NAME), []
    most, least, steps = (numbers(table, column, blank=np.nan) for column in _FIGURES)
    for place, uses in enumerate(np.moveaxis(by_moment, -1, 0)):
        highest, lowest = np.fmax.reduce(uses), np.fmin.reduce(uses)
        given = dict(zip(keys, np.nan_to_num(highest).tolist(), strict=True))
        figures = {  # The states that `lasts` and `rest` add use what their condition does.
            (arm, state, action): given.get(
                (arm, state, action), given.get((arm, condition_of(state), action), 0.0)
            )
            for arm, state, action in rows
        }
        use = Figures({labels: figure for labels, figure in figures.items() if figure})
        sides = (None if np.isnan(side[place]) else float(side[place]) for side in (most, least))
        step = float(np.nan_to_num(steps[place]))
        try:
            if (highest > lowest).any():
                raise ModelError("its use differs by step or by signal. Give each action one use.")
            if not use.listed:
                raise ModelError("every action's use is 0, so there is nothing to hold.")
            first = int(step) if step.is_integer() else step
            rules.append(SideConstraint(names.at(place), use, *sides, first))  # type: ignore[arg-type, call-arg]
        except ModelError as error:
            table.problems.add(f"{table.place(place)}: {error}")
    table.problems.raise_any()
    return rules


def side_constraint_table(rules: Sequence[SideConstraint]) -> pd.DataFrame:
    rows = [(rule.name, *rule._sides, int(rule.from_step)) for rule in rules]
    table = pd.DataFrame(rows, columns=[_NAME, *_FIGURES])
    return table.astype({_NAME: object, "at_most": float, "at_least": float})
