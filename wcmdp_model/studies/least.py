"""The least limit of a budget at which the recommended policy meets the targets, in simulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import attrs

from ..compiled.limits import budget_position
from ..plugins import RECOMMENDED
from ..simulation.attainment import target_notes
from ..simulation.result import Result
from ..solving.solve import least_budget
from ..support.presentation.text import listing, quoted
from .simulate import simulate

if TYPE_CHECKING:
    from ..model import Model

_FIGURES = 3  # significant ones in a limit that is tried; noise hides any more
_ROUND_DOWN = 1e-9
_GROWTH = 4  # of the stride, while every limit tried misses


@attrs.frozen
class LeastLimit:
    """What one budget must be for the LP, and for the recommended policy."""

    budget: str
    lp_limit: float
    trials: dict[float, Result]  # by limit, ascending; the first is the LP's, rounded up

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
            f"The LP meets every target when {quoted(self.budget)} is at least "
            f"{self.lp_limit:,.9g} a step.",
            f"Simulating {RECOMMENDED} from there up, on common random numbers:",
            *(f"  at {limit:,.12g}: {_shares(result)}" for limit, result in self.trials.items()),
            self._verdict(),
            "",
            *target_notes(self.result.solution.model),
            "A shortfall within noise, or within a margin of at most 0.01, is not a miss.",
        ]
        return "\n".join(lines)

    def _verdict(self) -> str:
        if self.policy_limit is not None:
            return f"{RECOMMENDED} meets every target at a limit of {self.policy_limit:,.12g}."
        most = max(self.trials)
        return (
            f"At no limit tried does {RECOMMENDED} meet every target. It misses "
            f"{listing(self.trials[most].missed)} even at {most:,.12g}, which pays for any action "
            "on every arm. Ease the target, or raise another budget."
        )


def find_least_limit(model: Model, budget: str, solver: str | None, **options: Any) -> LeastLimit:
    """Search upward from the LP's least limit. `options` are those of `simulate`."""
    lp_limit = least_budget(model, budget, solver=solver)
    costs = model.flat.costs[:, budget_position(model.flat.labels.budgets, budget)]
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
    return LeastLimit(budget, lp_limit, dict(sorted(trials.items())))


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
