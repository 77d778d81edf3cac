"""The ID policy with reassignment: Algorithms 1 and 2 of Zhang, Hong and Wang (2025).

Algorithm 1 spreads the costly arms evenly over the IDs. It compares costs across budgets, so each
budget is measured in units of its own limit per arm. Every α_k is then 1, δ is 1/4, and the order
does not depend on the user's units. The paper's remaining-budget lemma follows in any units, with
constants at least as good.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import wcmdp_model as wm
from wcmdp_model.kernels import STRIDE, Floats, Ints, gather, kernel, room_for, spend, spend_all

from .common.ideal import (
    Ideals,
    best_tables,
    ideal_rows,
    ideal_tables,
    unvisited_variants,
    wants_best,
)
from .common.prices import with_overtime

__all__ = ["IdPolicy"]
_DELTA = 0.25
_THRESHOLD_TOLERANCE = 1e-9
_VACANT = -1
_EVERYONE = slice(None)


class IdPolicy(wm.Policy):
    """Arms take their ideal actions in a fixed order, up to the first that does not fit.

    `order` is "reassign" (the paper's Algorithm 1), "declared", "random", or the arms' numbers
    from first to last. After a step, `conforming` is the number of arms before the stop.

    `slow_last` gives the last IDs to the arms that mix slowly or never, as the paper's remark on
    generalisation does. It is a mixing time, or True for ten times the median.

    `unvisited` is what an arm wants in a state that the LP never visits: "uniform", the paper's
    random choice, or "best", its best action at the LP's prices.

    With a horizon or a discount, the ideal actions are those of each step's single-armed policy.
    The paper's theorem does not cover that, nor a signal, overtime, or jobs that last.
    """

    takes_variation = True

    def __init__(
        self,
        solution: wm.Solution,
        seed: int | None = 0,
        order: str | ArrayLike = "reassign",
        slow_last: bool | float = False,
        unvisited: str = "uniform",
    ) -> None:
        super().__init__(solution, seed)
        self._ideals = best_tables if wants_best("id", unvisited) else ideal_tables
        last = self._slow_arms(slow_last)
        self.order = np.append(self._ordered(order, last), last)
        self.order.setflags(write=False)
        self.conforming = 0

    @classmethod
    def variants(cls, solution: wm.Solution) -> Mapping[str, float]:
        return unvisited_variants(solution, cls.effort(solution))

    def choose(self, states: Ints, limits: Floats) -> Ints:
        flat, key = self.model.flat, self.random_key()
        tables = self.current_solution.derived(self._ideals), flat.idle_rows, flat.actions
        limits = with_overtime(self.current_solution, states, limits)
        actions, self.conforming = _step(*tables, flat.costs, self.order, states, key, limits)
        return actions

    def info(self) -> Mapping[str, float]:
        return {"conforming": self.conforming}

    def settings(self) -> Mapping[str, Any]:
        return {"order": self.order, "slow_last": False}

    @classmethod
    def options_for(
        cls, options: Mapping[str, Any], solution: wm.Solution, arms: Ints, types: Ints
    ) -> Mapping[str, Any]:
        """The plan's arms keep their order, and new arms take the last IDs."""
        ids = np.argsort(options["order"])
        order = np.argsort(np.where(arms < 0, len(ids), ids[arms]), kind="stable")
        rest = super().options_for({**options, "order": None}, solution, arms, types)
        return {**rest, "order": order}

    def _slow_arms(self, slow_last: bool | float) -> Ints:
        """The arms that mix too slowly, slowest last."""
        if slow_last is False:
            return np.empty(0, np.int64)
        if not (isinstance(slow_last, Real) and float(slow_last) >= 0):
            raise wm.PolicyError(
                f"Policy 'id': slow_last must be True or a time, not {slow_last!r}."
            )
        if not (criterion := self.model.criterion).long_run:
            raise wm.PolicyError(
                "Policy 'id': slow_last goes by mixing times, which only the long-run average has, "
                f"and this model has a {criterion.kind}. Leave it out, or list the arms in order=."
            )
        times = wm.diagnose(self.solution).mixing_times[self.model.flat.arm_types]
        finite = times[np.isfinite(times)]
        usual = max(np.median(finite), 1) if len(finite) else 1
        longest = 10 * usual if slow_last is True else slow_last
        slow = np.flatnonzero(~np.isfinite(times) | (times > longest))
        return slow[np.argsort(times[slow], kind="stable")]

    def _ordered(self, order: str | ArrayLike, last: Ints) -> Ints:
        """All the arms but the `last`."""
        arms = np.arange(self.model.n_arms)
        rest = np.delete(arms, last)
        if isinstance(order, str):
            if order == "reassign":
                return reassign(self.solution, rest, self.rng)
            if order in ("declared", "random"):
                return rest if order == "declared" else self.rng.permutation(rest)
        elif np.asarray(order).dtype.kind in "iu" and np.array_equal(np.sort(order, None), arms):
            given = np.array(order, np.int64).ravel()
            return given[~np.isin(given, last)]
        raise wm.PolicyError(
            "Policy 'id': order must be 'reassign', 'declared', 'random', or each arm's number "
            f"from 0 to {len(arms) - 1} once. Got {order!r:.80}."
        )


@kernel
def _step(
    ideals: Ideals,
    idle_rows: Ints,
    row_actions: Ints,
    costs: Floats,
    order: Ints,
    states: Ints,
    key: int,
    limits: Floats,
) -> tuple[Ints, int]:
    rows, arm_offsets = ideal_rows(ideals, states, key), ideals[0]
    room = room_for(limits)
    scratch, queue = np.empty(len(room)), np.empty(len(order), np.int64)
    gather(rows, order, queue)
    conforming = 0
    while conforming < len(order) and spend_all(room, costs, queue[conforming:][:STRIDE], scratch):
        conforming = min(conforming + STRIDE, len(order))
    while conforming < len(order) and spend(room, costs, queue[conforming]):
        conforming += 1
    for arm in order[conforming:]:
        rows[arm] = idle_rows[arm_offsets[arm] + states[arm]]
    gather(row_actions, rows, queue)
    return queue, conforming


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
