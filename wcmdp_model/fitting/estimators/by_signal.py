"""Chances for each value of a signal, each leaning on the fit that ignores it.

The pool of all types shows how a value shifts each move, as a factor on its chance. A type's own
counts at that value then pull its shifted chances, with the usual prior.

The signal is a column that all the arms share, or the season of the log's dates.
"""

import calendar
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...declare.signal import Signal
from ...errors import ModelError, SettingError
from ...support.arrays import Floats, Ints
from ...support.memory import require_memory
from ...support.presentation.text import counted, listing, quoted
from ..records.history import History
from ..records.labels import natural_order
from .counting import MOVE, ROW, count
from .estimate import Estimated

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
_WEEKDAYS = "Mon Tue Wed Thu Fri Sat Sun"
_THURSDAY = calendar.THURSDAY  # as day 0, in 1970, was
_THIN = 30  # pairs of readings


class Observed(NamedTuple):
    name: str
    values: list[str]
    of_pairs: Ints  # the value at each pair's first reading, or -1
    moves: Floats | None  # [value, next]: how often each followed each, unless it is a cycle
    latest: int


def by_signal(found: Estimated, observed: Observed, prior: float) -> tuple[pd.DataFrame, list[str]]:
    """The table of transitions, with a column `signal`; and notes."""
    counts, usual = _counts(found, observed), found.transitions[["type", *MOVE, "probability"]]
    require_memory(300 * len(usual) * len(observed.values), "This fit")
    values = pd.Categorical(observed.values, observed.values)
    table = usual.merge(pd.DataFrame({"signal": values}), "cross").merge(counts, "left")
    table["count"] = table["count"].fillna(0)
    table["expected"] = table["probability"] * _total(table, "count", [*ROW, "signal"])
    seen, expected = (_total(table, name, [*MOVE, "signal"]) for name in ("count", "expected"))
    weight = max(prior, 1e-9) * table.groupby(MOVE, observed=True)["probability"].transform("mean")
    table["shifted"] = table["probability"] * (seen + weight) / (expected + weight)
    table["probability"] = table["shifted"] / _total(table, "shifted", [*ROW, "signal"])
    if found.types.name != "arm":  # An arm's own record is in its chances already.
        in_row = _total(table, "count", [*ROW, "signal"])
        shrunk = (table["count"] + prior * table["probability"]) / (in_row + prior)
        table["probability"] = shrunk.fillna(table["probability"])
    table = table[table["probability"] > 0].sort_values([*ROW, "signal", "next_state"])
    return table[[*ROW, "signal", "next_state", "probability"]], _notes(found, observed, counts)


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


def fitted_signal(observed: Observed) -> Signal:
    """A value that was never seen to end is followed by each as often as that was seen."""
    moves = observed.moves
    if moves is not None:
        visits = moves.sum(axis=0) + moves.sum(axis=1) + 1e-300
        moves = np.where(moves.any(axis=1, keepdims=True), moves, visits)
        moves = moves / moves.sum(axis=1, keepdims=True)
    return Signal(observed.name, observed.values, moves, observed.values[observed.latest])


def _total(table: pd.DataFrame, column: str, keys: list[str]) -> pd.Series:
    return table.groupby(keys, observed=True)[column].transform("sum")


def _counts(found: Estimated, observed: Observed) -> pd.DataFrame:
    log, pairs = found.log, found.log.pairs
    used = (pairs.gap == 1) & (observed.of_pairs >= 0)
    if not used.any():
        raise ModelError(
            f"No two readings of an arm are one step apart, so nothing shows what {observed.name} "
            "does. Give a longer --step, or leave out --signal and --seasons."
        )
    signal = pd.Categorical.from_codes(observed.of_pairs[used], pd.Index(observed.values))
    return count(log, pairs.only(used), found.types, signal=signal)


def _notes(found: Estimated, observed: Observed, counts: pd.DataFrame) -> list[str]:
    seen, pairs = counts.groupby("signal", observed=False)["count"].sum(), len(found.log.pairs.gap)
    notes = [
        f"Chances differ by {quoted(observed.name)}, which starts at "
        f"{quoted(observed.values[observed.latest])}, its value in the last period."
    ]
    if seen.sum() < pairs:
        notes.append(f"Its effect rests on the {counted(int(seen.sum()), 'pair')} one step apart.")
    if thin := seen.index[seen < _THIN].tolist():
        notes.append(f"Seen under {_THIN} times, and so close to the pool: {listing(thin, 12)}.")
    return notes
