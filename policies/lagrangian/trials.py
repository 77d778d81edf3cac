"""Short simulations that show whether other action values do better than the present ones.

Every trial of a solution meets the same random numbers, so two trials are compared batch by batch.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints

_BATCHES = 10
_DAYS = 100
_T_QUANTILE = 1.83  # Student's t, one-sided at 5%, for the mean of ten batches
_SEED = 20_250_101  # not one that users will judge the winner by


class Trial(NamedTuple):
    rewards: Floats  # [batch] per arm and step
    regrets: Floats  # [batch] NaN if the model has none
    days: Ints  # [day, state] the number of arms there, at evenly spaced steps

    def beats(self, other: "Trial") -> bool:
        """Whether it does better beyond noise. Regret is the better judge, where there is one."""
        gains = other.regrets - self.regrets
        if np.isnan(gains).any():
            gains = self.rewards - other.rewards
        return clearly_positive(gains)


def clearly_positive(gains: Floats) -> bool:
    """Whether the mean of independent `gains` is above 0 beyond noise."""
    if len(gains) < 2:
        return False
    return bool(gains.mean() > _T_QUANTILE * gains.std(ddof=1) / math.sqrt(len(gains)))


def run_trial(
    solution: wm.Solution,
    options: Mapping[str, Any],
    steps: int,
    name: str = "lagrangian",
    seed: int = _SEED,
) -> Trial:
    """Run a policy with `options` from the start states, for about so many steps."""
    flat, spacing = solution.model.flat, math.ceil(steps / _DAYS)
    policy = functools.partial(wm.policy_class(name), **options)
    days = np.empty((_DAYS, flat.n_states), np.min_scalar_type(flat.counts.max()))
    outcomes = np.empty((2, spacing * _DAYS))
    for step in wm.iterate(solution, policy, steps=spacing * _DAYS, seed=seed):
        outcomes[:, step.t] = step.reward, math.nan if step.regret is None else step.regret
        day, later = divmod(step.t + 1, spacing)
        if not later:
            days[day - 1] = np.bincount(flat.arm_offsets + step.states, minlength=flat.n_states)
    rewards, regrets = outcomes.reshape(2, _BATCHES, -1).mean(axis=2)
    return Trial(rewards, regrets, days)
