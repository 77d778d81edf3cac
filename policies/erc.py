"""The ERC policy of Xiong, Wang and Li (2022), as Zhang, Hong and Wang (2025) define it."""

from collections.abc import Mapping

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints

from .common.ideal import (
    best_chances,
    best_tables,
    ideal_chances,
    ideal_rows,
    ideal_tables,
    unvisited_variants,
    wants_best,
)
from .common.ranked import RankedPolicy, Ranking, ranking

__all__ = ["ErcPolicy"]


class ErcPolicy(RankedPolicy):
    """Arms take their ideal actions by falling expected reward; those that do not fit idle.

    `unvisited` is "uniform" or "best", as for `id`.

    With a horizon or a discount, the ideal actions are those of each step's single-armed policy.
    """

    def __init__(
        self, solution: wm.Solution, seed: int | None = 0, unvisited: str = "uniform"
    ) -> None:
        super().__init__(solution, seed)
        best = wants_best("erc", unvisited)
        self._ideals = best_tables if best else ideal_tables
        self._ranking = _best_ranking if best else _ideal_ranking

    @classmethod
    def variants(cls, solution: wm.Solution) -> Mapping[str, float]:
        return unvisited_variants(solution, cls.effort(solution))

    def _wishes(self, states: Ints) -> tuple[Ints, Ranking]:
        now = self.current_solution
        rows = ideal_rows(now.derived(self._ideals), states, self.random_key())
        return rows, now.derived(self._ranking)


def _ideal_ranking(solution: wm.Solution) -> Ranking:
    return _by_expected_reward(solution.model.flat, solution.derived(ideal_chances))


def _best_ranking(solution: wm.Solution) -> Ranking:
    return _by_expected_reward(solution.model.flat, solution.derived(best_chances))


def _by_expected_reward(flat: wm.FlatModel, probabilities: Floats) -> Ranking:
    starts = flat.first_row[:-1]
    indices = np.add.reduceat(probabilities * flat.rewards, starts)
    may_spend = np.logical_or.reduceat((probabilities > 0) & flat.costly, starts)
    return ranking(indices, may_spend, flat.row_idles)
