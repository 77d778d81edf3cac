"""The optimal gain g and bias h of a joint MDP whose steps are all alike.

A discount γ becomes a chance 1 − γ of a restart in state 0, and the values are then
V = h − h(0) + g / (1 − γ).

Value iteration needs no joint matrix, and g lies between the least and the greatest rise in one
of its sweeps. It is slow where the chain is. Policy iteration is not, but it needs LU factors.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import wcmdp_model as wm
from wcmdp_model.kernels import Floats
from wcmdp_model.pricing import PricedArms

from ..common.ranked import preferences
from .joint import JointMdp, Size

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
