"""Follow-the-Virtual-Advice (Hong, Xie, Chen and Wang, 2023, arXiv 2306.00196).

Each arm has a virtual twin that follows the single-armed policy and ignores the budget. The arm
takes its twin's action when that fits. If the two agree in state and action, they move together;
otherwise the twin moves on its own.

In the long run a twin starts from its stationary distribution. For a total it starts where its arm
does, and follows each step's single-armed policy.
"""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Arrays, Floats, Ints, draw, kernel, room_for, serve, uniform

from .common.ideal import ideal_rows, ideal_tables
from .common.refusals import active_rows, beyond_plain_budgets, not_a_bandit

__all__ = ["FtvaPolicy"]


class FtvaPolicy(wm.Policy):
    """Arms copy virtual twins that ignore the budget; those in step with their twin go first."""

    remembers = True

    def __init__(self, solution: wm.Solution, seed: int | None = 0) -> None:
        super().__init__(solution, seed)
        flat = self.model.flat
        mass = solution.derived(_state_frequencies)
        self._twins = _draw_states(mass, flat.arm_offsets, flat.arm_sizes, self.random_key())
        self._coupled = np.full(flat.n_arms, self.solution.graph.n_single > 0)
        self._arrays = flat.arrays

    @classmethod
    def refusal(cls, solution: wm.Solution) -> str | None:
        return beyond_plain_budgets(solution.model) or not_a_bandit(solution.model)

    @classmethod
    def effort(cls, solution: wm.Solution) -> float:
        return 2 * super().effort(solution)

    def choose(self, states: Ints, limits: Floats) -> Ints:
        flat = self.model.flat
        twins = np.where(self._coupled, states, self._twins)
        advice = ideal_rows(self.current_solution.derived(ideal_tables), twins, self.random_key())
        here = flat.arm_offsets + states
        active, idle = flat.derived(active_rows)[here], flat.idle_rows[here]
        rows: Ints = np.where(flat.costly[advice], active, idle)
        queue = np.argsort(twins != states, kind="stable")
        serve(queue, rows, flat.row_idles, flat.costs, room_for(limits))
        self._coupled = rows == advice
        self._twins = _draw_moves(self._arrays, advice, self.random_key())
        return flat.actions[rows]


def _state_frequencies(solution: wm.Solution) -> Floats:
    return np.add.reduceat(solution.row_frequencies, solution.model.flat.first_row[:-1])


@kernel
def _draw_states(mass: Floats, offsets: Ints, sizes: Ints, key: int) -> Ints:
    states = np.empty(len(sizes), np.int64)
    for arm in range(len(sizes)):
        start = offsets[arm]
        states[arm] = draw(mass, start, start + sizes[arm], uniform(key, arm)) - start
    return states


@kernel
def _draw_moves(arrays: Arrays, rows: Ints, key: int) -> Ints:
    states = np.empty(len(rows), np.int64)
    for arm in range(len(rows)):
        start, stop = arrays.first_entry[rows[arm]], arrays.first_entry[rows[arm] + 1]
        states[arm] = arrays.targets[draw(arrays.probabilities, start, stop, uniform(key, arm))]
    return states
