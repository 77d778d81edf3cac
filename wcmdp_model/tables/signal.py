"""The `signal` table: a row for each value of a cycle, or for each move of a random signal."""

import numpy as np
import pandas as pd

from ..declare.signal import Signal
from ..errors import ModelError
from ..files.numbers import numbers
from ..files.table import Table
from ..support.arrays import joint_codes
from ..support.presentation.text import quoted, unknown


def read_signal(table: Table) -> Signal:
    """It raises for any problems."""
    table.require_rows()
    values, nexts = table.labels("value"), table.labels("next_value", required=False)
    cycles, heads = nexts.blank().all(), nexts.among(values.labels)
    if not cycles:
        table.flag(
            heads < 0, "next_value", lambda row: unknown("value", nexts.at(row), values.labels)
        )
    table.flag_repeats(
        joint_codes(values.codes, nexts.codes), "value", lambda r: quoted(values.at(r))
    )
    chances = numbers(table, "probability", blank=1)
    table.flag(
        cycles & (chances != 1), "next_value", lambda _: "a probability needs its next value."
    )
    name, start, memory = (_only(table, column) for column in ("signal", "start", "memory"))
    steps = numbers(table, "memory", blank=np.nan)
    table.problems.raise_any()
    moves = np.zeros((len(values.labels),) * 2)
    moves[values.codes, heads] = chances
    try:
        length = None if memory is None else float(np.nanmax(steps))
        whole = int(length) if length is not None and length.is_integer() else length
        return Signal(name or "signal", values.labels, None if cycles else moves, start, whole)  # type: ignore[arg-type]
    except ModelError as error:
        raise ModelError(f"{table.source}: {error}") from None


def _only(table: Table, column: str) -> str | None:
    """What the cells of a column say, of which one is enough."""
    given = table.labels(column, required=False)
    if not len(filled := np.flatnonzero(~given.blank())):
        return None
    first = given.at(filled[0])
    table.flag(
        ~given.blank() & (given.codes != given.codes[filled[0]]),
        column,
        lambda _: (
            f"it differs from {quoted(first)} above. A model has one signal, so these must agree."
        ),
    )
    return first


def signal_table(signal: Signal) -> pd.DataFrame:
    name, values, moves, start, memory = signal._as_text()
    table = pd.DataFrame({"signal": name, "value": values}, dtype=object)
    if not np.array_equal(moves, np.roll(np.eye(len(values)), 1, axis=1)):
        tails, heads = np.nonzero(moves)
        table = table.iloc[tails].reset_index(drop=True)
        table["next_value"] = np.array(values, object)[heads]
        table["probability"] = np.array(moves)[tails, heads]
    blanks = [None] * (len(table) - 1)
    table["start"] = np.array([start, *blanks], object)
    return table if memory is None else table.assign(memory=pd.array([memory, *blanks], "Int64"))
