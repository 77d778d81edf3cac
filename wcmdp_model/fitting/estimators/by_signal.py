"""Chances for each value of a signal, each leaning on the fit that ignores it.

The pool of all types shows how a value shifts each move, as a factor on its chance. A type's own
counts at that value then pull its shifted chances, with the usual prior.
"""

import numpy as np
import pandas as pd

from ...declare.signal import Signal
from ...errors import ModelError
from ...support.arrays import owners
from ...support.memory import require_memory
from ...support.presentation.text import counted, listing, quoted
from ..records.signals import Observed
from .counting import MOVE, ROW, move_table, tallied
from .estimate import Estimated

_THIN = 30  # pairs of readings


def by_signal(found: Estimated, observed: Observed, prior: float) -> tuple[pd.DataFrame, list[str]]:
    """The table of transitions, with a column `signal`; and notes."""
    counts, usual = _counts(found, observed), found.transitions[["type", *MOVE, "probability"]]
    require_memory(300 * len(usual) * len(observed.values), "This fit")
    values = pd.Categorical(observed.values, observed.values)
    table = usual.merge(pd.DataFrame({"signal": values}), "cross").merge(counts, "left")
    table["count"] = table["count"].fillna(0)
    table["expected"] = table["probability"] * _total(table, "count", [*ROW, "signal"])
    seen, expected = (_total(table, own, [*MOVE, "signal"]) for own in ("count", "expected"))
    weight = max(prior, 1e-9) * table.groupby(MOVE, observed=True)["probability"].transform("mean")
    table["shifted"] = table["probability"] * (seen + weight) / (expected + weight)
    table["probability"] = table["shifted"] / _total(table, "shifted", [*ROW, "signal"])
    if found.types.name != "arm":  # An arm's own record is in its chances already.
        own = _total(table, "count", [*ROW, "signal"])
        shrunk = (table["count"] + prior * table["probability"]) / (own + prior)
        table["probability"] = shrunk.fillna(table["probability"])
    table = table[table["probability"] > 0].sort_values([*ROW, "signal", "next_state"])
    return table[[*ROW, "signal", "next_state", "probability"]], _notes(found, observed, counts)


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
    action = np.full(len(pairs.gap), log.idle)
    action[owners(pairs.first_event)] = pairs.event_action
    used = (pairs.gap == 1) & (observed.of_pairs >= 0) & (pairs.end >= 0) & (action >= 0)
    if not used.any():
        raise ModelError(
            f"No two readings of an arm are one step apart, so nothing shows what {observed.name} "
            "does. Give a longer --step, or leave out --signal and --seasons."
        )
    ends = pairs.start[used], action[used], pairs.end[used]
    moves = move_table(log, found.types.array[pairs.arm[used]], *ends)
    moves["signal"] = pd.Categorical.from_codes(observed.of_pairs[used], pd.Index(observed.values))
    return tallied(moves, None if log.weights is None else log.weights_of(pairs)[used])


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
