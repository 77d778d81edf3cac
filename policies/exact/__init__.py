"""The true optimum, from the joint MDP of all the arms.

Steps that differ, by their limits or by the time left, are solved by backward induction. With no
horizon, that starts from the values of the endless rest.

That rest has an optimal gain g and a bias h. A discount γ becomes a chance 1 − γ of a restart in
state 0, and the values are then V = h − h(0) + g / (1 − γ).

Value iteration needs no joint matrix, and g lies between the least and the greatest rise in one
of its sweeps. It is slow where the chain is. Policy iteration is not, but it needs LU factors.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints
from wcmdp_model.pricing import PricedArms

from ..common.ranked import preferences
from ..common.refusals import beyond_plain_budgets
from .joint import JointMdp, Size

__all__ = ["ExactPolicy"]

MOST_SIZE = 70_000_000  # steps × joint states × joint actions; about 2.5 GB at the peak
MOST_ARMS = 24
MOST_WORK = 1e11  # operations; a few minutes
SECONDS_PER_OPERATION = 2e-9
LEAST_SWEEPS = 100
_MOST_SWEEPS = 200_000
_FIRST_SWEEPS = 300  # they give policy iteration its start
_SWEEPS_IN_A_ROUND = 100
_MOST_ROUNDS = 50
_FEW_STATES = 300  # these need no start
_MOST_ENTRIES = 40_000_000
_MOST_BAND = 130_000_000
_SECONDS_PER_BAND_ENTRY = 1e-6
_FIRST_DISCOUNT = 1 - 1e-6  # It keeps the first policies out of traps that take ages to leave.
_DAMPING = 0.9  # of a sweep's rise, so that periodic chains settle too
_AIMED_GAP, _ACCEPTED_GAP, _BIAS_PRECISION = 1e-10, 1e-6, 1e-14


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
            return "a budget carries over or has windows, and the joint MDP holds no balance."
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


def factorable(size: Size) -> bool:
    return size.entries <= _MOST_ENTRIES and size.band <= _MOST_BAND


def endless_seconds(size: Size) -> float:
    """A rough time for `solve_endless`. For value iteration alone, it is the longest allowed."""
    if not factorable(size):
        return _most_sweeps(size) * size.sweep * SECONDS_PER_OPERATION
    return _FIRST_SWEEPS * size.sweep * SECONDS_PER_OPERATION + size.band * _SECONDS_PER_BAND_ENTRY


def solve_endless(joint: JointMdp, limits: Floats, discount: float) -> tuple[Floats, Floats]:
    """The gain and the bias, by joint state."""
    rewards, size, bias = joint.rewards(limits), joint.size, np.zeros(joint.shape)
    if size.states > _FEW_STATES or not factorable(size):
        sweeps = _FIRST_SWEEPS if factorable(size) else _most_sweeps(size)
        low, high, bias = _value_iteration(joint, rewards, discount, bias, sweeps)
        if (
            high - low <= (_AIMED_GAP if factorable(size) else _ACCEPTED_GAP) * abs(high)
            or low == high
        ):
            return np.full(joint.shape, (low + high) / 2), bias
        if not factorable(size):
            per_arm = len(joint.shape) * (1 - discount or 1)
            raise wm.PolicyError(
                f"Policy 'exact' could only place the optimum of {size.states:,} joint states "
                f"between {low / per_arm:.7g} and {high / per_arm:.7g}: the arms mix too slowly, "
                "or where they end depends on where they start. Use fewer states, or 'lagrangian'."
            )
        bias = _approach(joint, rewards, min(discount, _FIRST_DISCOUNT), bias)
    return _policy_iteration(joint, rewards, discount, bias)


def _most_sweeps(size: Size) -> int:
    return min(int(MOST_WORK / size.sweep), _MOST_SWEEPS)


def _value_iteration(
    joint: JointMdp, rewards: Floats, discount: float, bias: Floats, sweeps: int
) -> tuple[float, float, Floats]:
    """Bounds on the gain, and a bias. Both bounds are 0 if only rounding parts them from it."""
    before = np.full(joint.shape, np.inf)
    for _ in range(sweeps):
        rise = joint.sweep(rewards, discount * bias) - bias
        low, high, rounding = rise.min(), rise.max(), _BIAS_PRECISION * np.abs(bias).max()
        if max(-low, high) <= rounding:
            return 0.0, 0.0, bias
        if high - low <= _AIMED_GAP * abs(high) or np.abs(rise - before).max() <= rounding / 10:
            break
        bias = bias + _DAMPING * (rise - rise.flat[0])
        before = rise
    return low, high, bias


def _approach(joint: JointMdp, rewards: Floats, discount: float, bias: Floats) -> Floats:
    """A nearly optimal bias. The sweeps between two evaluations save many more of them."""
    flat, rows = joint.as_one_arm(rewards, 1)
    moves, stay = flat.transitions(flat.block(0, 1)), sparse.eye_array(flat.n_states)
    for _ in range(_MOST_ROUNDS):
        chosen, _ = preferences(flat, (rewards + joint.expected(discount * bias)).ravel()[rows])
        values = spsolve((stay - discount * moves[chosen]).tocsc(), flat.rewards[chosen])
        bias = (values - values[0]).reshape(joint.shape)
        low, high, bias = _value_iteration(joint, rewards, discount, bias, _SWEEPS_IN_A_ROUND)
        if high - low <= _ACCEPTED_GAP * abs(high):
            break
    return bias


def _policy_iteration(
    joint: JointMdp, rewards: Floats, discount: float, guess: Floats
) -> tuple[Floats, Floats]:
    """It starts from the policy that is best for a `guess` at the bias."""
    flat, rows = joint.as_one_arm(rewards, discount)
    values = (rewards + joint.expected(discount * guess)).ravel()[rows]
    arms = PricedArms(flat)
    arms.choices[:] = preferences(flat, values)[0] - flat.first_row[:-1]
    arms.solve([])
    return arms.gain.reshape(joint.shape), arms.bias.reshape(joint.shape)
