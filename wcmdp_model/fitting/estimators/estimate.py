"""From pairs of readings to probabilities, with a Dirichlet prior centred on a wider estimate.

    P(next | state, action) = (count + prior · wider) / (all counts of the state and action + prior)

A type leans on all the types pooled (for a single arm, see `each_arm`). With a prior of 0 these are
raw frequencies. Where readings are not one step apart, the counts are expected ones (see `gaps`).
What no arm ever did is never made up: it gets no row, and so is not allowed. The one exception
is a state that no arm ever left, where an idle arm stays.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...support.arrays import Floats, Ints, owners
from ...support.memory import require_memory
from ..records.history import History
from .sample import Sample

if TYPE_CHECKING:
    from ..records.traits import Trait
    from .gaps import Estimate

MOVE = ["state", "action", "next_state"]
_UNSHARED = (
    "With a prior of 0 each arm stands alone, so its luck and its own health pass for effects of "
    "its actions. Any prior above 0 shares an arm's own effect across them."
)


class Estimates(NamedTuple):
    counts: pd.DataFrame  # type, state, action, next_state, count
    table: pd.DataFrame  # type, state, action, next_state, probability, seen


def by_type(log: History, sample: Sample, types: pd.Series, prior: float) -> Estimates:
    """`types` is categorical, with one entry for each arm."""
    if (sample.pairs.gap == 1).all():
        counts = count(log, sample, types)
        pool = pooled(counts)
        require_memory(300 * len(pool) * types.nunique(), "This fit")
        wider = types.drop_duplicates().to_frame("type").merge(pool, "cross")
        return Estimates(counts, shrunk(counts, wider, prior))
    from .gaps import across_gaps

    found = across_gaps(log, sample, types.cat.codes.to_numpy(np.int64), prior)
    return _tabulated(log, types, found)


def by_arm(
    log: History, sample: Sample, prior: float, features: Sequence[Trait], own: bool
) -> tuple[Estimates, list[str]]:
    """Each arm as a type of its own, and notes. With `own`, its record counts beside `features`."""
    if own and not prior:
        return by_type(log, sample, log.arms["arm"], prior), [_UNSHARED]
    from .each_arm import each_arm

    found, notes = each_arm(log, sample, prior, features, own)
    counts, table = _tabulated(log, log.arms["arm"], found)
    if (sample.pairs.gap == 1).all():
        counts = count(log, sample, log.arms["arm"])
    return Estimates(counts, table), notes


def _tabulated(log: History, types: pd.Series, found: Estimate) -> Estimates:
    seen = np.rint(found.counts.sum(-1, keepdims=True)).astype(int)
    cells = {"probability": found.chances, "seen": np.broadcast_to(seen, found.chances.shape)}
    return Estimates(_cells(log, types, count=found.counts), _cells(log, types, **cells))


def count(log: History, sample: Sample, types: pd.Series) -> pd.DataFrame:
    """The moves of each type, where every pair is one step apart."""
    pairs = sample.pairs
    action = np.full(len(pairs.gap), log.idle)
    action[owners(pairs.first_event)] = pairs.event_action
    moves = _moves(log, types.array[pairs.arm], pairs.start, action, pairs.end)
    return moves.groupby(["type", *MOVE], observed=True).size().rename("count").reset_index()


def shrunk(counts: pd.DataFrame, wider: pd.DataFrame, prior: float) -> pd.DataFrame:
    """`wider` has a `probability` for each type and move. `seen` counts each state and action."""
    table = wider.merge(counts, "left", ["type", *MOVE]).fillna({"count": 0})
    seen = table.groupby(["type", "state", "action"], observed=True)["count"].transform("sum")
    chances = (table["count"] + prior * table["probability"]) / (seen + prior)
    return table.assign(probability=chances.fillna(0), seen=seen.astype(int)).drop(columns="count")


def pooled(counts: pd.DataFrame) -> pd.DataFrame:
    counts = counts.groupby(MOVE, observed=True)["count"].sum().reset_index()
    totals = counts.groupby(["state", "action"], observed=True)["count"].transform("sum")
    return counts[MOVE].assign(probability=counts["count"] / totals)


def with_absorbing(
    table: pd.DataFrame, log: History, sample: Sample, types: pd.Series
) -> pd.DataFrame:
    """`table` without its chances of 0, and with an idle row for each state that cannot be left."""
    states = np.flatnonzero(sample.stuck())
    kinds = types.drop_duplicates().array
    stay = np.tile(states, len(kinds))
    stays = _moves(log, kinds.repeat(len(states)), stay, np.full(len(stay), log.idle), stay)
    rows = [table[table["probability"] > 0], stays.assign(probability=1.0, seen=0)]
    return pd.concat(rows, ignore_index=True).drop_duplicates(["type", *MOVE])


def within_reach(table: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """The rows of the `known` (type, state) pairs, and of all that they lead to."""
    known = known.drop_duplicates()
    while True:
        rows = table.merge(known)
        reached = rows.loc[rows["probability"] > 0, ["type", "next_state"]]
        wider = pd.concat(
            [known, reached.rename(columns={"next_state": "state"})]
        ).drop_duplicates()
        if len(wider) == len(known):
            return rows
        known = wider


def labelled(codes: Ints, labels: tuple[str, ...]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))


def _cells(log: History, types: pd.Series, **arrays: Floats) -> pd.DataFrame:
    """A row for each cell [type, action, state, next] where the first array is positive."""
    kind, state, action, end = np.nonzero(next(iter(arrays.values())).swapaxes(1, 2))
    moves = _moves(log, pd.Categorical.from_codes(kind, types.cat.categories), state, action, end)
    return moves.assign(**{name: cells[kind, action, state, end] for name, cells in arrays.items()})


def _moves(log: History, types: object, state: Ints, action: Ints, end: Ints) -> pd.DataFrame:
    labels = labelled(state, log.states), labelled(action, log.actions), labelled(end, log.states)
    return pd.DataFrame({"type": types, **dict(zip(MOVE, labels, strict=True))})
