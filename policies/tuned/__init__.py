"""The tuned policy: `lagrangian`'s knapsack, on values that simulation has shown to do better.

Its `training` may find single-arm values at other prices, values that know about the other arms
(`valuation`, fitted in `coupling`), or a pull out of a `stall`.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, members, room_for

from ..common.prices import all_moves, is_steady
from ..lagrangian import LagrangianPolicy
from ..lagrangian.knapsack import Tables
from ..lagrangian.values import changes_for
from .stall import pulled
from .training import trained, type_sizes
from .valuation import Valuation, best_rows

__all__ = ["TunedPolicy"]

_ARRAYS = "values", "couplings", "fades"


class TunedPolicy(LagrangianPolicy):
    """`lagrangian`'s knapsack, on values that were improved and chosen by simulation.

    There is nothing to set. The options hold what it learnt, so that a plan need not train again.
    """

    trains = takes_variation = True

    def __init__(
        self,
        solution: wm.Solution,
        seed: int | None = 0,
        *,
        train: bool = True,
        pull: float | None = None,
        values: ArrayLike | None = None,
        couplings: ArrayLike | None = None,
        fades: ArrayLike | None = None,
        types: ArrayLike | None = None,
        busy_days: bool | ArrayLike = True,
        lookahead: int | None = None,
        bonuses: Mapping[str, float] | None = None,
        price_factor: float | None = None,
        patience: float | None = None,
    ) -> None:
        learnt: Mapping[str, Any] = {}
        if values is not None:
            learnt = {"values": values, "couplings": couplings, "fades": fades, "types": types}
        elif pull is not None:
            learnt = {"pull": pull}
        elif (price_factor, patience) != (None, None):
            learnt = {"price_factor": price_factor, "patience": patience}
        elif train:
            learnt = solution.whole.derived(trained)
        busy_days = not learnt and busy_days
        super().__init__(solution, seed, busy_days=busy_days, lookahead=lookahead, bonuses=bonuses)
        self._learnt, self._pull = learnt, _checked_pull(solution.model, learnt.get("pull"))
        self._values = _checked_values(solution.model, learnt) if "values" in learnt else None
        self._repriced = None
        if "patience" in learnt:
            self._repriced = self.solution.derived(_repricings)(*_checked_repricing(**learnt))
        self.acts_as = None if learnt else "lagrangian"

    def choose(self, states: Ints, limits: Floats) -> Ints:
        if self._pull:
            return pulled(self.solution, self._pull, states, limits, self.rng)
        if self._values is None:
            return super().choose(states, limits)
        flat, stage = self.model.flat, self.current_node
        here = (flat.arm_offsets + states)[None]
        (rows,) = best_rows(flat, self._values, stage, here, room_for(limits)[None])
        actions: Ints = flat.actions[rows]
        return actions

    def _tables(self) -> Tables:
        if self._repriced is None:
            return super()._tables()
        return self._repriced(self.current_solution, self.current_node)

    def settings(self) -> Mapping[str, Any]:
        return self._learnt or {"train": False, **self._options}

    @classmethod
    def options_for(
        cls, options: Mapping[str, Any], solution: wm.Solution, arms: Ints, types: Ints
    ) -> Mapping[str, Any]:
        """Each type takes the values of the plan's, in proportion to the size of its rewards."""
        if "values" not in options:
            return super().options_for(options, solution, arms, types)
        (counts, sizes), today = np.transpose(options["types"]), type_sizes(solution.model.flat)
        rows = members(np.append(0, np.cumsum(counts)).astype(np.int64), types)
        sizes = sizes[types]
        ratios = np.divide(today[:, 1], sizes, out=np.ones(len(types)), where=sizes > 0)
        ratios = np.repeat(ratios, today[:, 0].astype(np.int64))
        return {
            "values": options["values"][:, rows] * ratios,
            "couplings": options["couplings"][:, rows] * ratios[:, None],
            "fades": options["fades"],
            "types": today,
        }

    @classmethod
    def options_beside(cls, options: Mapping[str, Any], rows: Ints) -> Mapping[str, Any]:
        """The load of the committed arms is known, so it becomes part of the others' values."""
        if "values" not in options:
            return options
        effects, loads = options["couplings"]
        borne = np.outer(options["fades"], effects @ loads[rows].sum(axis=0))
        return {**options, "values": options["values"] + borne}


def _repricings(
    solution: wm.Solution,
) -> Callable[[float, float], Callable[[wm.Solution, int], Tables]]:
    """For a price factor and a patience, each step's tables. The replications share them."""

    @functools.lru_cache(4)
    def repriced(price_factor: float, patience: float) -> Callable[[wm.Solution, int], Tables]:
        changes = changes_for(solution, price_factor, patience)

        @functools.cache
        def tables(now: wm.Solution, node: int) -> Tables:
            return Tables(now, now.row_values + all_moves(now.model.flat) @ changes[node])

        return tables

    return repriced


def _checked_repricing(price_factor: Any, patience: Any) -> tuple[float, float]:
    numbers = isinstance(price_factor, int | float) and isinstance(patience, int | float)
    if not (numbers and 0 <= price_factor < np.inf and 0 < patience <= 0.999):
        raise wm.PolicyError(
            "Policy 'tuned': price_factor must be 0 or more, and patience above 0 and at most "
            f"0.999, not {price_factor!r} and {patience!r}. Leave both out, and it trains."
        )
    return price_factor, patience


def _checked_pull(model: wm.Model, given: object) -> float | None:
    if given is None:
        return None
    if not (isinstance(given, int | float) and 0 < given < np.inf and is_steady(model)):
        raise wm.PolicyError(
            f"Policy 'tuned': pull must be a number above 0, in the long run, not {given!r}. "
            "Leave it out, and the policy finds its own."
        )
    return float(given)


def _checked_values(model: wm.Model, learnt: Mapping[str, Any]) -> Valuation:
    values, couplings, fades = (np.array(learnt[key], float) for key in _ARRAYS)
    stages, rows = model.graph.size, len(model.flat.rewards)
    shapes = values.shape, couplings.shape[:-1], fades.shape
    if shapes != ((stages, rows), (2, rows), (stages,)) or not np.isfinite(values).all():
        raise wm.PolicyError(
            "Policy 'tuned': these values were learnt for another model. Leave the options out, "
            "and it trains for this one."
        )
    return Valuation(values, couplings[0], couplings[1], fades)
