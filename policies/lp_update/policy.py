"""`LpUpdatePolicy`."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, room_for, serve

from ..common.overtime import beyond_plain_budgets
from ..common.ranked import advantages
from .direct import DirectPlanner, mean_field_reward
from .kinds import kinds_of
from .priced import PricedPlanner


class _Usual(int):
    """Unlike the same number from a user, this horizon is lengthened where it would stall."""


HORIZON = _Usual(5)
MOST_TRANSITIONS = 5_000_000  # in one LP
_LONGER = 20
_PLANS_TO_START = 150  # The first LP has no basis to start from, and a stall takes 120 to find.
_NOTABLE = 0.01  # of the reward at stake


class LpUpdatePolicy(wm.Policy):
    """Re-plans the next `horizon` steps by LP at every step: by default 5, or 20 if 5 stall."""

    def __init__(self, solution: wm.Solution, seed: int | None = 0, horizon: int = HORIZON) -> None:
        super().__init__(solution, seed)
        solution = self.solution
        if not isinstance(horizon, int | np.integer) or horizon < 1:
            raise wm.PolicyError(
                f"Policy 'lp-update': horizon must be at least 1, not {horizon!r}."
            )
        if horizon is HORIZON and solution.derived(_longer_pays):
            horizon = _LONGER
        self._length = min(int(horizon), self.model.criterion.horizon or horizon)
        self._kinds = self.model.flat.derived(kinds_of)
        few = self._kinds.few
        self._planner = DirectPlanner(solution, self._length) if few else PricedPlanner(solution)

    @classmethod
    def refusal(cls, solution: wm.Solution) -> str | None:
        if reason := beyond_plain_budgets(solution.model):
            return reason
        if solution.model.targets:
            return "it has targets, which a plan for a few steps does not hold."
        flat = solution.model.flat
        kinds = flat.derived(kinds_of)
        if solution.model.carries.any():
            return "a budget carries over, and a plan for a few steps cannot tell what to save."
        if kinds.few and (size := np.diff(flat.first_entry)[kinds.rows].sum()) > MOST_TRANSITIONS:
            return f"it has {size:,} transitions, and the limit is {MOST_TRANSITIONS:,}."
        return None

    @classmethod
    def effort(cls, solution: wm.Solution) -> float:
        return _seconds_to_plan(solution.model.flat) + 3 * super().effort(solution)

    @classmethod
    def setup_effort(cls, solution: wm.Solution) -> float:
        flat = solution.model.flat
        return _PLANS_TO_START * _seconds_to_plan(flat) if flat.derived(kinds_of).few else 0.0

    @classmethod
    def variants(cls, solution: wm.Solution) -> Mapping[str, float]:
        return (
            {f"horizon={_LONGER}": cls.effort(solution)} if solution.derived(_longer_pays) else {}
        )

    def settings(self) -> Mapping[str, Any]:
        takes_it = "horizon" in inspect.signature(type(self)).parameters
        return {"horizon": self._length} if takes_it and self.model.criterion.long_run else {}

    def choose(self, states: Ints, limits: Floats) -> Ints:
        flat, kinds, step = self.model.flat, self._kinds, self.current_step
        here = kinds.offsets + states
        counts = np.bincount(here, minlength=len(kinds.states))
        later = range(step + 1, step + self._length)
        end = self.model.criterion.horizon or later.stop
        window = np.array([limits, *(self.model.limits_at(t) for t in later if t < end)])
        plan = self._planner.plan(step, counts, window)

        # Systematic sampling: a state's arms lie evenly along its rows, from a random offset.
        by_state = np.argsort(here, kind="stable")
        starts, ends = kinds.first_row[here[by_state]], kinds.first_row[here[by_state] + 1]
        shifts = self.rng.uniform(1e-6, 1 - 1e-6, len(counts))
        points = np.arange(len(here)) + shifts[here[by_state]]
        picks = np.clip(np.searchsorted(np.cumsum(plan), points), starts, ends - 1)
        rows = np.empty(len(here), np.int64)
        rows[by_state] = kinds.rows[picks]
        queue = np.argsort(-self.current_solution.derived(_gains)[rows], kind="stable")
        serve(queue, rows, flat.row_idles, flat.costs, room_for(limits))
        return flat.actions[rows]


def _seconds_to_plan(flat: wm.FlatModel) -> float:
    """For one window. Within a large arm, the pivots grow in number and in cost alike."""
    kinds = flat.derived(kinds_of)
    if not kinds.few:
        return 2e-2 + 5e-6 * len(flat.next_states)
    types = np.unique(flat.first_state.searchsorted(kinds.states, "right") - 1)
    first = flat.first_row[flat.first_state]
    rows, entries = np.diff(first)[types].astype(float), np.diff(flat.first_entry[first])[types]
    return 3e-4 + float(max(2.5e-5 * rows.sum(), 1.5e-8 * rows @ entries))


def _longer_pays(solution: wm.Solution) -> bool:
    """Whether the usual plan stalls, and a longer one does better, when arms move without noise."""
    model = solution.model
    if not (model.criterion.long_run and model.flat.derived(kinds_of).few):
        return False
    notable = _NOTABLE * min(abs(solution.bound) or np.inf, np.ptp(model.flat.rewards))
    enough = mean_field_reward(solution, HORIZON) + notable
    return bool(enough < solution.bound and enough < mean_field_reward(solution, _LONGER))


def _gains(solution: wm.Solution) -> Floats:
    return advantages(solution.model.flat, solution.row_values)
