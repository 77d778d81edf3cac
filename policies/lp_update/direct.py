"""Plan a window by one LP on HiGHS, which starts each step from the last one's basis."""

import highspy
import numpy as np
from scipy import sparse

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, owners

from .kinds import kinds_of

_WARMUP = 60  # steps


class DirectPlanner:
    """For each step of the window: one row for each state's arms, then one for each budget."""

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
    arrivals = flat.transitions(flat.block(0, flat.n_types))[kinds.rows][:, kinds.states].T.tocsr()
    arrivals.resize(now.shape)
    return now, arrivals
