"""The option `unvisited` of `id` and `erc`: what an arm wants where the LP never goes."""

from collections.abc import Mapping

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import spread

from .ideal import best_chances

_STEPS = 50
_REFUSED = 0.1  # a typical chance that an ideal action does not fit
_NOTABLE = 0.01  # of the arms


def wants_best(policy: str, unvisited: str) -> bool:
    if not (isinstance(unvisited, str) and unvisited in ("uniform", "best")):
        raise wm.PolicyError(
            f"Policy {policy!r}: unvisited must be 'uniform' or 'best', not {unvisited!r:.80}."
        )
    return unvisited == "best"


def unvisited_variants(solution: wm.Solution, effort: float) -> Mapping[str, float]:
    """The variant, where a notable share of the arms would choose at random."""
    model = solution.model
    matters = model.criterion.long_run and not model.varies and solution.derived(_astray) > _NOTABLE
    return {"unvisited=best": effort} if matters else {}


def _astray(solution: wm.Solution) -> float:
    """The share of the arms that, a while after the start, are where the two rules differ."""
    flat, chances = solution.model.flat, solution.row_probabilities
    differ = np.logical_or.reduceat(chances != solution.derived(best_chances), flat.first_row[:-1])
    taken = (1 - _REFUSED) * chances
    taken[flat.idle_rows] += _REFUSED
    starts = np.bincount(flat.arm_offsets + solution.model.start_states(), minlength=flat.n_states)
    astray = 0.0
    for block in flat.blocks():
        if differ[block.states].any():
            arrivals, arms = flat.transitions(block).T, starts[block.states]
            for _ in range(_STEPS):
                arms = arrivals @ (spread(arms, block.first_row) * taken[block.rows])
            astray += float(arms @ differ[block.states])
    return astray / flat.n_arms
