"""How results are judged: their order, what counts as a tie, and a policy that gains too little."""

import enum
import functools
import itertools
import warnings
from collections.abc import Sequence

from ..acting.policy import POLICIES
from ..acting.recipe import Recipe
from ..errors import PolicyError, WcmdpWarning
from ..plugins import BASELINES, IDLE, PREFERRED, RECOMMENDED, TUNED
from ..simulation.length import Length, measured_length
from ..simulation.protocol import Protocol
from ..simulation.result import Result
from ..simulation.statistics import half_width
from ..solution import Solution, every_arm_ends
from ..support.presentation.display import percent
from ..support.presentation.text import quoted
from .simulate import Trial, run_study

_NEGLIGIBLE = 0.01  # of what is at stake
_SAME_REWARD = 1e-12

_ENOUGH = 0.5  # of the gain from idling to the bound
_USUAL_SECONDS, _MOST_SECONDS = 0.3, 60.0  # by `Policy.effort`
_FEWEST_STEPS = 80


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


def weakness(result: Result, idle: Result) -> list[str]:
    """A warning, if the policy is clearly nearer to doing nothing than to the bound."""
    if possible_gain(idle) is None or idle.regret <= 0 or idle.missed:
        return []
    if not result.regret_interval[0] > (1 - _ENOUGH) * idle.regret_interval[1]:
        return []
    captured = max(1 - result.regret / idle.regret, 0)
    return [
        f"Policy {quoted(result.policy)} captures only {percent(captured, 0)} of the gain from "
        "doing nothing to the bound. With few arms, no policy may come near the bound. To see "
        "whether another policy does better, run `wcmdp compare` (in Python, wm.compare)."
    ]


def vet(solution: Solution, recipe: Recipe, seed: int, workers: int | None) -> list[str]:
    """Warn of a `weakness`, from a short trial against doing nothing, and return the warning."""
    idle = Recipe.of(IDLE)
    if recipe.policy is idle.policy or (length := _short_trial(solution, recipe)) is None:
        return []
    protocol = Protocol.checked(solution.model.problem, seed=seed, **length)
    try:
        found = weakness(
            *run_study([Trial(solution, r, protocol) for r in (recipe, idle)], workers)
        )
    except PolicyError:  # a policy may serve for a day, and yet not run for long
        return []
    for message in found:
        warnings.warn(message, WcmdpWarning, stacklevel=3)
    return found


def _short_trial(solution: Solution, recipe: Recipe) -> Length | None:
    """None if even the shortest would be slow."""
    length, effort = (
        measured_length(solution.model.problem, None, None, None),
        recipe.policy.effort(solution),
    )
    cheap = int(_USUAL_SECONDS / max(effort, 1e-9))  # steps in all
    if solution.model.criterion.long_run:
        steps = max(min(length["steps"], cheap // 2), _FEWEST_STEPS)
        length = Length(steps=steps, replications=1, warmup=steps)
    else:
        length["replications"] = max(min(length["replications"], cheap // length["steps"]), 4)
    steps = (length["steps"] + length["warmup"]) * length["replications"]
    return length if steps * effort <= _MOST_SECONDS else None
