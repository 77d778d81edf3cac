"""How results are judged against each other: the order, and what counts as a tie."""

from __future__ import annotations

import enum
import functools
import itertools
from collections.abc import Sequence

from ..acting.policy import POLICIES
from ..acting.recipe import Recipe
from ..plugins import BASELINES, PREFERRED, RECOMMENDED, TUNED
from ..simulation.result import Result
from ..simulation.statistics import half_width
from ..solution import every_arm_ends

_NEGLIGIBLE = 0.01  # of what is at stake
_SAME_REWARD = 1e-12


class Standing(enum.Enum):
    """How one result stands to another."""

    APART = enum.auto()
    TIED = enum.auto()  # any difference is negligible
    UNDECIDED = enum.auto()  # the noise could hide a difference that matters


def difference(one: Result, other: Result) -> tuple[float, float]:
    """The 95% interval of `one`'s mean less `other`'s: from regrets paired batch by batch."""
    lead, leads = other.regret - one.regret, other._batch_regrets - one._batch_regrets
    if leads.size > 1 and abs(leads).max() <= _rounding(one):
        return 0.0, 0.0
    half = half_width(leads) + one._regret_cut + other._regret_cut
    return lead - half, lead + half


def possible_gain(idle: Result) -> float | None:
    """The gain from idling to the bound; None if that is only noise."""
    noise = idle.interval[1] - idle.mean + 1e-9 * abs(idle.solution.bound)
    return idle.gap if idle.gap > noise else None


def standing(result: Result, best: Result, idle: Result) -> Standing:
    """At stake is the possible gain, or the reward's own size where idling is far worse."""
    if result.missed != best.missed or _beats(best, result) or _beats(result, best):
        return Standing.APART
    size = max(abs(best.solution.bound), abs(best.mean))
    margin = _NEGLIGIBLE * min(size, possible_gain(idle) or size)
    close = max(map(abs, difference(best, result))) <= margin
    return Standing.TIED if close else Standing.UNDECIDED


def ranked(recipes: Sequence[Recipe], results: Sequence[Result], idle: Result) -> list[Result]:
    """Least regret first, but a tie for the lead goes to the recommended policy, or its tuned form.

    Policies that miss a target come last, the nearest first.
    """
    kinds = {
        result: POLICIES.name_of(recipe.policy)
        for recipe, result in zip(recipes, results, strict=True)
    }

    def order(one: Result, other: Result) -> int:
        if one._shortfall != other._shortfall:
            return 1 if other._shortfall < one._shortfall else -1
        if abs(other.regret - one.regret) > _rounding(one):
            return 1 if other.regret < one.regret else -1
        return _preference(kinds[one]) - _preference(kinds[other])

    by_regret = sorted(results, key=functools.cmp_to_key(order))
    for kind, result in itertools.product((RECOMMENDED, TUNED), by_regret):
        if kinds[result] == kind and _as_good(result, by_regret[0], idle):
            return [result, *(other for other in by_regret if other is not result)]
    return by_regret


def _as_good(result: Result, leader: Result, idle: Result) -> bool:
    """Where every arm ends, a lead that is noise, or above the bound, is left from the start."""
    if result._shortfall > leader._shortfall:
        return False
    found = standing(result, leader, idle)
    if every_arm_ends(result.solution):
        return found is not Standing.APART or result.interval[1] >= result.solution.bound
    return found is Standing.TIED


def _beats(one: Result, other: Result) -> bool:
    return difference(one, other)[0] > _rounding(one)


def _rounding(result: Result) -> float:
    return _SAME_REWARD * abs(result.mean)


def _preference(kind: str) -> int:
    """The place of a policy among equals. Users' own come just before the baselines."""
    order = (*PREFERRED, None, *BASELINES)
    return order.index(kind if kind in order else None)
