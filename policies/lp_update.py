"""LP-update: model predictive control (Narasimha and Gast, 2025, arXiv 2511.08097).

At each step it plans how many arms take each action in each state for the next few steps, from
the present states and within each step's budgets. Beyond that *window* it counts the values at the
LP's prices. The first step of the plan is rounded at random, and taken.

With few kinds of arm the plan is one LP. With many, it is found by prices.
"""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, offsets, owners, room_for, serve, spread
from wcmdp_model.pricing import Approach, PricedSteps

from .common.prices import all_moves, is_steady, lp_prices, state_values
from .common.ranked import advantages
from .common.refusals import beyond_plain_budgets

__all__ = ["LpUpdatePolicy"]

_FEW = 50  # kinds of arm
_WARMUP = 60  # steps of a run without noise
_GAP = 1e-4  # well under what rounding the plan to whole arms loses
_TEMPERATURE = 0.01  # of a typical reward, to start from
_GROUPS = 16
_PLANS_TO_START = 150  # The first LP has no basis to start from, and a stall takes 120 to find.
_NOTABLE = 0.01  # of the reward at stake
MOST_TRANSITIONS = 5_000_000  # in one LP


class _Usual(int):
    """Unlike the same number from a user, this horizon is lengthened where it would stall."""


HORIZON, _LONGER = _Usual(5), 20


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
        if solution.model.shares:
            return "it has targets, which a plan for a few steps does not hold."
        flat = solution.model.flat
        kinds = flat.derived(kinds_of)
        if solution.model.carries.any():
            return (
                "a budget carries over or has windows, and a short plan cannot tell what to save."
            )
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
        return {"horizon": self._length} if takes_it and is_steady(self.model) else {}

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
    if not (is_steady(model) and model.flat.derived(kinds_of).few):
        return False
    notable = _NOTABLE * min(abs(solution.bound) or np.inf, np.ptp(model.flat.rewards))
    enough = mean_field_reward(solution, HORIZON) + notable
    return bool(enough < solution.bound and enough < mean_field_reward(solution, _LONGER))


def _gains(solution: wm.Solution) -> Floats:
    return advantages(solution.model.flat, solution.row_values)


class Kinds(NamedTuple):
    """The model with identical types merged, if that leaves only a few."""

    few: bool
    offsets: Ints  # [arm] add to its state, to get the merged state
    states: Ints  # [merged state] the state that stands for it
    rows: Ints  # [merged row] likewise
    first_row: Ints  # [merged state + 1]


def kinds_of(flat: wm.FlatModel) -> Kinds:
    seen: dict[tuple[bytes, ...], int] = {}
    first_alike = np.arange(flat.n_types)
    for index in range(flat.n_types):
        block = flat.block(index, index + 1)
        by_row = flat.actions[block.rows], flat.rewards[block.rows], flat.costs[block.rows]
        by_entry = flat.next_states[block.entries], flat.probabilities[block.entries]
        parts = (
            block.first_row,
            block.first_entry,
            flat.end_values[block.states],
            *by_row,
            *by_entry,
        )
        first_alike[index] = seen.setdefault(tuple(part.tobytes() for part in parts), index)
        if len(seen) > _FEW:
            first_alike = np.arange(flat.n_types)
            break
    kept = first_alike == np.arange(flat.n_types)
    states = np.flatnonzero(spread(kept, flat.first_state))
    return Kinds(
        few=len(seen) <= _FEW,
        offsets=offsets(kept * np.diff(flat.first_state))[first_alike[flat.arm_types]],
        states=states,
        rows=np.flatnonzero(spread(kept, flat.first_row[flat.first_state])),
        first_row=offsets(np.diff(flat.first_row)[states]),
    )


class DirectPlanner:
    """Plans a window by one LP on HiGHS, which starts each step from the last one's basis.

    Each step of the window has one row for each state's arms, then one for each budget.
    """

    def __init__(self, solution: wm.Solution, length: int) -> None:
        self._solution, self._length = solution, length
        self._kinds = solution.model.flat.derived(kinds_of)
        now, arrivals = solution.model.flat.derived(_one_step)
        steps, earlier = sparse.eye_array(length), sparse.eye_array(length, k=-1)
        matrix = (sparse.kron(steps, now) - sparse.kron(earlier, arrivals)).tocsc()
        matrix.eliminate_zeros()
        self._lp = highspy.Highs()
        self._lp.silent()
        self._lp.setOptionValue("presolve", "off")
        self._upper, self._gains = np.zeros((length, now.shape[0])), np.zeros(matrix.shape[1])
        self._lower = np.zeros_like(self._upper)
        self._lower[:, len(self._kinds.states) :] = -np.inf
        self._lp.addRows(self._upper.size, self._lower.ravel(), self._upper.ravel(), 0, [], [], [])
        bounds = np.zeros(len(self._gains)), np.full(len(self._gains), np.inf)
        columns = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._lp.addCols(len(self._gains), self._gains, *bounds, *columns)

    def plan(self, step: int, counts: Ints | Floats, limits: Floats) -> Floats:
        """The arms that take each merged row at `step`, under `limits[step of window, budget]`."""
        self._set_bounds(counts, limits)
        self._set_gains(step, len(limits))
        for _attempt in range(2):
            self._lp.run()
            if self._lp.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return np.array(self._lp.getSolution().col_value[: len(self._kinds.rows)]).clip(0)
            self._lp.clearSolver()
        raise wm.PolicyError("Policy 'lp-update': HiGHS could not solve the planning LP.")

    def _set_bounds(self, counts: Ints | Floats, limits: Floats) -> None:
        upper = self._upper.copy()
        upper[: len(limits), len(counts) :] = limits / self._solution.model.flat.cost_scales
        upper[0, : len(counts)] = self._lower[0, : len(counts)] = counts
        for row in np.flatnonzero(upper != self._upper).tolist():
            self._lp.changeRowBounds(row, self._lower.flat[row], upper.flat[row])
        self._upper = upper

    def _set_gains(self, step: int, length: int) -> None:
        """A window that the horizon cuts short earns nothing in the steps beyond it."""
        model, rows = self._solution.model, self._kinds.rows
        gains = np.zeros((self._length, len(rows)))
        gains[: length - 1] = model.flat.rewards[rows]
        gains[length - 1] = self._solution.at(step + length - 1).row_values[rows]
        gains *= (model.discount ** np.arange(self._length) / model.flat.reward_scale)[:, None]
        if len(changed := np.flatnonzero(gains.ravel() != self._gains)):
            self._gains = gains.ravel()
            self._lp.changeColsCost(len(changed), changed, -self._gains[changed])


def mean_field_reward(solution: wm.Solution, length: int) -> float:
    """What plans of this length come to earn per arm and step, if arms move without noise."""
    model, flat, planner = solution.model, solution.model.flat, DirectPlanner(solution, length)
    kinds, (_, arrivals) = flat.derived(kinds_of), flat.derived(_one_step)
    counts = np.bincount(kinds.offsets + model.start_states(), minlength=len(kinds.states))
    window, rewards = np.tile(model.stage_limits[-1], (length, 1)), []
    for step in range(2 * _WARMUP):
        plan = planner.plan(step, counts, window)
        rewards.append(plan @ flat.rewards[kinds.rows])
        counts = (arrivals @ plan)[: len(counts)]
    return float(np.mean(rewards[_WARMUP:])) / model.n_arms


def _one_step(flat: wm.FlatModel) -> tuple[sparse.csr_array, sparse.csr_array]:
    """What each merged row takes from its own step's rows of the LP, and brings to the next's."""
    kinds = flat.derived(kinds_of)
    size = len(kinds.rows)
    members = sparse.csr_array((np.ones(size), (owners(kinds.first_row), np.arange(size))))
    now = sparse.vstack([members, (flat.costs[kinds.rows] / flat.cost_scales).T], format="csr")
    arrivals = all_moves(flat)[kinds.rows][:, kinds.states].T.tocsr()
    arrivals.resize(now.shape)
    return now, arrivals


class PricedPlanner:
    """Plans a window as the decomposition does: a price for each step, and each arm on its own.

    Each plan starts from the LP's prices, so that it depends only on its own step's states.
    """

    def __init__(self, solution: wm.Solution) -> None:
        self._solution = solution
        self._windows: dict[int, PricedSteps] = {}

    def plan(self, step: int, counts: Ints, limits: Floats) -> Floats:
        """The arms that take each row at `step`, under `limits[step of window, budget]`."""
        solution, flat, length = self._solution, self._solution.model.flat, len(limits)
        steps, arms = self._window(length), spread(flat.counts, flat.first_state)
        ended = step + length == solution.model.horizon
        later = flat.end_values if ended else solution.at(step + length).derived(state_values)
        steps.set_ends(counts / arms, later)
        prices = np.concatenate([lp_prices(solution.at(step + t)) for t in range(length)])
        per_arm = np.minimum(limits.ravel() / flat.n_arms, 2 * steps.costs)
        point = Approach(steps, per_arm).run(prices, _TEMPERATURE * flat.reward_scale, _GAP)
        frequencies = np.zeros((length, len(flat.rewards)))
        steps.add_frequencies(point.prices, point.softness, np.ones(_GROUPS), frequencies)
        planned: Floats = frequencies[0] * spread(arms, flat.first_row)
        return planned

    def _window(self, length: int) -> PricedSteps:
        if length not in self._windows:
            model = self._solution.model
            criterion = wm.Criterion(length, model.criterion.discount, length)
            types = np.arange(model.flat.n_types)
            self._windows = {length: PricedSteps(model.flat, criterion, types, _GROUPS, workers=1)}
        return self._windows[length]
