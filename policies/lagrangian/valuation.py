"""Which action values the knapsack gets: the LP's, those for busy days, or short-sighted ones."""

import contextlib
import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints

from .averaging import affordable, values_against
from .busy import busy_prices
from .lookahead import best_lookahead, values_ahead
from .trials import run_trial

_PLAIN = {"busy_days": False}
_TRIAL_ARM_STEPS, _FEWEST_STEPS, _MOST_STEPS = 1_000_000, 200, 2_000
_MOST_ARMS = 50_000  # Busy days cost ever less as the arms grow in number, and a trial ever more.


class _Valuation(NamedTuple):
    solution: wm.Solution
    options: Mapping[str, Any]  # that give these values again, with no search


class ValuingPolicy(wm.Policy):
    """A policy whose `current_solution` has action values that allow for busy days.

    `busy_days` is True, False to keep the LP's values, or your own prices as [day, budget].
    A `lookahead` takes their place, and values actions by so many later steps alone.
    """

    def __init__(
        self,
        solution: wm.Solution,
        seed: int | None = 0,
        busy_days: bool | ArrayLike = True,
        lookahead: int | None = None,
    ) -> None:
        super().__init__(solution, seed)
        solution = self.solution
        if lookahead is not None:
            self._valuation = _looking_ahead(solution, _checked_steps(solution.model, lookahead))
        elif not isinstance(busy_days, bool | np.bool_):
            self._valuation = _against(solution, _checked_prices(solution.model, busy_days))
        else:
            found = solution.derived(_best_refinement) if busy_days else None
            self._valuation = found or _Valuation(solution, _PLAIN)

    @property
    def current_solution(self) -> wm.Solution:
        refined = self._valuation.solution
        return super().current_solution if refined is self.solution else refined

    def settings(self) -> Mapping[str, Any]:
        if not self._valuation.options.keys() <= inspect.signature(type(self)).parameters.keys():
            return {}  # a subclass with a constructor of its own
        return self._valuation.options

    @classmethod
    def options_for(
        cls, options: Mapping[str, Any], solution: wm.Solution, arms: Ints, types: Ints
    ) -> Mapping[str, Any]:
        """The days' prices and the targets' bonuses stay the plan's, as the LP's prices do."""
        others = {k: value for k, value in options.items() if k not in ("busy_days", "bonuses")}
        return {**options, **super().options_for(others, solution, arms, types)}


def _suits(model: wm.Model) -> bool:
    """Targets are met by mixing the LP's ties, which other values would break."""
    return model.criterion.long_run and not (model.targets or model.varies)


def _against(solution: wm.Solution, prices: Floats) -> _Valuation:
    return _Valuation(solution.with_values(values_against(solution, prices)), {"busy_days": prices})


def _looking_ahead(solution: wm.Solution, steps: int) -> _Valuation:
    return _Valuation(solution.with_values(values_ahead(solution, steps)), {"lookahead": steps})


def _best_refinement(solution: wm.Solution) -> _Valuation | None:
    """Other values than the LP's, if there are busy days and those values win a trial."""
    model, flat = solution.model, solution.model.flat
    if not (_suits(model) and flat.costly.any() and flat.n_arms <= _MOST_ARMS and affordable(flat)):
        return None
    if len(flat.sparse_costs.first) or np.isfinite(model.fines).any():
        return None
    length = min(max(_TRIAL_ARM_STEPS // flat.n_arms, _FEWEST_STEPS), _MOST_STEPS)
    plain = run_trial(solution, _PLAIN, length)
    if (prices := busy_prices(solution, plain.days)) is None:
        return None
    wins = run_trial(solution, {"busy_days": prices}, length).beats(plain)
    if steps := best_lookahead(solution, {"busy_days": prices} if wins else _PLAIN):
        return _looking_ahead(solution, steps)
    return _against(solution, prices) if wins else None


def _checked_steps(model: wm.Model, given: object) -> int:
    if not _suits(model):
        raise wm.PolicyError(
            "lookahead is only for the long-run average with no targets or signal. Leave it out."
        )
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or not 1 <= given <= 1000:
        raise wm.PolicyError(f"lookahead must be a whole number from 1 to 1,000, not {given!r}.")
    return int(given)


def _checked_prices(model: wm.Model, given: ArrayLike) -> Floats:
    if not _suits(model):
        raise wm.PolicyError(
            "busy_days takes prices only for the long-run average with no targets or signal. "
            "Leave it out."
        )
    with contextlib.suppress(TypeError, ValueError):
        prices = np.array(given, float)
        fitting = prices.shape[1:] == (len(model.budgets),) and len(prices)
        if fitting and (np.isfinite(prices) & (prices >= 0)).all():
            return prices
    raise wm.PolicyError(
        "busy_days must be True, False, or prices of 0 or more, with a row for each day and a "
        f"column for each budget ({len(model.budgets)} here)."
    )
