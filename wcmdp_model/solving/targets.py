"""Solve a model that has targets, and find what it would take to meet them.

Solvers see each target as an elastic budget, so every LP is feasible, and is certified like any
other. A penalty that is high enough leaves nothing overdrawn.

With no rewards and a penalty of 1, the optimum is minus the least *shortfall*. That is convex and
piecewise linear in the limits, so Newton's method finds exactly where it reaches 0.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import attrs
import numpy as np

from ..compiled.shares import Column, Share, columns, widened
from ..errors import ModelError, SolverError
from ..support.arrays import Floats
from ..support.presentation.text import listing, quoted
from .elastic import with_elastic_budgets, with_elastic_targets
from .solution import Solution

if TYPE_CHECKING:
    from ..model import Model

Solve: TypeAlias = "Callable[[Model], Solution]"

_MET = 1e-7  # a mean shortfall, as a share of the arms covered, that is only rounding
_EXACT = 1e-11
_RAISE = 30.0  # the factor by which the penalty grows
_ENDLESS = 100  # under a discount alone, the least number of steps checked for a shortfall


def meeting_targets(model: Model, solve: Solve) -> Solution:
    discounted = model.criterion.discount < 1  # which would hide a shortfall in late steps
    if discounted:
        _require_within_reach(model, solve)
    weights, penalty = model.criterion.weights, model.flat.reward_scale
    for attempt in range(15):
        penalty *= _RAISE
        wide = solve(with_elastic_targets(model, penalty))
        over = np.maximum(wide._certified.usage - wide.model.stage_limits, 0)
        by_column = weights @ over[:, len(model.budgets) :] / weights.sum()
        if (by_column <= _MET * np.array([column.arms for column in model._columns])).all():
            return Solution(model, wide.solver, wide._certified, polished=wide.polished)
        if attempt == 0 and not discounted:
            _require_within_reach(model, solve)
    raise SolverError("The targets are within reach by only a hair. Ease one of them slightly.")


def least_limit(model: Model, position: int, solve: Solve) -> float:
    """The least steady limit of one budget at which the targets can be met."""
    shortfall = _Shortfall(model, model.shares, solve)
    unit = np.arange(shortfall.limits.shape[1]) == position
    ample = model.flat.largest_costs[position] * model.n_arms
    shortfall.limits[:, position] = 0
    if (least := shortfall.least_easing(unit * np.ones_like(shortfall.limits))) is None:
        name = model.budgets[position].name
        try:
            _require_within_reach(model.with_limits({name: ample}), solve)
        except ModelError as error:
            raise ModelError(f"No limit of {quoted(name)} is enough. {error}") from None
    return ample if least is None else least


def _require_within_reach(model: Model, solve: Solve) -> None:
    """Blame a target that fails alone, or else the first to fail beside earlier ones."""
    whole = _Shortfall(model, model.shares, solve)
    if not whole.remains():
        return
    alone = [[share] for share in model.shares] if len(model.shares) > 1 else []
    together = [model.shares[:count] for count in range(2, len(model.shares))]
    parts = (_Shortfall(model, shares, solve) for shares in (*alone, *together))
    raise ModelError(next(filter(_Shortfall.remains, parts), whole).complaint())


class _Shortfall:
    """How far some targets are out of reach, with every step counting alike."""

    def __init__(self, model: Model, shares: Sequence[Share], solve: Solve) -> None:
        self._model, self._shares, self._solve = model, shares, solve
        criterion = model.criterion
        count = criterion.horizon or max(criterion.n_stages, _ENDLESS)
        self._horizon = None if criterion.long_run else count
        steps = np.array([np.inf]) if criterion.long_run else np.arange(float(count))
        self._columns = list(columns(model.flat, shares, steps, criterion.horizon is not None))
        own = model.stage_limits[np.minimum(np.arange(len(steps)), criterion.n_stages - 1)]
        self.limits = np.column_stack([own, *(column.limits for column in self._columns)])
        flat = widened(model.flat, self._columns)
        self._flat = attrs.evolve(flat, rewards=np.ones(len(flat.rewards)), terminal=None)

    def remains(self) -> bool:
        """Whether there is any, beyond rounding."""
        return self._at(self.limits)[0] > _MET

    def least_easing(self, direction: Floats) -> float | None:
        """The least multiple of `direction` that, added to the limits, leaves no shortfall."""
        amount = 0.0
        for _ in range(100):
            shortfall, prices = self._at(self.limits + amount * direction)
            slope = float((prices * direction).sum())
            if shortfall <= _EXACT:
                return amount
            if slope * (amount + self._model.flat.cost_scales.max(initial=1)) <= 1e-9 * shortfall:
                return amount if shortfall <= _MET else None
            amount += (step := shortfall / slope)
            if step <= _EXACT * amount:
                break
        return amount

    def complaint(self) -> str:
        """That the last of the targets cannot be met, and how near it can come."""
        *others, share = self._shares
        first = len(self._model.budgets)
        sides = sorted({column.is_floor for column in self._columns if column.share is share})
        for is_floor in sides:
            direction = np.zeros_like(self.limits)
            for place, column in enumerate(self._columns, first):
                direction[:, place] = column.arms * _is_side(column, share, is_floor)
            if (easing := self.least_easing(direction)) is not None:
                break
        beside = f" beside {listing([other.name for other in others])}" if others else ""
        opening = f"Target {quoted(share.name)} cannot be met{beside}"
        if easing is None:
            return f"{opening}: no policy keeps the share within its range. Widen the range."
        asked = (share.at_least if is_floor else share.at_most) or 0.0
        best = asked - easing if is_floor else asked + easing
        timed = not self._model.criterion.long_run
        return (
            f"{opening}: it asks for a share of at {'least' if is_floor else 'most'} {asked:g}, "
            f"and the best within reach is {round(best, 9):z.6g}{' at the worst step' * timed}. "
            f"Ease it, {'let it begin later with from_step, ' * timed}or raise a budget: "
            "least_budget, or `wcmdp solve --least`, says how far."
        )

    def _at(self, limits: Floats) -> tuple[float, Floats]:
        """The least shortfall, as a share of the fewest arms covered, and its slopes."""
        model = self._model
        penalty = model.n_arms / min(column.arms for column in self._columns)
        elastic = with_elastic_budgets(
            model, self._flat, limits, penalty, horizon=self._horizon, discount=1
        )
        solution = self._solve(elastic)
        return len(limits) - solution.bound, solution.step_prices / model.n_arms


def _is_side(column: Column, share: Share, is_floor: bool) -> bool:
    return column.share is share and column.is_floor == is_floor
