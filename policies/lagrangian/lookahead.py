"""Short-sighted action values, for congestion that lasts; and the trial that says when to use them.

The LP values a queue as if it would soon have the server to itself. With a few long queues it will
not, and those values even the queues out. Counting only the next step's rewards gives the cμ rule
instead. That is far worse where actions pay late, and the LP cannot tell the two kinds of model
apart. So where the usual values fall well short of the bound, both are simulated.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats

from ..common.prices import lp_prices
from .trials import run_trial

_TRIED = 1, 10
_MOST_ARMS, _FEWEST_STATES = 100, 20  # congestion lasts only where few arms have far to go
_STEPS = 10_000
_FEWEST_WINS = 8  # of the ten batches
_MATERIAL = 0.05


def values_ahead(solution: wm.Solution, steps: int) -> Floats:
    """Each row's reward, and the most that the next `steps` can add at the LP's prices."""
    flat = solution.model.flat
    values, charges = flat.rewards.copy(), flat.costs @ lp_prices(solution)
    for block in flat.blocks():
        moves, rows = flat.transitions(block), block.rows
        for _ in range(steps):
            later = np.maximum.reduceat(values[rows] - charges[rows], block.first_row[:-1])
            values[rows] = flat.rewards[rows] + moves @ later
    return values


def best_lookahead(solution: wm.Solution, usual: Mapping[str, Any]) -> int | None:
    """A lookahead that clearly beats the policy with the `usual` options, if there is one.

    It must win in regret as well as in reward, since reward alone misses harm that is yet to come.
    """
    flat = solution.model.flat
    if flat.n_arms > _MOST_ARMS or np.diff(flat.first_state).max() < _FEWEST_STATES:
        return None
    present = run_trial(solution, usual, _STEPS)
    regret = present.regrets.mean()
    best, to_beat = None, (1 - _MATERIAL) * regret
    for steps in _TRIED if regret > _MATERIAL * _stake(solution) else ():
        trial = run_trial(solution, {"lookahead": steps}, _STEPS)
        wins = (trial.rewards > present.rewards).sum()
        if trial.regrets.mean() < to_beat and wins >= _FEWEST_WINS:
            best, to_beat = steps, trial.regrets.mean()
    return best


def _stake(solution: wm.Solution) -> float:
    """The bound's size, or its distance below the best rewards. A fixed income swells the first."""
    flat = solution.model.flat
    best = np.maximum.reduceat(flat.rewards, flat.first_row[flat.first_state[:-1]])
    return min(abs(solution.bound), float(best @ flat.counts) / flat.n_arms - solution.bound)
