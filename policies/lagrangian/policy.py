"""`LagrangianPolicy`."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, room_for

from ..common.prices import lp_prices, with_overtime
from ..common.ranked import advantages
from .calibration import best_bonuses
from .districts import choose_rows
from .fixing import Margins, margins, splits, worth_fixing
from .leaning import ideal_rows, leaning_menu, rows_from
from .menu import Menu, group_arms, list_options
from .pacing import paced, start_bonus
from .pricing import relax
from .rounding import deal, round_to_fit
from .saving import spendable
from .targets import meeting_targets
from .valuation import ValuingPolicy


class LagrangianPolicy(ValuingPolicy):
    """Maximises the sum of the arms' action values within this step's budgets.

    With many distinct arms, those far from the margin are fixed from a table. `settle=False`
    puts every arm in the knapsack, which is slower and may round a few arms differently.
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
        super().__init__(solution, seed, busy_days, lookahead)
        if bonuses is None and busy_days is True and self.model.targets:
            bonuses = self.solution.derived(best_bonuses)
        self.bonuses = None if bonuses is None else _by_target(self.model, bonuses)
        if bonuses is not None:
            self._valuation = self._valuation._replace(options={"bonuses": dict(bonuses)})
        self._remainders = self.rng.uniform(1e-3, 1 - 1e-3, len(self.model.targets))
        self._fixes = settle and worth_fixing(self.model)
        self._slots = np.full(self.model.flat.n_states, -1, np.int32)

    @classmethod
    def effort(cls, solution: wm.Solution) -> float:
        return (15 if solution.model.targets else 3) * super().effort(solution)

    def choose(self, states: Ints, limits: Floats) -> Ints:
        flat = self.model.flat
        units, prices, _ = self.current_solution.derived(_tables)
        bonus = self.current_solution.derived(start_bonus)
        if not bonus:  # Arms that lean toward the LP's proportions save when it does.
            limits = spendable(self.solution, self.current_node, states, limits)
        limits = with_overtime(self.current_solution, states, paced(self.current_solution, limits))
        room = room_for(limits) * units
        if self.model.targets:
            today = self.current_solution, self.current_step, states, room, units, prices
            return meeting_targets(*today, self.rng, self._remainders, self.bonuses)
        if bonus:
            now = self.current_solution
            leanings = ideal_rows(now, states, self.rng, evenly=True)
            bonuses = np.where(now.row_frequencies[leanings] > 0, bonus, 0.0)
            menu, groups = leaning_menu(now, leanings, bonuses, room, units, self.rng)
            return flat.actions[rows_from(menu, groups, room, prices)]
        here = flat.arm_offsets + states
        if len(flat.sparse_costs.first):
            gains, free_rows = self.current_solution.derived(_gains)
            tables = flat.first_row, free_rows, gains, flat.sparse_costs
            return flat.actions[choose_rows(here, *tables, room / units, prices * units)]
        if self._fixes and (actions := self._near_the_margin(here, room)) is not None:
            return actions
        return self._knapsack(here, room, room, prices.copy())

    def _near_the_margin(self, here: Ints, room: Floats) -> Ints | None:
        """Actions from a knapsack for a few of the arms, unless too many would have to change."""
        solution = self.current_solution
        table, (units, prices, _) = solution.derived(_margins), solution.derived(_tables)
        for split in splits(self.model.flat, table, here, room / units, prices):
            cleared = prices.copy()
            chosen = self._knapsack(here[split.open_arms], room, split.left * units, cleared)
            if split.stands(prices, cleared):
                split.actions[split.open_arms] = chosen
                return split.actions
        return None

    def _knapsack(self, here: Ints, room: Floats, left: Floats, prices: Floats) -> Ints:
        """Actions for arms in the states `here`, from what is `left` of `room`. Moves `prices`."""
        flat, (units, _, values) = self.model.flat, self.current_solution.derived(_tables)
        groups, occupied, sizes = group_arms(here, self._slots)
        menu = Menu(sizes, *list_options(occupied, *values, flat.costs, units, room))
        shares, net = relax(menu, left, prices)
        return deal(menu, round_to_fit(menu, shares, net, left), groups, flat.actions)


def _by_target(model: wm.Model, given: Mapping[str, float]) -> Floats:
    try:
        return np.array([given[share.name] for share in model.shares], float)
    except (KeyError, TypeError, ValueError):
        raise wm.PolicyError(
            "bonuses must give a number for each target, by name. Leave it out, and the policy "
            "fits its own."
        ) from None


def _tables(solution: wm.Solution) -> tuple[Floats, Floats, tuple[Ints, Ints, Floats, float]]:
    """For one step: each budget's unit, the prices in those units, and the action values.

    Gains over each state's best free row are not kept: they would double the memory of each step.
    """
    flat, values = solution.model.flat, solution.row_values
    units = np.ldexp(1.0, -np.frexp(flat.cost_scales)[1])  # powers of 2 scale exactly
    prices = lp_prices(solution) / units
    return units, prices, (flat.first_row, _best_free_rows(flat, values), values, flat.reward_scale)


def _gains(solution: wm.Solution) -> tuple[Floats, Ints]:
    flat, values = solution.model.flat, solution.row_values
    return advantages(flat, values), _best_free_rows(flat, values)


def _best_free_rows(flat: wm.FlatModel, values: Floats) -> Ints:
    if np.count_nonzero(~flat.costly) == flat.n_states:  # each state has just one
        return flat.idle_rows
    best = np.flatnonzero(~flat.costly & (advantages(flat, values) == 0))
    rows: Ints = best[np.searchsorted(best, flat.first_row[:-1])]
    rows.setflags(write=False)  # like `idle_rows`, so that one compiled form serves both
    return rows


def _margins(solution: wm.Solution) -> Margins:
    units, prices, (_, _, values, _) = solution.derived(_tables)
    return margins(solution.model.flat, values, units, prices)
