"""The Lagrangian policy: at each step, the best sum of action values that the budgets allow.

That is a multiple-choice knapsack with K constraints. Arms of one type in one state form a
*group*, and the actions worth taking are its *options* (`knapsack`). A step finds this step's own
prices, starting from the LP's (`simplex`). It then rounds the few split arms, repairs any
overspend, and fills what is left. With targets, ties are broken at random, so as to
meet them (`targets`). Of many distinct arms, only those near the margin take part (`fixing`).

The action `values` are the LP's, unless one of the `refinements` wins a `race`.
"""

import contextlib
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, room_for

from ..common.prices import is_steady, with_overtime
from .districts import choose_rows
from .fixing import splits, worth_fixing
from .knapsack import Tables, deal, group_arms, round_to_fit
from .leaning import ideal_rows, leaning_menu, rows_from
from .limits import paced, spendable, start_bonus
from .refinements import PLAIN, best_options
from .simplex import relax
from .targets import meeting_targets
from .values import values_against, values_ahead

__all__ = ["LagrangianPolicy"]


class LagrangianPolicy(wm.Policy):
    """Maximises the sum of the arms' action values within this step's budgets.

    With many distinct arms, those far from the margin are fixed from a table. `settle=False`
    puts every arm in the knapsack, which is slower and may round a few arms differently.

    `busy_days` is True, False to keep the LP's values, or your own prices as [day, budget].
    A `lookahead` takes their place, and values actions by so many later steps alone.
    """

    takes_variation = True

    def __init__(
        self,
        solution: wm.Solution,
        seed: int | None = 0,
        *,
        settle: bool = True,
        busy_days: bool | ArrayLike = True,
        lookahead: int | None = None,
        bonuses: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(solution, seed)
        solution, model = self.solution, self.model
        self._options: Mapping[str, Any] = PLAIN  # that make this policy again, with no search
        self._refined: wm.Solution | None = None
        if lookahead is not None:
            self._options = {"lookahead": _checked_steps(model, lookahead)}
            self._refined = _refined(solution, self._options)
        elif not isinstance(busy_days, bool | np.bool_):
            self._options = {"busy_days": _checked_prices(model, busy_days)}
            self._refined = _refined(solution, self._options)
        elif busy_days and (bonuses is None or not model.shares):
            self._options, self._refined = solution.derived(_best_refinement)
        bonuses = self._options.get("bonuses", bonuses)
        self.bonuses = None if bonuses is None else _by_target(model, bonuses)
        if bonuses is not None and model.shares:
            self._options = {"bonuses": dict(bonuses)}
        self._remainders = self.rng.uniform(1e-3, 1 - 1e-3, len(model.shares))
        self._fixes = settle and worth_fixing(model)
        self._slots = np.full(model.flat.n_states, -1, np.int32)

    @property
    def current_solution(self) -> wm.Solution:
        return self._refined or super().current_solution

    @classmethod
    def effort(cls, solution: wm.Solution) -> float:
        return (15 if solution.model.shares else 3) * super().effort(solution)

    def settings(self) -> Mapping[str, Any]:
        if not self._options.keys() <= inspect.signature(type(self)).parameters.keys():
            return {}  # a subclass with a constructor of its own
        return self._options

    @classmethod
    def options_for(
        cls, options: Mapping[str, Any], solution: wm.Solution, arms: Ints, types: Ints
    ) -> Mapping[str, Any]:
        """The days' prices and the targets' bonuses stay the plan's, as the LP's prices do."""
        others = {k: value for k, value in options.items() if k not in ("busy_days", "bonuses")}
        return {**options, **super().options_for(others, solution, arms, types)}

    def choose(self, states: Ints, limits: Floats) -> Ints:
        flat, tables = self.model.flat, self._tables()
        now, units, prices = tables.solution, tables.units, tables.prices
        bonus = now.derived(start_bonus)
        if not bonus:  # Arms that lean toward the LP's proportions save when it does.
            limits = spendable(self.solution, self.current_node, self.current_step, states, limits)
        room = room_for(with_overtime(now, states, paced(now, limits), tables.overtime)) * units
        if self.model.shares:
            today = tables, self.current_step, states, room
            return meeting_targets(*today, self.rng, self._remainders, self.bonuses)
        if bonus:
            leanings = ideal_rows(now, states, self.rng, evenly=True)
            bonuses = np.where(now.row_frequencies[leanings] > 0, bonus, 0.0)
            menu, groups = leaning_menu(
                flat, tables.values, leanings, bonuses, room, units, self.rng
            )
            return flat.actions[rows_from(menu, groups, room, prices)]
        here = flat.arm_offsets + states
        if len(flat.sparse_costs.first):
            rows = flat.first_row, tables.free_rows, tables.gains, flat.sparse_costs
            return flat.actions[choose_rows(here, *rows, room / units, prices * units)]
        if self._fixes and (actions := self._near_the_margin(tables, here, room)) is not None:
            return actions
        return self._knapsack(tables, here, room, room, prices.copy())

    def _tables(self) -> Tables:
        return self.current_solution.derived(Tables)

    def _near_the_margin(self, tables: Tables, here: Ints, room: Floats) -> Ints | None:
        """Actions from a knapsack for a few of the arms, unless too many would have to change."""
        units, prices = tables.units, tables.prices
        for split in splits(tables.flat, tables.margins, here, room / units, prices):
            cleared, left = prices.copy(), split.left * units
            chosen = self._knapsack(tables, here[split.open_arms], room, left, cleared)
            if split.stands(prices, cleared):
                split.actions[split.open_arms] = chosen
                return split.actions
        return None

    def _knapsack(
        self, tables: Tables, here: Ints, room: Floats, left: Floats, prices: Floats
    ) -> Ints:
        """Actions for arms in the states `here`, from what is `left` of `room`. Moves `prices`."""
        groups, occupied, sizes = group_arms(here, self._slots)
        menu = tables.menu(occupied, sizes, room)
        shares, net = relax(menu, left, prices)
        return deal(menu, round_to_fit(menu, shares, net, left), groups, tables.flat.actions)


def _best_refinement(solution: wm.Solution) -> tuple[Mapping[str, Any], wm.Solution | None]:
    options = best_options(solution)
    return options, _refined(solution, options)


def _refined(solution: wm.Solution, options: Mapping[str, Any]) -> wm.Solution | None:
    """The solution with the action values that `options` call for, unless those are the LP's."""
    if "lookahead" in options:
        return solution.with_values(values_ahead(solution, options["lookahead"]))
    days = options.get("busy_days", False)
    return None if days is False else solution.with_values(values_against(solution, days))


def _by_target(model: wm.Model, given: Mapping[str, float]) -> Floats:
    try:
        return np.array([given[share.name] for share in model.shares], float)
    except (KeyError, TypeError, ValueError):
        raise wm.PolicyError(
            "bonuses must give a number for each target, by name. Leave it out, and the policy "
            "fits its own."
        ) from None


def _checked_steps(model: wm.Model, given: object) -> int:
    if model.shares or not is_steady(model):
        raise wm.PolicyError(
            "lookahead is only for the long-run average with no targets or signal. Leave it out."
        )
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or not 1 <= given <= 1000:
        raise wm.PolicyError(f"lookahead must be a whole number from 1 to 1,000, not {given!r}.")
    return int(given)


def _checked_prices(model: wm.Model, given: ArrayLike) -> Floats:
    if model.shares or not is_steady(model):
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
