"""Solve a model that has targets, and find what it would take to meet them.

In the standard form each target is elastic, so every LP is feasible, and is certified like any
other. A penalty that is high enough leaves nothing overdrawn.

The least easing of a budget or a target that brings the targets within reach is one such LP too,
with a `reserve` in place of the rewards.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from ..compiled.answers import Certified
from ..compiled.constraints import Constraint, Share, sides_of
from ..compiled.criterion import Criterion
from ..compiled.problem import Problem
from ..errors import ModelError, SolverError
from ..reductions.reserve import Reserve
from ..reductions.standard import standard_form, to_standard
from ..support.arrays import Floats
from ..support.presentation.text import listing, quoted
from .checked import Optimum

Solve: TypeAlias = Callable[[Problem], Optimum]

_MET = 1e-7  # a mean shortfall, as a share of the arms covered, that is only rounding
_MET_LATE = 1e-6  # the same at any one step, however little it weighs
_MOST_MAGNIFIED = 1e8  # the most by which the penalty grows for the sake of late steps
_RAISE = 30.0  # the factor by which the penalty grows
_MOST_RAISES = 15
_BARELY = "The targets are only just within reach. Ease one of them slightly."
_ENDLESS = 100  # under a discount alone, the least number of steps checked for a shortfall


def meeting_targets(problem: Problem, solve: Solve) -> Optimum:
    discounted = problem.criterion.discount < 1  # which would hide a shortfall in late steps
    if discounted:
        _require_within_reach(problem, solve)
    penalty, sizes = problem.flat.reward_scale, _sizes(problem, problem.constraints)
    for attempt in range(_MOST_RAISES):
        found, misses = _elastic(problem, penalty := penalty * _RAISE, solve)
        if _are_rounding(problem.graph.weights, misses, sizes):
            return (
                _in_late_steps_too(problem, penalty, solve, found, misses) if discounted else found
            )
        if attempt == 0 and not discounted:
            _require_within_reach(problem, solve)
    raise SolverError(_BARELY)


def _elastic(problem: Problem, penalty: float, solve: Solve) -> tuple[Optimum, Floats]:
    """The optimum at this `penalty` for each unit of a miss, and its misses by [node, column]."""
    reduction = to_standard(problem, penalty)
    found = solve(standard := reduction.apply(problem))
    misses = _misses(standard, found.certified)
    return found._replace(certified=reduction.invert(found.certified)), misses


def _in_late_steps_too(
    problem: Problem, penalty: float, solve: Solve, found: Optimum, misses: Floats
) -> Optimum:
    """A discount shrinks the penalty at a late step, though early work may be needed to meet it.

    So the penalty is raised until it outweighs the discount, or as far as the solver can follow.
    Each optimum on the way is a true bound.
    """
    sizes, least_weight = _sizes(problem, problem.constraints), problem.criterion.weights.min()
    highest = min(penalty / least_weight, penalty * _MOST_MAGNIFIED)
    with contextlib.suppress(SolverError):
        while penalty < highest and (misses[:, -len(sizes) :] > _MET_LATE * sizes).any():
            found, misses = _elastic(problem, penalty := penalty * _RAISE, solve)
    return found


def least_limit(problem: Problem, position: int, solve: Solve) -> float:
    """The least steady limit of one budget at which the targets can be met."""
    name = problem.budgets[position].name
    if problem.every[position] > 1:
        raise ModelError(
            f"Budget {quoted(name)} is for a window of steps, and the least limit can be found "
            "only for one step. Leave out every, or try some limits with what_if."
        )
    if problem.fines[position] < np.inf:  # any amount can be bought
        _require_within_reach(problem, solve)
        return 0.0
    ample = problem.charged.largest_costs[position] * problem.n_arms
    reach = _Reach(problem, problem.shares, solve)
    reach.limits[:, position] = 0
    room = ample * (np.arange(reach.limits.shape[1]) == position)
    if (share := reach.least_easing(room)) is None:
        try:
            budgets = list(problem.budgets)
            budgets[position] = budgets[position]._replace(totals=np.full((1, 1), ample))
            _require_within_reach(problem.relaid(budgets=budgets), solve)
        except ModelError as error:
            raise ModelError(f"No limit of {quoted(name)} is enough. {error}") from None
    return float(ample * (1 if share is None else share))


def _sizes(problem: Problem, constraints: Sequence[Constraint]) -> Floats:
    """For each side of a target, the change in its count that is sure to be enough."""
    return np.array([own.share.span(problem.flat) for own in constraints if own.share], float)


def _misses(standard: Problem, optimum: Certified) -> Floats:
    """[node, column]."""
    return np.maximum(standard.carried(optimum.usage - standard.stage_limits), 0)


def _are_rounding(weights: Floats, misses: Floats, sizes: Floats) -> bool:
    """Whether the targets, which are the last columns, are kept but for rounding."""
    return bool((weights @ misses[:, -len(sizes) :] / weights.sum() <= _MET * sizes).all())


def _require_within_reach(problem: Problem, solve: Solve) -> None:
    """Blame a target that fails alone, or else the first to fail beside earlier ones."""
    whole = _Reach(problem, problem.shares, solve)
    if not whole.falls_short():
        return
    alone = [[share] for share in problem.shares] if len(problem.shares) > 1 else []
    together = [problem.shares[:count] for count in range(2, len(problem.shares))]
    parts = (_Reach(problem, shares, solve) for shares in (*alone, *together))
    raise ModelError(next(filter(_Reach.falls_short, parts), whole).complaint())


class _Reach:
    """How far some targets are out of reach, with every step counting alike."""

    def __init__(self, problem: Problem, shares: Sequence[Share], solve: Solve) -> None:
        self._problem, self._shares, self._solve = problem, shares, solve
        criterion, timed = problem.criterion, problem
        if problem.graph.n_single:
            count = criterion.horizon or max(criterion.n_stages, _ENDLESS)
            timed = problem.relaid(criterion=Criterion(count, 1.0, count), shares=())
        self._sides = list(sides_of(problem.flat, timed.graph, shares, not problem.graph.pooled))
        self._sizes = _sizes(problem, self._sides)
        timed = attrs.evolve(timed, constraints=(*timed.budgets, *self._sides))
        self._form = form = standard_form(timed)
        ample = 2 * form.flat.largest_costs * problem.n_arms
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
        opening, what = (
            f"{share.title} cannot be met{beside}",
            "share" if share.uses is None else "sum",
        )
        if easing is None:
            return f"{opening}: no policy keeps the {what} within its range. Widen the range."
        asked, flat = (share.at_least if is_floor else share.at_most) or 0.0, self._problem.flat
        limit = min(c.limits.min() for c in self._sides if _is_side(share, is_floor, c))
        best = (limit + easing * share.span(flat)) / share.arms(flat) * (-1 if is_floor else 1)
        best, timed = round(best / share.scale, 8) * share.scale, self._problem.graph.n_single > 0
        return (
            f"{opening}: it asks for a {what} of at {'least' if is_floor else 'most'} {asked:g}, "
            f"and the best within reach is {best:z.6g}{' at the worst step' * timed}. "
            f"Ease it, {'let it begin later with from_step, ' * timed}or raise a budget: "
            "least_budget, or `wcmdp solve --least`, says how far."
        )

    def _room(self, chosen: Callable[[Constraint], bool]) -> Floats:
        """What eases each `chosen` column by a share of 1."""
        by_column = self._sizes * list(map(chosen, self._sides))
        return np.append(np.zeros(len(self._problem.budgets)), by_column)

    def _least(self, limits: Floats, room: Floats, sure: bool) -> float | None:
        """Unless it is `sure` that all the room is enough, an overdraft is a reason to check."""
        if (key := limits.tobytes() + room.tobytes()) in self._known:
            return self._known[key]
        problem = self._problem
        penalty, sides = problem.n_arms / self._sizes.min(), len(self._sides)
        for attempt in range(_MOST_RAISES):
            penalty *= _RAISE
            penalties = np.repeat([np.inf, penalty], [len(problem.budgets), sides])
            reserve = Reserve(room)
            eased = reserve.apply(self._form.with_node_limits(limits, penalties))
            optimum = reserve.invert(self._solve(eased).certified)
            if _are_rounding(eased.graph.weights, _misses(eased, optimum), self._sizes):
                return self._known.setdefault(key, reserve.released)
            if attempt == 0 and not sure and self.falls_short(room):
                return None
        raise SolverError(_BARELY)


def _is_side(share: Share, is_floor: bool, column: Constraint) -> bool:
    return column.share is share and column.is_floor == is_floor
