"""The signal in a log: a column that all the arms share, or the season of its dates."""

import calendar
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import ModelError, SettingError
from ...support.arrays import Floats, Ints
from ...support.presentation.text import quoted
from .history import History
from .labels import natural_order

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
_WEEKDAYS = "Mon Tue Wed Thu Fri Sat Sun"
_THURSDAY = calendar.THURSDAY  # as day 0, in 1970, was


class Observed(NamedTuple):
    name: str
    values: list[str]
    of_pairs: Ints  # the value at each pair's first reading, or -1
    moves: Floats | None  # [value, next]: how often each followed each, unless it is a cycle
    latest: int


def seasons_of(log: History) -> Observed:
    clock = log.clock
    if (clock.unit, clock.length) in (("day", 1), ("hour", 24)):
        name, values, first = "weekday", _WEEKDAYS.split(), clock.zero / clock.length + _THURSDAY
    elif clock.unit == "month" and clock.length in (1, 3):
        name, values, first = "month", _MONTHS.split(), clock.zero / clock.length
        if clock.length == 3:
            name, values = "quarter", ["Q1", "Q2", "Q3", "Q4"]
    else:
        raise SettingError(
            f"--seasons needs dates, and a step of one day, month or quarter, not {clock.step}. "
            "Give --step, or put the season in a column and name it with --signal."
        )

    def season(steps: Floats) -> Ints:
        return np.floor(first + steps + 1e-9).astype(np.int64) % len(values)

    latest = int(season(log.pairs.ended).take(log.pairs.ended.argmax()))
    return Observed(name, values, season(log.pairs.began), None, latest)


def column_of(log: History, name: str) -> Observed:
    """One arm's cell is enough for a period. Others must agree with it."""
    pairs, cells = log.pairs, log.columns[name].str.strip()
    values = natural_order(set(cells) - {""})
    codes = pd.Categorical(cells, values).codes.astype(np.int64)
    rows = np.append(pairs.row, pairs.row + 1)
    periods, known = np.rint(np.append(pairs.began, pairs.ended)).astype(np.int64), codes[rows] >= 0
    if not known.any():
        raise ModelError(f"The column {quoted(name)} is empty, so it cannot be the signal.")
    leaders = np.full(periods.max() + 1, -1)
    leaders[periods[known]] = rows[known]
    by_period = np.where(leaders < 0, -1, codes[leaders])
    if (clash := known & (codes[rows] != by_period[periods])).any():
        one, other = rows[clash.argmax()], leaders[periods[clash.argmax()]]
        raise ModelError(
            f"Column {quoted(name)}: row {cells.index[one]} has {quoted(cells.iloc[one])} and row "
            f"{cells.index[other]} has {quoted(cells.iloc[other])}, in the same period. A signal "
            "is shared by all the arms. For something that differs between them, use --features."
        )
    moves, seen = np.zeros((len(values),) * 2), (by_period[:-1] >= 0) & (by_period[1:] >= 0)
    np.add.at(moves, (by_period[:-1][seen], by_period[1:][seen]), 1)
    latest = int(by_period[by_period >= 0][-1])
    return Observed(name, values, by_period[periods[: len(pairs.row)]], moves, latest)
