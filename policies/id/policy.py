"""The ID policy with reassignment: Algorithm 2 of Zhang, Hong and Wang (2025)."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import wcmdp_model as wm
from wcmdp_model.kernels import STRIDE, Floats, Ints, gather, kernel, room_for, spend, spend_all

from ..common.ideal import Ideals, best_tables, ideal_rows, ideal_tables
from ..common.overtime import with_overtime
from ..common.unvisited import unvisited_variants, wants_best
from .reassignment import reassign

__all__ = ["IdPolicy"]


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
