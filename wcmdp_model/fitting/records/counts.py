"""Rows that stand for several arms, or that carry a weight."""

import numpy as np
import pandas as pd

from ...support.arrays import Floats, members, offsets, owners
from ...support.presentation.text import counted, quoted
from .history import History

_MOST_WRITTEN_OUT = 500_000  # pairs; beyond that, counts act as weights


def with_counts(log: History) -> History:
    """The log with its counts applied, and a note that says how.

    Where each arm has one whole count, it is copied that often, so that every estimate and every
    check is that of the rows written out. Other counts stay as weights in the likelihood.
    """
    if log.weights is None:
        return log
    name, weights = quoted(log.layout.name("count")), log.weights_of(log.pairs)
    of_arm = log.weights[log.latest]
    if (of_arm == np.rint(of_arm)).all() and (weights == of_arm[log.pairs.arm]).all():
        note = f"By the column {name}, the rows stand for {counted(int(of_arm.sum()), 'arm')}."
        if max(weights.sum(), of_arm.sum()) <= _MOST_WRITTEN_OUT:
            log = _written_out(log, of_arm)
        else:
            log = log._replace(arms=log.arms.assign(count=of_arm.astype(np.int64)))
    else:
        note = f"Each row is weighted by {name}, and a weight of 1 counts as one observation."
        if weights.mean() < 1:
            note = f"Each row is weighted by {name}, scaled to a mean of 1."
            log = log._replace(weights=log.weights / weights.mean())
    return log._replace(notes=(*log.notes, note))


def _written_out(log: History, of_arm: Floats) -> History:
    """The copies of an arm 'A' are called 'A #1', 'A #2' and so on."""
    first_copy = offsets(of_arm.astype(np.int64))
    original = owners(first_copy)
    first_pair = offsets(np.bincount(log.pairs.arm, minlength=len(of_arm)))
    pairs = log.pairs.take(members(first_pair, original))
    pairs = pairs._replace(arm=owners(offsets(np.diff(first_pair)[original])))
    arms = log.arms.iloc[original].reset_index(drop=True)
    if len(original) > len(of_arm):
        serials = np.arange(len(original)) - first_copy[original] + 1
        names = [f"{arm} #{serial}" for arm, serial in zip(arms["arm"], serials, strict=True)]
        arms["arm"] = pd.Categorical.from_codes(
            np.arange(len(names)), pd.Index(names, dtype=object)
        )
    return log._replace(arms=arms, pairs=pairs, latest=log.latest[original], weights=None)
