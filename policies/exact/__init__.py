"""The true optimum, from the joint MDP of all the arms.

Steps that differ, by their limits or by the time left, are solved by backward induction. With no
horizon, that starts from the values of the endless rest.
"""

from typing import NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints

from ..common.refusals import beyond_plain_budgets
from .joint import JointMdp
from .stationary import (
    LEAST_SWEEPS,
    MOST_WORK,
    SECONDS_PER_OPERATION,
    endless_seconds,
    solve_endless,
)

__all__ = ["ExactPolicy"]

MOST_SIZE = 70_000_000  # steps × joint states × joint actions; about 2.5 GB at the peak
MOST_ARMS = 24


class _Optimum(NamedTuple):
    values: list[Floats]  # [step][joint row]
    optima: Floats  # [joint state]


class ExactPolicy(wm.Policy):
    """The optimal policy itself, for a few arms.

    `optimum` is its expected reward from the start states, in the unit of the bound.
    """

    def __init__(self, solution: wm.Solution, seed: int | None = 0) -> None:
        super().__init__(solution, seed)
        self._joint = self.model.flat.derived(JointMdp)
        self._values, optima = self.solution.derived(_solve_joint)
        self.optimum = float(optima[tuple(self.model.start_states())]) / self.model.n_arms

    @classmethod
    def refusal(cls, solution: wm.Solution) -> str | None:
        model = solution.model
        if reason := beyond_plain_budgets(model):
            return reason
        if model.carries.any():
            return "a budget carries over, and the joint MDP does not hold its balance."
        if model.shares:
            return "it has targets, which the joint MDP does not hold."
        if model.n_arms > MOST_ARMS:
            return f"it has {model.n_arms:,} arms, far too many for the joint MDP."
        size = model.flat.derived(JointMdp).size
        if size.rows > MOST_SIZE:
            return (
                f"joint states × joint actions is {size.rows:.2g}, "
                f"and memory limits it to {MOST_SIZE:.2g}."
            )
        sweeps = int(MOST_WORK / size.sweep)
        if model.graph.pooled and sweeps < LEAST_SWEEPS:
            return f"its {size.states:,} joint states have too many moves to solve in minutes."
        if (steps := _distinct_steps(model)) > (most := min(MOST_SIZE // size.rows, sweeps)):
            return f"it has {steps:,} steps to plan, and a joint MDP of this size allows {most:,}."
        return None

    @classmethod
    def effort(cls, solution: wm.Solution) -> float:
        model = solution.model
        if model.n_arms > MOST_ARMS:
            return np.inf
        size = model.flat.derived(JointMdp).size
        return super().effort(solution) + 1e-8 * size.rows / size.states

    @classmethod
    def setup_effort(cls, solution: wm.Solution) -> float:
        model = solution.model
        size = model.flat.derived(JointMdp).size
        endless = endless_seconds(size) if model.graph.pooled else 0.0
        return endless + _distinct_steps(model) * size.sweep * SECONDS_PER_OPERATION

    def choose(self, states: Ints, limits: Floats) -> Ints:
        flat, rows = self.model.flat, self._joint.rows_of(states)
        values = self._values[min(self.current_step, len(self._values) - 1)][rows]
        best = np.where(self._joint.fits(limits, rows), values, -np.inf).argmax()
        chosen = flat.first_row[flat.arm_offsets + states] + np.unravel_index(best, values.shape)
        actions: Ints = flat.actions[chosen]
        return actions


def _distinct_steps(model: wm.Model) -> int:
    """With no horizon, the last of them stands for all the steps after the limits settle."""
    unsettled = np.flatnonzero((model.stage_limits != model.stage_limits[-1]).any(axis=1))
    return model.criterion.horizon or int(unsettled.max(initial=-1)) + 2


def _solve_joint(solution: wm.Solution) -> _Optimum:
    model, criterion = solution.model, solution.model.criterion
    joint = model.flat.derived(JointMdp)
    later = joint.end_values()
    if solution.graph.pooled:
        gain, bias = solve_endless(joint, model.stage_limits[-1], criterion.discount)
        if not solution.graph.n_single:
            return _Optimum([joint.rewards() + joint.expected(bias)], gain)
        later = bias - bias.flat[0] + gain / (1 - criterion.discount)
    rewards, values = joint.rewards(), []
    for limits in model.stage_limits[: _distinct_steps(model)][::-1]:
        values.append(rewards + joint.expected(criterion.discount * later))
        later = joint.best(np.where(joint.fits(limits), values[-1], -np.inf))
    return _Optimum(values[::-1], later)
