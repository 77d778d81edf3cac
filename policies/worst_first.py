"""A baseline for current practice: the worst cases come first."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, spread

from .common.prices import all_moves
from .common.ranked import IndexPolicy, IndexTables, advantages, index_tables

__all__ = ["WorstFirstPolicy"]

_LONGEST_JOB = 1000


class WorstFirstPolicy(IndexPolicy):
    """Serves first the arms with the lowest reward, each with the action that most raises its next.

    An arm's reward is what it earns by idling. A job that lasts is judged by where it ends. An arm
    that already earns its most is left alone, unless the work pays for itself by the next step.
    """

    def _tables(self) -> IndexTables:
        return self.current_solution.derived(_by_reward)

    def _usable(self, states: Ints, limits: Floats) -> Floats:
        return limits


def _by_reward(solution: wm.Solution) -> IndexTables:
    flat, held = solution.model.flat, solution.model.held
    moves, rewards = all_moves(flat), flat.rewards[flat.idle_rows]
    later, running = rewards.copy(), np.flatnonzero(held.any(axis=1) if held is not None else [])
    onward = moves[flat.idle_rows[running]]
    for _ in range(_LONGEST_JOB):
        if np.allclose(ends := onward @ later, later[running], 1e-12, 0):
            break
        later[running] = ends
    ahead = moves @ later
    gains, nets = advantages(flat, ahead), advantages(flat, ahead + flat.rewards)
    best = spread(np.maximum.reduceat(rewards, flat.first_state[:-1]), flat.first_state)
    gains = np.where(spread(rewards == best, flat.first_row), np.minimum(gains, nets), gains)
    return index_tables(flat, gains, -flat.rewards[flat.row_idles])
