"""Targets on actions that cover so few arms that they allow under one action a step.

A quota for each step would fall on days when the arm has no need, and be lost. So such arms lean
toward the LP's proportions for their state, which meet the target on average. Spare budget must not
then take them over a cap: an action that was not planned is open on just as many days as the cap
has room for.
"""

from typing import Any, NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Bools, Floats, Ints, spread


class Narrow(NamedTuple):
    names: set[str]
    types: Bools  # those that any of them covers
    counted: Any  # sparse [row, target]: the work that counts toward each
    chances: Floats  # [target]: the share of days on which unplanned work is open
    from_steps: Ints  # [target]

    def barred(self, step: int, rng: np.random.Generator) -> Bools:
        """The rows that only arms that lean toward them may take today."""
        closed = (rng.random(len(self.chances)) >= self.chances) & (step >= self.from_steps)
        rows: Bools = self.counted @ closed > 0
        return rows


def narrow_targets(solution: wm.Solution) -> Narrow | None:
    """Those of one step's solution, if there are any."""
    from scipy.sparse import csc_array, hstack

    model, flat = solution.model, solution.model.flat
    arms = solution.row_frequencies * spread(flat.counts, flat.first_row[flat.first_state])
    shares, chances = [], []
    for share in model.shares:
        asked = share.at_least if share.at_most is None else share.at_most
        if share.states is None and 0 < (asked or 0) * share.arms(flat) < 1:
            planned = arms @ share.amounts(flat) / share.arms(flat)
            most = 1 if share.at_most is None else share.at_most
            shares.append(share)
            chances.append((most - planned) / (1 - planned) if planned < 1 else 1)
    if not shares:
        return None
    return Narrow(
        {share.name for share in shares},
        np.any([share.types for share in shares], axis=0),
        hstack([csc_array((share.rows & flat.costly)[:, None], dtype=float) for share in shares]),
        np.array(chances),
        np.array([share.from_step * (not model.criterion.long_run) for share in shares]),
    )
