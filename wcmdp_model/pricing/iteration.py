"""Howard's policy iteration for average reward, on arms with any chain structure.

At prices λ an action earns r − λ·c. A policy is optimal when no action leads to a higher gain g,
and none that keeps the gain has a higher r − λ·c + Ph (Puterman, *Markov Decision Processes*,
section 9.2).
"""

import math
from typing import NamedTuple

from ..kernels import Arrays, Floats, Ints, kernel, subroutine
from ..support.markov import TRANSIENT
from .small_chain import Chain, Reduction, evaluate, factor

NOISE = 1e-13  # relative size of a difference that rounding can explain
_SAME_GAIN = 1e-11
_LASTING = 1e3  # an action that changes the gain counts that change for at least this many steps
_IMPROVED = -1.0
_HOPELESS_BIAS = 1e13  # times the rewards
RESIDUAL = 1e-9  # of the answer: what an overlooked action may gain

UNCERTIFIED = -1.0  # in place of a margin


class Outcome(NamedTuple):
    """The arrays of `PricedArms`."""

    choices: Ints
    mass: Floats
    gain: Floats
    bias: Floats
    yields: Floats
    margins: Floats


@kernel
def solve_small(
    arrays: Arrays,
    prices: Floats,
    scale: float,
    types: Ints,
    rounds: int,
    outcome: Outcome,
    rows: Ints,
    rewards: Floats,
    reduction: Reduction,
    chain: Chain,
) -> None:
    """Optimise each of `types`, starting from its present choices."""
    for index in types:
        base = arrays.first_state[index]
        n = arrays.first_state[index + 1] - base
        for state in range(n):
            rows[state] = arrays.first_row[base + state] + outcome.choices[base + state]
        for rounds_left in range(rounds, -1, -1):
            for state in range(n):
                rewards[state] = _priced(arrays.rewards, arrays.costs, prices, rows[state])
            evaluate(rewards, n, factor(arrays, rows, n, reduction, chain), reduction, chain)
            if _advance(arrays, prices, scale, index, rounds_left, rows, chain, outcome):
                break


@subroutine
def _advance(
    arrays: Arrays,
    prices: Floats,
    scale: float,
    index: int,
    rounds_left: int,
    rows: Ints,
    chain: Chain,
    outcome: Outcome,
) -> bool:
    """Change `rows` to a better policy. If there is none, record them and return True."""
    base = arrays.first_state[index]
    n = arrays.first_state[index + 1] - base
    same = _gain_tolerance(chain.gain, n)
    margin = steps = reward = bias = 0.0
    for state in range(n):
        reward = max(reward, abs(_priced(arrays.rewards, arrays.costs, prices, rows[state])))
        bias = max(bias, abs(chain.bias[state]))
    if not bias <= _HOPELESS_BIAS * n * reward:
        outcome.margins[index] = UNCERTIFIED
        return True
    if rounds_left:
        if same and _improve_gain(arrays, base, n, rows, chain.gain, same):
            return False
        margin, steps = _improve_bias(arrays, prices, base, n, rows, chain, same)
        if margin == _IMPROVED:
            return False
    best = -1
    for state in range(n):
        if chain.home[state] == TRANSIENT:
            continue
        if best >= 0 and chain.home[state] != chain.home[best]:
            margin = 0.0
        if best < 0 or chain.gain[state] > chain.gain[best]:
            best = state
    outcome.margins[index] = margin
    size, least = 0.0, math.inf
    for column in range(1 + len(prices)):
        outcome.yields[index, column] = 0.0
    for state in range(n):
        row, loss = rows[state], chain.gain[best] - chain.gain[state]
        mass = chain.mass[state] if chain.home[state] == chain.home[best] else 0.0
        outcome.choices[base + state] = row - arrays.first_row[base + state]
        outcome.mass[base + state] = mass
        outcome.gain[base + state] = chain.gain[state]
        outcome.bias[base + state] = chain.bias[state] - (steps * loss if loss > same else 0.0)
        outcome.yields[index, 0] += mass * arrays.rewards[row]
        for budget in range(len(prices)):
            outcome.yields[index, 1 + budget] += mass * arrays.costs[row, budget]
        earned = abs(_priced(arrays.rewards, arrays.costs, prices, row))
        size, least = size + mass * earned, min(least, earned if earned else math.inf)
    allowed = RESIDUAL * (max(scale, size) or least)
    if not rounds_left or same or NOISE * (bias + reward) > allowed:
        excess = _most_excess(arrays, prices, base, n, rows, outcome.bias)
        if not excess - chain.gain[best] <= allowed:
            outcome.margins[index] = UNCERTIFIED
    return True


@subroutine
def _most_excess(
    arrays: Arrays, prices: Floats, base: int, n: int, rows: Ints, bias: Floats
) -> float:
    """The largest r − λ·c + Ph − h. Rounding may excuse the policy's `rows`, and accuse others."""
    most = -math.inf
    for state in range(base, base + n):
        for row in range(arrays.first_row[state], arrays.first_row[state + 1]):
            value = _priced(arrays.rewards, arrays.costs, prices, row)
            terms = abs(value)
            for entry in range(arrays.first_entry[row], arrays.first_entry[row + 1]):
                target = base + arrays.targets[entry]
                if target != state:
                    value += arrays.probabilities[entry] * (bias[target] - bias[state])
                    terms += arrays.probabilities[entry] * (abs(bias[target]) + abs(bias[state]))
            most = max(most, value + terms * (-NOISE if row == rows[state - base] else 1e-15))
    return most


@kernel
def advance(
    arrays: Arrays,
    prices: Floats,
    scale: float,
    index: int,
    rounds_left: int,
    rows: Ints,
    chain: Chain,
    outcome: Outcome,
) -> bool:
    """One round, for a chain that was evaluated outside the kernel."""
    return _advance(arrays, prices, scale, index, rounds_left, rows, chain, outcome)


@subroutine
def _priced(rewards: Floats, costs: Floats, prices: Floats, row: int) -> float:
    reward: float = rewards[row]
    for budget in range(len(prices)):
        reward -= prices[budget] * costs[row, budget]
    return reward


@subroutine
def _gain_tolerance(gain: Floats, n: int) -> float:
    """The difference below which two gains are the same, or 0 if they all are."""
    low = high = gain[0]
    for state in range(n):
        low, high = min(low, gain[state]), max(high, gain[state])
    tolerance: float = _SAME_GAIN * max(high, -low)
    return tolerance if high - low > tolerance else 0.0


@subroutine
def _improve_gain(arrays: Arrays, base: int, n: int, rows: Ints, gain: Floats, same: float) -> bool:
    improved = False
    for state in range(n):
        best, present = same * 1e-3, rows[state]
        for row in range(arrays.first_row[base + state], arrays.first_row[base + state + 1]):
            drift = _drift(arrays, row, state, gain, same)
            if row != present and drift > best:
                best, rows[state], improved = drift, row, True
    return improved


@subroutine
def _improve_bias(
    arrays: Arrays, prices: Floats, base: int, n: int, rows: Ints, chain: Chain, same: float
) -> tuple[float, float]:
    """Returns the margin, or _IMPROVED; and an M so large that h + Mg ranks by gain first."""
    _, first_row, first_entry, rewards, costs, next_states, probabilities = arrays
    bias, margin, steps = chain.bias, math.inf, _LASTING if same else 0.0
    for state in range(n):
        best, present = 0.0, rows[state]
        for row in range(first_row[base + state], first_row[base + state + 1]):
            if row == present:
                continue
            reward, ahead, here = _priced(rewards, costs, prices, row), 0.0, bias[state]
            for entry in range(first_entry[row], first_entry[row + 1]):
                ahead += probabilities[entry] * (bias[next_states[entry]] - here)
            excess = reward - chain.gain[state] + ahead
            drift = _drift(arrays, row, state, chain.gain, same) if same else 0.0
            if drift < 0:
                steps = max(steps, 2 * excess / -drift)
            elif excess > best + NOISE * (abs(reward) + abs(ahead) + abs(here)):
                best, rows[state], margin = excess, row, _IMPROVED
            else:
                margin = min(margin, abs(excess))
    return margin, steps


@subroutine
def _drift(arrays: Arrays, row: int, state: int, gain: Floats, same: float) -> float:
    """Pg − g, and exactly 0 where it is only rounding."""
    drift = noise = 0.0
    for entry in range(arrays.first_entry[row], arrays.first_entry[row + 1]):
        change = gain[arrays.targets[entry]] - gain[state]
        if abs(change) > same:
            drift += arrays.probabilities[entry] * change
            noise += arrays.probabilities[entry] * same
    return drift if abs(drift) > noise else 0.0
