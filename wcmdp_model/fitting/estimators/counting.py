"""Moves and chances as tables, with a Dirichlet prior centred on the pool of all the types.

    P(next | state, action) = (count + prior · pooled) / (all counts of the state and action +
    prior)

With a prior of 0 these are raw frequencies. A table of chances has the columns of `ROW` and
`next_state`, then `probability`; `seen`, the pairs of readings behind its row; and `information`,
the number of single steps that would say as much.
"""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import SettingError
from ...support.arrays import Bools, Floats, Ints, owners
from ...support.memory import require_memory
from ...support.presentation.text import quoted, sentence, unknown
from ..records.history import History, Pairs
from ..records.labels import labelled
from .gaps import Estimate, Pool
from .log_linear import adjusted
from .sample import Sample

MOVE = ["state", "action", "next_state"]
ROW = ["type", "state", "action"]
BORROWED = "borrowed from other states"
_WORTH = 4.0  # observations: how far a borrowed row is trusted
_ROUNDS = 50
_NO_EFFECT = 0.5  # imagined moves to each state, which pull its factor toward 1


def count(log: History, pairs: Pairs, types: pd.Series, **labels: Any) -> pd.DataFrame:
    """Each distinct move of each type with its `count`, among `pairs` that are one step apart.

    `types` is by arm. Any `labels` are further columns, by pair, that tell moves apart.
    """
    action = np.full(len(pairs.gap), log.idle)
    action[owners(pairs.first_event)] = pairs.event_action
    moves = move_table(log, types.array[pairs.arm], pairs.start, action, pairs.end).assign(**labels)
    weighted = moves.assign(count=1 if log.weights is None else log.weights_of(pairs))
    return weighted.groupby(list(moves), observed=True)["count"].sum().reset_index()


def shrunk(counts: pd.DataFrame, types: pd.Series, prior: float) -> pd.DataFrame:
    """The table of chances for those `counts`."""
    pool = counts.groupby(MOVE, observed=True)["count"].sum().reset_index()
    totals = pool.groupby(["state", "action"], observed=True)["count"].transform("sum")
    pool = pool[MOVE].assign(probability=pool["count"] / totals)
    require_memory(300 * len(pool) * types.nunique(), "This fit")
    wider = types.drop_duplicates().to_frame("type").merge(pool, "cross")
    table = wider.merge(counts, "left", ["type", *MOVE]).fillna({"count": 0})
    seen = table.groupby(ROW, observed=True)["count"].transform("sum")
    chances = ((table["count"] + prior * table["probability"]) / (seen + prior)).fillna(0)
    table = table.assign(probability=chances, seen=seen.astype(int), information=seen)
    return table.drop(columns="count")


def tabulated(
    sample: Sample, pool: Pool, types: pd.Series, found: Estimate
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The counts and the chances of an `Estimate`, as tables."""
    by_row = {
        "seen": np.rint(pool.seen(found.counts)).astype(int),
        "information": pool.information(found.counts),
    }
    cells = {n: np.broadcast_to(row[..., None], found.chances.shape) for n, row in by_row.items()}
    table = _cells(sample.log, types, probability=found.chances, **cells)
    if sample.regular:
        return count(sample.log, sample.pairs, types), table
    return _cells(sample.log, types, count=found.counts), table


def with_stays(table: pd.DataFrame, log: History, states: Bools, types: pd.Series) -> pd.DataFrame:
    """`table`, where an idle arm stays in those `states` unless it has a row for them already."""
    kinds, codes = types.drop_duplicates().array, np.flatnonzero(states)
    stay = np.tile(codes, len(kinds))
    stays = move_table(log, kinds.repeat(len(codes)), stay, np.full(len(stay), log.idle), stay)
    stays = _lacking(stays, table).assign(probability=1.0, seen=0, information=0.0)
    return pd.concat([table, stays], ignore_index=True)


def _lacking(rows: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Those of `rows` whose type, state and action are not in `table`."""
    found = rows.merge(table[ROW].drop_duplicates(), "left", indicator=True)
    return found[found.pop("_merge") == "left_only"]


def visited(moves: pd.DataFrame, arms: pd.DataFrame) -> pd.DataFrame:
    """Every (type, state) that the tables mention."""
    pairs = [moves, arms, moves.assign(state=moves["next_state"])]
    return pd.concat([table[["type", "state"]] for table in pairs]).drop_duplicates().dropna()


def within_reach(table: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """The rows of the `known` (type, state) pairs, and of all that they lead to.

    A type that was never read keeps all its rows.
    """
    unread = table.loc[~table["type"].isin(known["type"]), ["type", "state"]]
    known = pd.concat([known, unread]).drop_duplicates()
    while True:
        rows = table.merge(known)
        reached = rows[["type", "next_state"]].rename(columns={"next_state": "state"})
        wider = pd.concat([known, reached]).drop_duplicates()
        if len(wider) == len(known):
            return rows.sort_values(["type", *MOVE])
        known = wider


def move_table(log: History, types: object, state: Ints, action: Ints, end: Ints) -> pd.DataFrame:
    labels = labelled(state, log.states), labelled(action, log.actions), labelled(end, log.states)
    return pd.DataFrame({"type": types, **dict(zip(MOVE, labels, strict=True))})


def codes_of(table: pd.DataFrame, *columns: str) -> tuple[Ints, ...]:
    return tuple(table[column].cat.codes.to_numpy(np.int64) for column in columns)


def _cells(log: History, types: pd.Series, **arrays: Floats) -> pd.DataFrame:
    """A row for each cell [type, action, state, next] where the first array is positive."""
    kind, state, action, end = np.nonzero(next(iter(arrays.values())).swapaxes(1, 2))
    kinds = pd.Categorical.from_codes(kind, types.cat.categories)
    moves = move_table(log, kinds, state, action, end)
    return moves.assign(**{name: cells[kind, action, state, end] for name, cells in arrays.items()})


def with_untried(
    table: pd.DataFrame, counts: pd.DataFrame, log: History, action: str
) -> pd.DataFrame:
    """`table`, with rows for `action` wherever it has an idle row and none for that.

    Most actions shift the odds of idling: each next state's chance is multiplied by a factor that
    is the same in every state. But one that mostly leads where idling never does, as a repair does,
    is taken to lead to the same states from anywhere.
    """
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
    rows = _lacking(rows, table)
    if tried[idle == 0].sum() > tried.sum() / 2:
        ends = np.flatnonzero(tried.any(0))
        shares = {"next_state": labelled(ends, log.states), "probability": tried.sum(0)[ends]}
        rows = rows[ROW].drop_duplicates().merge(pd.DataFrame(shares), "cross")
    else:
        rows["probability"] *= _factors(tried * (idle > 0), idle)[codes_of(rows, "next_state")]
    rows["probability"] /= rows.groupby(ROW, observed=True)["probability"].transform("sum")
    return pd.concat([table, rows.assign(seen=0, information=_WORTH)], ignore_index=True)


def _pooled(counts: pd.DataFrame, log: History, action: str) -> Floats:
    """The moves of all the types under one action, by [state, next]."""
    rows, moves = counts[counts["action"] == action], np.zeros((len(log.states),) * 2)
    np.add.at(moves, codes_of(rows, "state", "next_state"), rows["count"].to_numpy(float))
    return moves


def _factors(tried: Floats, idle: Floats) -> Floats:
    """By iterative scaling, until the action's expected moves to each state are those it made."""
    factors = np.ones(len(idle))
    for _ in range(_ROUNDS):
        expected = tried.sum(1) @ adjusted(idle, factors)
        factors *= (tried.sum(0) + _NO_EFFECT) / (expected + _NO_EFFECT * factors)
    return factors
