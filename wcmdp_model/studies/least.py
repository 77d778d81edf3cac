"""The least limit of a budget: its range for a fitted model, and what a real policy needs."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..adapter import copy_of
from ..compiled.limits import budget_position
from ..declare.compiling import fit_warnings
from ..errors import ModelError
from ..model import Model
from ..plugins import RECOMMENDED
from ..simulation.attainment import target_notes
from ..simulation.result import Result
from ..solution import least_budget
from ..solving.solver import Solver
from ..support.presentation.display import Progress, number, with_range
from ..support.presentation.text import listing, quoted
from ..support.settings import whole_number
from .simulate import simulate

_FIGURES = 3  # significant ones in a limit that is tried; noise hides any more
_ROUND_DOWN = 1e-9
_LONG_RUN = 100  # steps over which good and bad periods are averaged, where there is no horizon
_GROWTH = 4  # of the stride, while every limit tried misses


@attrs.frozen
class LeastLimit:
    """What one budget must be for the LP, and for the recommended policy."""

    budget: str
    lp_limit: float
    trials: dict[float, Result]  # by limit, ascending; the first is the LP's, rounded up
    lp_range: tuple[float, float] | None  # where the model has evidence

    @property
    def policy_limit(self) -> float | None:
        """The least limit tried at which no target is missed."""
        return next((limit for limit, result in self.trials.items() if not result.missed), None)

    @property
    def result(self) -> Result:
        """The simulation at `policy_limit`, or else at the LP's limit."""
        return self.trials[min(self.trials) if self.policy_limit is None else self.policy_limit]

    def figures(self) -> dict[str, Any]:
        return {
            "budget": self.budget,
            "lp_limit": self.lp_limit,
            "lp_range": self.lp_range,
            "policy": RECOMMENDED,
            "policy_limit": self.policy_limit,
            "trials": [
                {
                    "limit": limit,
                    "targets": result.targets,
                    "target_intervals": result.target_intervals,
                    "missed": result.missed,
                }
                for limit, result in self.trials.items()
            ],
        }

    def __str__(self) -> str:
        lines = [
            self._opening(),
            f"Simulating {RECOMMENDED} from there up, on common random numbers:",
            *(f"  at {limit:,.12g}: {_shares(result)}" for limit, result in self.trials.items()),
            self._verdict(),
            "",
            *target_notes(self.result.solution.model.problem),
            "A shortfall within noise, or within a margin of at most 0.01, is not a miss.",
            *fit_warnings(self.result.solution.model),
        ]
        return "\n".join(lines)

    def _opening(self) -> str:
        opening = f"The LP meets every target when {quoted(self.budget)} is"
        if self.lp_range is None:
            return f"{opening} at least {self.lp_limit:,.9g} a step."
        low, high = self.lp_range
        if math.isinf(high):
            limit, span = (
                number(self.lp_limit, 3),
                f"{number(low, 3)} or more, or no limit is enough",
            )
        else:
            limit, span = with_range(self.lp_limit, low, high)
        return (
            f"{opening} about {limit} a step, if the fitted chances are exact.\nAllowing for "
            f"sampling error, and for good and bad periods, it needs {span} (90% range)."
        )

    def _verdict(self) -> str:
        if self.policy_limit is not None:
            return f"{RECOMMENDED} meets every target at a limit of {self.policy_limit:,.12g}."
        most = max(self.trials)
        return (
            f"At no limit tried does {RECOMMENDED} meet every target. It misses "
            f"{listing(self.trials[most].missed)} even at {most:,.12g}, which pays for any action "
            "on every arm. Ease the target, or raise another budget."
        )


def least_budget_range(
    model: Model, name: str, *, solver: str | Solver | None = None, draws: int = 59, seed: int = 0
) -> tuple[float, float]:
    """The range that holds a fitted model's `least_budget`, nine times in ten.

    Each of the `draws` takes one LP, for a plausible truth that the planner is taken to know, with
    its good and bad periods averaged. An end is infinite where no limit would be enough.

    Args:
        name: The budget's name. The range is in its unit, as a total for a step.
        solver: A solver's name, or a `Solver`. By default, the fastest.
        seed: A whole number, which fixes the result.
    """
    from ..simulation.truth import doubt_of

    draws, seed = whole_number(draws, "draws", 19), whole_number(seed, "seed", 0)
    least_budget(model, name, solver=solver)  # which refuses a wrong name, or no targets
    if (doubt := doubt_of(model.flat, model.evidence)) is None:
        raise ModelError(
            "The model has no evidence, so its least budget is one figure: use least_budget. For a "
            "range, load the folder that `wcmdp fit` wrote, with its evidence.csv."
        )
    limits, steps = [], model.criterion.horizon or _LONG_RUN
    with Progress("Trying other plausible chances", draws) as progress:
        for stream in np.random.SeedSequence(seed).generate_state(draws).tolist():
            other = copy_of(
                model, doubt.draw(stream, steps).on_average(model.problem.declared), terminal=None
            )
            try:
                limits.append(least_budget(other, name, solver=solver))
            except ModelError:
                limits.append(math.inf)
            progress.advance()
    limits.sort()
    tail = (draws + 1) // 20  # one more draw would fall beyond each of these one time in twenty
    return limits[tail - 1], limits[-tail]


def find_least_limit(model: Model, budget: str, solver: str | None, **options: Any) -> LeastLimit:
    """Search upward from the LP's least limit. `options` are those of `simulate`."""
    lp_limit = least_budget(model, budget, solver=solver)
    costs = model.problem.charged.costs[:, budget_position(model.problem.names, budget)]
    dearest = float(costs.max())
    decimals = _FIGURES - 1 - math.floor(math.log10(lp_limit or dearest or 1))
    if (costs % 1 == 0).all():
        decimals = min(decimals, 0)
    unit = 10.0**-decimals
    trials: dict[float, Result] = {}

    def meets(units: int) -> bool:
        limit = round(units * unit, decimals)
        solution = model.with_limits({budget: limit}).solve(solver)
        trials[limit] = simulate(solution, RECOMMENDED, **options)
        return not trials[limit].missed

    ample = max(dearest * model.n_arms, lp_limit)
    first, last = (math.ceil(limit / unit * (1 - _ROUND_DOWN)) for limit in (lp_limit, ample))
    _close_in(meets, first, last)
    fitted = model.evidence is not None and len(model.evidence.cells)
    seed = options.get("seed", 0)
    lp_range = least_budget_range(model, budget, solver=solver, seed=seed) if fitted else None
    return LeastLimit(budget, lp_limit, dict(sorted(trials.items())), lp_range)


def _close_in(meets: Callable[[int], bool], first: int, last: int) -> None:
    """Try numbers from `first` to `last` until one `meets` and the one before it does not."""
    low, high, stride = first - 1, first, max(first // 100, 1)
    while not meets(high):
        if high == last:
            return
        low, high, stride = high, min(high + stride, last), stride * _GROWTH
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if meets(middle) else (middle, high)


def _shares(result: Result) -> str:
    return "; ".join(f"{quoted(name)} {result._achieved(name)}" for name in result.targets)
