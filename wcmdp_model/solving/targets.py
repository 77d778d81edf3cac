"""Solve a model that has targets, and find what it would take to meet them.

Solvers see each target as an elastic budget, so every LP is feasible, and is certified like any
other. A penalty that is high enough leaves nothing overdrawn.

The least easing of a budget or a target that brings the targets within reach is one such LP too,
with a `reserve` in place of the rewards.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..compiled.constraints import Constraint, sides_of
from ..compiled.shares import Share
from ..errors import ModelError, SolverError
from ..support.arrays import Floats
from ..support.presentation.text import listing, quoted
from .reserve import released, with_reserve
from .solution import Solution
from .standard import restated, standard_form

if TYPE_CHECKING:
    from ..model import Model

Solve: TypeAlias = "Callable[[Model], Solution]"

_MET = 1e-7  # a mean shortfall, as a share of the arms covered, that is only rounding
_RAISE = 30.0  # the factor by which the penalty grows
_MOST_RAISES = 15
_BARELY = "The targets are only just within reach. Ease one of them slightly."
_ENDLESS = 100  # under a discount alone, the least number of steps checked for a shortfall


def meeting_targets(model: Model, solve: Solve) -> Solution:
    discounted = model.criterion.discount < 1  # which would hide a shortfall in late steps
    if discounted:
        _require_within_reach(model, solve)
    penalty = model.flat.reward_scale
    for attempt in range(_MOST_RAISES):
        penalty *= _RAISE
        found = solve(standard_form(model, penalty))
        if _meets(found, _sizes(model, model.constraints)):
            return found._of(model)
        if attempt == 0 and not discounted:
            _require_within_reach(model, solve)
    raise SolverError(_BARELY)


def least_limit(model: Model, position: int, solve: Solve) -> float:
    """The least steady limit of one budget at which the targets can be met."""
    name, reach = model.budgets[position].name, _Reach(model, model.shares, solve)
    if model.fines[position] < np.inf:  # any amount can be bought
        _require_within_reach(model, solve)
        return 0.0
    ample = model._charged.largest_costs[position] * model.n_arms
    reach.limits[:, position] = 0
    room = ample * (np.arange(reach.limits.shape[1]) == position)
    if (share := reach.least_easing(room)) is None:
        try:
            _require_within_reach(model.with_limits({name: ample}), solve)
        except ModelError as error:
            raise ModelError(f"No limit of {quoted(name)} is enough. {error}") from None
    return float(ample * (1 if share is None else share))


def _sizes(model: Model, constraints: Sequence[Constraint]) -> Floats:
    """The number of arms that each side of a target covers."""
    return np.array([own.share.arms(model.flat) for own in constraints if own.share], float)


def _meets(solution: Solution, sizes: Floats) -> bool:
    """Whether the targets of a standard form are kept but for rounding."""
    model, weights = solution.model, solution.model.graph.weights
    over = np.maximum(model.carried(solution._certified.usage - model.stage_limits), 0)
    return bool((weights @ over[:, -len(sizes) :] / weights.sum() <= _MET * sizes).all())


def _require_within_reach(model: Model, solve: Solve) -> None:
    """Blame a target that fails alone, or else the first to fail beside earlier ones."""
    whole = _Reach(model, model.shares, solve)
    if not whole.falls_short():
        return
    alone = [[share] for share in model.shares] if len(model.shares) > 1 else []
    together = [model.shares[:count] for count in range(2, len(model.shares))]
    parts = (_Reach(model, shares, solve) for shares in (*alone, *together))
    raise ModelError(next(filter(_Reach.falls_short, parts), whole).complaint())


class _Reach:
    """How far some targets are out of reach, with every step counting alike."""

    def __init__(self, model: Model, shares: Sequence[Share], solve: Solve) -> None:
        self._model, self._shares, self._solve = model, shares, solve
        criterion, timed = model.criterion, model
        if not criterion.long_run:
            count = criterion.horizon or max(criterion.n_stages, _ENDLESS)
            timed = model._alike(horizon=count, discount=1, terminal=None)
        self._sides = list(sides_of(model.flat, timed.graph, shares, model.horizon is not None))
        self._sizes, budgets = _sizes(model, self._sides), timed.constraints[: len(model.budgets)]
        self._form = form = standard_form(timed, constraints=[*budgets, *self._sides])
        ample = 2 * form.flat.largest_costs * model.n_arms
        self.limits = np.where(np.isinf(form.fines), form.stage_limits, ample)  # with overtime
        self._known: dict[bytes, float | None] = {}

    def falls_short(self, more: Floats | float = 0.0) -> bool:
        """Whether the targets need easing, when the limits are raised by `more`."""
        room = self._room(lambda column: True)
        return (self._least(self.limits + more, room, sure=True) or 0) > _MET

    def least_easing(self, room: Floats) -> float | None:
        """The least share of `room[budget]` that brings the targets within reach, if any does."""
        return self._least(self.limits, room, sure=False)

    def complaint(self) -> str:
        """That the last of the targets cannot be met, and how near it can come."""
        *others, share = self._shares
        for is_floor in sorted({c.is_floor for c in self._sides if c.share is share}):
            room = self._room(functools.partial(_is_side, share, is_floor))
            if (easing := self.least_easing(room)) is not None:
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
            f"and the best within reach is {round(best, 8):z.6g}{' at the worst step' * timed}. "
            f"Ease it, {'let it begin later with from_step, ' * timed}or raise a budget: "
            "least_budget, or `wcmdp solve --least`, says how far."
        )

    def _room(self, chosen: Callable[[Constraint], bool]) -> Floats:
        """What eases each `chosen` column by a share of 1."""
        by_column = self._sizes * list(map(chosen, self._sides))
        return np.append(np.zeros(len(self._model.budgets)), by_column)

    def _least(self, limits: Floats, room: Floats, sure: bool) -> float | None:
        """Unless it is `sure` that all the room is enough, an overdraft is a reason to check."""
        if (key := limits.tobytes() + room.tobytes()) in self._known:
            return self._known[key]
        model = self._model
        flat = with_reserve(self._form.flat, room, model.criterion.long_run)
        penalty, sides = model.n_arms / self._sizes.min(), len(self._sides)
        for attempt in range(_MOST_RAISES):
            penalty *= _RAISE
            penalties = np.repeat([np.inf, penalty], [len(model.budgets), sides])
            solution = self._solve(restated(self._form, flat, limits + room, penalties, sides))
            if _meets(solution, self._sizes):
                return self._known.setdefault(key, released(solution))
            if attempt == 0 and not sure and self.falls_short(room):
                return None
        raise SolverError(_BARELY)


def _is_side(share: Share, is_floor: bool, column: Constraint) -> bool:
    return column.share is share and column.is_floor == is_floor
