"""Rows for an action in the states where it was never taken, with its effect in the others.

Most actions shift the odds of idling: each next state's chance is multiplied by a factor that is
the same in every state. But one that mostly leads where idling never does, as a repair does, is
taken to lead to the same states from anywhere.
"""

import numpy as np
import pandas as pd

from ...errors import SettingError
from ...support.arrays import Floats
from ...support.presentation.text import quoted, sentence, unknown
from ..records.history import History
from .counting import ROW, codes_of, labelled, lacking
from .log_linear import adjusted

BORROWED = "borrowed from other states"
WORTH = 4.0  # observations: how far a borrowed row is trusted
_ROUNDS = 50
_NO_EFFECT = 0.5  # imagined moves to each state, which pull its factor toward 1


def with_untried(
    table: pd.DataFrame, counts: pd.DataFrame, log: History, action: str
) -> pd.DataFrame:
    """`table`, with rows for `action` wherever it has an idle row and none for that."""
    tried, idle = (_pooled(counts, log, name) for name in (action, log.actions[log.idle]))
    if action not in log.actions:
        raise SettingError(f"untried: {sentence(unknown('action', action, log.actions))}")
    if action == log.actions[log.idle] or not tried.any():
        raise SettingError(
            f"untried: there is no effect of {quoted(action)} to borrow. It must be an action, "
            "other than the idle one, that was taken between two readings of some arm."
        )
    rows = table[table["action"] == log.actions[log.idle]].drop(columns="basis")
    rows["action"] = labelled(np.full(len(rows), log.actions.index(action)), log.actions)
    rows = lacking(rows, table)
    if tried[idle == 0].sum() > tried.sum() / 2:
        ends = np.flatnonzero(tried.any(0))
        shares = {"next_state": labelled(ends, log.states), "probability": tried.sum(0)[ends]}
        rows = rows[ROW].drop_duplicates().merge(pd.DataFrame(shares), "cross")
    else:
        rows["probability"] *= _factors(tried * (idle > 0), idle)[codes_of(rows, "next_state")]
    rows["probability"] /= rows.groupby(ROW, observed=True)["probability"].transform("sum")
    return pd.concat([table, rows.assign(seen=0, information=WORTH)], ignore_index=True)


def _pooled(counts: pd.DataFrame, log: History, action: str) -> Floats:
    """[state, next]."""
    own, moves = counts[counts["action"] == action], np.zeros((len(log.states),) * 2)
    np.add.at(moves, codes_of(own, "state", "next_state"), own["count"].to_numpy(float))
    return moves


def _factors(tried: Floats, idle: Floats) -> Floats:
    """By iterative scaling, until the action's expected moves to each state are those it made."""
    factors = np.ones(len(idle))
    for _ in range(_ROUNDS):
        expected = tried.sum(1) @ adjusted(idle, factors)
        factors *= (tried.sum(0) + _NO_EFFECT) / (expected + _NO_EFFECT * factors)
    return factors
