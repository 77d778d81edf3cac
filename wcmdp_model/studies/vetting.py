"""Say so when advice rests on a policy that captures little of the possible gain."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from ..acting.recipe import Recipe
from ..errors import PolicyError, WcmdpWarning
from ..plugins import IDLE
from ..simulation.length import Length, measured_length
from ..simulation.protocol import Protocol
from ..simulation.result import Result
from ..support.presentation.display import percent
from ..support.presentation.text import quoted
from .ranking import possible_gain
from .study import Trial, run_study

if TYPE_CHECKING:
    from ..solution import Solution

_ENOUGH = 0.5  # of the gain from idling to the bound
_USUAL_SECONDS, _MOST_SECONDS = 0.3, 60.0  # by `Policy.effort`
_FEWEST_STEPS = 80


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
