"""Choose the estimator that suits a log, and turn what it finds into a model's transitions.

What no arm ever did gets no row, and so is not allowed, unless the user calls it `untried`.
But every state needs an idle row. Where none was ever seen, an idle arm is taken to stay.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...support.arrays import Bools
from ...support.presentation.text import listing, quoted
from ..records.history import History
from ..records.labels import FAILED, labelled
from ..records.spells import OK
from ..records.traits import Trait
from . import counting
from .counting import BORROWED, with_untried
from .gaps import Pool, across_gaps, pool_of
from .log_linear import Spread
from .sample import Sample

_MOST_POOLED_CELLS = 100_000  # of a regular log, whose moves need no dense arrays
_ASSUMED = "assumed to stay"
_UNSHARED = (
    "With a prior of 0 each arm stands alone, so chance and its own health pass for effects of "
    "its actions. Any prior above 0 shares an arm's own effect across them."
)


class Method(NamedTuple):
    """The arguments of `fit` that have these names."""

    prior: float
    by: str
    untried: Sequence[str]


class Estimated(NamedTuple):
    """A *group* is a set of arms that share their counts. The tables have categorical labels."""

    log: History
    types: pd.Series  # by arm, in the model
    groups: pd.Series  # by arm
    transitions: pd.DataFrame  # of the types
    grouped: pd.DataFrame  # those of the groups, with the `basis` of each row that has no readings
    counts: pd.DataFrame  # of the groups
    spread: Spread | None
    counted: bool  # whether the counts measure the doubt about the groups, where `spread` does not
    pool: Pool | None
    notes: list[str]
    assumptions: Sequence[str] = ()  # about rows that no readings show

    @property
    def by_arm(self) -> bool:
        """Whether each arm's own record counts."""
        return self.groups.name == "arm"


def estimate(sample: Sample, method: Method, features: Sequence[Trait] = ()) -> Estimated:
    """The chances of each type, or of each arm where its record or its `features` count."""
    log, (prior, by, _) = sample.log, method
    groups, by_record = log.arms[by], by == "arm" and prior > 0
    small = len(log.actions) * len(log.states) ** 2 <= _MOST_POOLED_CELLS
    pool = pool_of(sample) if small or by_record or features or not sample.regular else None
    mixed = by_record and (len(log.actions) > 1 or bool(features))
    spread, notes, of_arms = None, [_UNSHARED] * (by == "arm" and not prior), None
    if by_record or features:
        from . import each_arm

        assert pool
        by_type = across_gaps(sample, pool, log.types, prior)
        if mixed:
            found, spread, notes = each_arm.by_mixed_model(sample, pool, by_type, features)
        elif by_record:
            found, spread, notes = each_arm.by_record(sample, pool, by_type, prior)
        else:
            found, spread, notes = each_arm.by_features(sample, pool, by_type, features)
        of_arms = counting.tabulated(sample, pool, log.arms["arm"], found)
    counts, table = of_arms if of_arms and by_record else _by_group(sample, pool, groups, prior)
    known = counting.visited(counts, log.arms.assign(type=groups))
    transitions = grouped = _completed(sample, method, table, counts, groups, known)
    types = log.arms["arm"] if of_arms else groups
    if of_arms and not by_record:
        known = log.arms[["arm", "type"]].merge(known).drop(columns="type")
        known = known.rename(columns={"arm": "type"})
        transitions = _completed(sample, method, of_arms[1], counts, types, known)
    tables, assumed = (transitions, grouped, counts), _assumptions(log, grouped)
    return Estimated(log, types, groups, *tables, spread, not mixed, pool, notes, assumed)


def _by_group(
    sample: Sample, pool: Pool | None, groups: pd.Series, prior: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    if sample.regular or pool is None:
        counts = counting.count(sample.log, sample.pairs, groups)
        return counts, counting.shrunk(counts, groups, prior)
    found = across_gaps(sample, pool, groups.cat.codes.to_numpy(np.int64), prior)
    return counting.tabulated(sample, pool, groups, found)


def _completed(
    sample: Sample,
    method: Method,
    table: pd.DataFrame,
    counts: pd.DataFrame,
    types: pd.Series,
    known: pd.DataFrame,
) -> pd.DataFrame:
    """`table` with the rows that no readings show, cut down to what its arms can reach."""
    log, table = sample.log, table[table["probability"] > 0].assign(basis="")
    if log.recurrent:  # the chance of a failure is the same just after one
        working = table[table["state"] == OK]
        failed = labelled(np.full(len(working), log.states.index(FAILED)), log.states)
        table = pd.concat([working, working.assign(state=failed)], ignore_index=True)
    for states, basis in (sample.stuck(), "never left"), (_never_idle(log, table), _ASSUMED):
        table = counting.with_stays(table, log, states, types).fillna({"basis": basis})
    for action in method.untried:
        table = with_untried(table, counts, log, action).fillna({"basis": BORROWED})
    return counting.within_reach(table, known)


def _never_idle(log: History, table: pd.DataFrame) -> Bools:
    state, action = counting.codes_of(table, "state", "action")
    return np.asarray(np.bincount(state[action == log.idle], minlength=len(log.states)) == 0)


def _assumptions(log: History, table: pd.DataFrame) -> list[str]:
    notes, idle = [], quoted(log.actions[log.idle])
    if len(states := table.loc[table["basis"] == _ASSUMED, "state"].unique()):
        notes.append(
            f"No arm was seen to get {idle} in {listing(list(states))}, so the model assumes that "
            "such an arm stays as it is. If it would not, edit those rows of the transitions."
        )
    for action, rows in table[table["basis"] == BORROWED].groupby("action", observed=True):
        notes.append(
            f"{quoted(action)} was never taken in {listing(list(rows['state'].unique()))}. Its "
            "effect there is a guess, borrowed from the other states. `decide --explore` tests it."
        )
    return notes
