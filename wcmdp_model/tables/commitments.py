"""The `commitments` table: a row for each promise of work."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..compiled.flat import FlatModel
from ..declare.commitments import Commitment, promised_actions
from ..errors import ModelError
from ..files.numbers import numbers
from ..files.table import Column, Table
from ..support.presentation.words import Words
from .columns import warn_of_spare_columns
from .schema import COLUMNS

_NO_FRACTION = re.compile(r"(?<=\d)[.,]0{1,2}$")  # as in the year 2028.0
_MOST_STEPS = 1000  # whose names are looked up, where there is no horizon


def read_commitments(
    table: Table, flat: FlatModel, horizon: int | None, words: Words
) -> list[Commitment]:
    """The step is a number in `step`, or a name such as 2029 in a column called as a step is."""
    arms, actions = table.labels("arm"), table.labels("action")
    if table.find("step") is None and table.find(words.step) is not None:
        warn_of_spare_columns(table, ("arm", words.step, "action"))
        typed, names = (
            table.labels(words.step),
            list(map(words.when, range(horizon or _MOST_STEPS))),
        )
        given = Column(typed.codes, [_NO_FRACTION.sub("", label) for label in typed.labels])
        bare = given.among(name.removeprefix(f"{words.step} ") for name in names)
        steps = np.maximum(given.among(names), bare).astype(float)
        table.flag(steps < 0, words.step, lambda _: f"give one from {names[0]} to {names[-1]}.")
    else:
        warn_of_spare_columns(table, COLUMNS["commitments"])
        steps = numbers(table, "step")
        wrong = (steps < 0) | (steps > np.floor(steps)) | (steps >= (horizon or np.inf))
        last = f", up to {horizon - 1:,}" if horizon else ""
        table.flag(
            wrong, "step", lambda row: f"steps are numbered 0, 1, 2, ...{last}, not {steps[row]:g}."
        )
    table.problems.raise_any()
    found = [
        Commitment(arms.at(row), int(steps[row]), actions.at(row)) for row in range(len(table))
    ]
    try:
        if found:
            promised_actions(flat, found, horizon)
    except ModelError as error:
        raise ModelError(f"{table.source}: {error}") from None
    return found


def commitment_table(commitments: Iterable[Commitment]) -> pd.DataFrame:
    rows = [each._as_text() for each in commitments]
    return pd.DataFrame(rows, columns=["arm", "step", "action"], dtype=object).astype(
        {"step": "Int64"}
    )
