"""Seeded, synthetic instances that follow the recipes of Zhang, Hong and Wang (2025).

Arms have 10 states and 4 actions. Action 0 earns and costs nothing; other rewards and costs are
uniform on [0, 1], and transitions uniform on the simplex. The paper's final draws are unpublished.
"""

from collections.abc import Sequence

import numpy as np

from .declare.budgets import Budget
from .errors import SettingError
from .model import Model
from .support.arrays import Floats
from .support.memory import require_memory
from .support.settings import whole_number

__all__ = ["instance_1", "instance_1_arrays", "instance_2"]

_STATES, _ACTIONS, _TYPES = 10, 4, 10


def instance_1(n_arms: int, seed: int = 0, per_arm: Sequence[float] | None = None) -> Model:
    """Distinct arms and 4 budgets. With one seed, a larger model extends a smaller one.

    Args:
        n_arms: The number of arms.
        per_arm: Each budget's amount for an arm in a step.
    """
    budgets = _budgets(seed, 4, per_arm)
    return Model.from_arrays(*instance_1_arrays(n_arms, seed, len(budgets)), budgets)


def instance_1_arrays(
    n_arms: int, seed: int = 0, n_budgets: int = 4
) -> tuple[Floats, Floats, Floats]:
    """The transitions, rewards and costs of `instance_1`.

    Args:
        n_arms: The number of arms.
        seed: A whole number, which fixes the result.
        n_budgets: The number of budgets.
    """
    shape = whole_number(n_arms, "n_arms", 1), _STATES, _ACTIONS
    require_memory(8 * np.prod(shape, dtype=float) * (_STATES + 1 + n_budgets), "This instance")
    transitions = _rng(seed, 1).dirichlet(np.ones(_STATES), shape)
    rewards, costs = _rng(seed, 2).random(shape), _rng(seed, 3).random((*shape, n_budgets))
    rewards[:, :, 0] = costs[:, :, 0] = 0
    return transitions, rewards, costs


def instance_2(n_arms: int, seed: int = 0, per_arm: float | None = None) -> Model:
    """Ten types of equal size, and one budget whose costs depend only on the action.

    Args:
        n_arms: The number of arms.
        seed: A whole number, which fixes the result.
        per_arm: Each budget's amount for an arm in a step.
    """
    if whole_number(n_arms, "n_arms", _TYPES) % _TYPES:
        raise SettingError(f"n_arms must be a multiple of {_TYPES}, not {n_arms}.")
    transitions, rewards, costs = instance_1_arrays(_TYPES, seed, 1)
    costs = np.broadcast_to(costs[0, 0], costs.shape)
    budgets = _budgets(seed, 1, None if per_arm is None else [per_arm])
    return Model.from_arrays(transitions, rewards, costs, budgets, [n_arms // _TYPES] * _TYPES)


def _rng(seed: int, stream: int) -> np.random.Generator:
    return np.random.default_rng([whole_number(seed, "seed", 0), stream])


def _budgets(seed: int, count: int, per_arm: Sequence[float] | None) -> list[Budget]:
    shares = (_rng(seed, 0).integers(1, 10, count) / 20).tolist() if per_arm is None else per_arm
    return [Budget(f"budget_{k}", per_arm=share) for k, share in enumerate(shares, 1)]
