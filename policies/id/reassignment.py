"""Algorithm 1 of Zhang, Hong and Wang (2025): spread the costly arms evenly over the IDs.

The algorithm compares costs across budgets, so each budget is measured in units of its own
limit per arm. Every α_k is then 1, δ is 1/4, and the order does not depend on the user's units.
The paper's remaining-budget lemma follows in any units, with constants at least as good.
"""

import math

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, kernel

_DELTA = 0.25
_THRESHOLD_TOLERANCE = 1e-9
_VACANT = -1
_EVERYONE = slice(None)


def expected_costs(solution: wm.Solution) -> Floats:
    """C*[type, budget]: the mean cost of a step under the single-armed policy."""
    if solution.model.varies:
        weights = solution.graph.weights / solution.graph.weights.sum()
        by_node = (w * expected_costs(solution.at_node(n)) for n, w in enumerate(weights))
        return np.asarray(sum(by_node))
    flat = solution.model.flat
    type_rows = flat.first_row[flat.first_state[:-1]]
    costs = np.empty((flat.n_types, flat.costs.shape[1]))
    for budget, column in enumerate(flat.costs.T):
        costs[:, budget] = np.add.reduceat(solution.row_frequencies * column, type_rows)
    return costs


def reassign(solution: wm.Solution, arms: Ints, rng: np.random.Generator) -> Ints:
    """`arms`, which are given in ascending order, in the order of their new IDs."""
    if not len(arms):
        return arms
    everyone = len(arms) == solution.model.n_arms
    costs, size = solution.derived(_demands) if everyone else _demands(solution, arms)
    if not costs.size:
        return arms
    shuffle = rng.permutation(len(arms))
    order = np.full(len(arms), _VACANT)
    if size <= len(arms):
        _seed_groups(np.ascontiguousarray(costs[shuffle]), size, order)
    left = np.delete(np.arange(len(arms)), order[order != _VACANT])
    order[order == _VACANT] = rng.permutation(left)
    reassigned: Ints = arms[shuffle[order]]
    return reassigned


def _demands(solution: wm.Solution, arms: Ints | slice = _EVERYONE) -> tuple[Floats, int]:
    """The arms' expected costs as [arm, active budget], and the size of a group of IDs."""
    flat, weights = solution.at_node(0).model.flat, solution.graph.weights
    types = flat.arm_types[arms]
    limits = (
        weights / weights.sum() @ solution.whole.model.stage_limits
    )  # averaged as the costs are
    funded = flat.spendable(limits)  # the LP spends nothing from the others
    per_arm = limits[funded] / len(types)
    costs = solution.derived(expected_costs)[types][:, funded] / per_arm
    active = costs.sum(axis=0) >= len(types) * (0.5 - _THRESHOLD_TOLERANCE)
    if not active.any():
        return costs[:, active], 0
    largest = (flat.largest_costs[funded] / per_arm).max()
    size = math.ceil(
        (largest - _DELTA) * len(per_arm) / (0.5 - _DELTA) * (1 - _THRESHOLD_TOLERANCE)
    )
    return costs[:, active], size


@kernel
def _seed_groups(costs: Floats, size: int, order: Ints) -> None:
    """Open each group of `size` IDs with arms that together cost δ in every active budget."""
    n_arms, n_budgets = costs.shape
    placed = np.zeros(n_arms, np.bool_)
    cursor = np.zeros(n_budgets, np.int64)
    enough = _DELTA * (1 - _THRESHOLD_TOLERANCE)
    for start in range(0, n_arms - size + 1, size):
        slot = start
        for budget in range(n_budgets):
            total = 0.0
            for earlier in range(start, slot):
                total += costs[order[earlier], budget]
            if total >= enough:
                continue
            arm = cursor[budget]
            while arm < n_arms and (placed[arm] or costs[arm, budget] < enough):
                arm += 1
            cursor[budget] = arm
            if arm < n_arms:
                order[slot], placed[arm] = arm, True
                slot += 1
