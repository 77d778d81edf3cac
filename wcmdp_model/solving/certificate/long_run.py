"""Tighten a `Proof` for the long-run average, cheapest ways first."""

from collections.abc import Iterator

import numpy as np

from ...compiled.answers import Answer
from ...compiled.excess import best_rows, row_excesses
from ...compiled.flat import FlatModel
from ...compiled.problem import Problem
from ...errors import SolverError
from ...support.arrays import Floats, spread
from ...support.presentation.text import quoted
from .dual_bound import type_bounds
from .primal_bound import primal_bound_of
from .proof import TIGHT, TOLERANCE, Proof, by_stage


def tighten(proof: Proof, answer: Answer) -> Iterator[None]:
    """Tighten the primal or the dual bound, and yield after each step."""
    flat, (prices,), bias = proof.problem.flat, proof.prices, None
    claim = _claimed_reward(proof.problem, proof.given[0])
    if answer.bias is not None:
        (bias,) = by_stage(answer.bias, proof.problem, flat.n_states, "bias")
        dual = proof.lower_dual_bounds(type_bounds(flat, prices, bias))
        if dual - claim > TOLERANCE * abs(claim):  # duals may have either sign
            flipped = proof.lower_dual_bounds(type_bounds(flat, prices, -bias))
            bias = -bias if flipped < dual else bias
        yield from _with_bias(proof, bias)
    yield from _with_the_kernel(proof, bias, abs(claim))


def priced_bias(flat: FlatModel, prices: Floats, scale: float) -> Floats:
    """The relative value of every state, from each arm's own MDP at `prices`."""
    from ...pricing import PricedArms

    arms = PricedArms(flat)
    arms.solve(prices, scale=scale)
    return arms.bias


def _with_bias(proof: Proof, bias: Floats) -> Iterator[None]:
    problem, (prices,) = proof.problem, proof.prices
    for noise in proof.noise_levels():
        proof.raise_primal_bound(primal_bound_of(problem, proof.given[0], prices, bias, noise))
        yield
    usable = problem.flat.costs @ (problem.limits == 0) == 0
    for vector in bias, np.zeros_like(bias):
        proof.lower_dual_bounds(type_bounds(problem.flat, prices, vector, usable))
        yield


def _with_the_kernel(proof: Proof, bias: Floats | None, scale: float) -> Iterator[None]:
    """Solve the arms' own MDPs, in extra digits for those that floating point leaves in doubt."""
    from ...pricing import PricedArms
    from ...pricing.stiff import solve_precisely

    flat, (prices,) = proof.problem.flat, proof.prices
    arms = PricedArms(flat)
    if bias is not None:  # start near the optimum
        for block in flat.blocks():
            rows = best_rows(row_excesses(flat, block, prices, bias), block.first_row)
            arms.choices[block.states] = rows - block.first_row[:-1]
    arms.solve(prices, scale=scale)
    proof.lower_dual_bounds(type_bounds(flat, prices, arms.bias))
    yield from _with_bias(proof, arms.bias)
    gains, close = arms.yields @ np.append(1, -prices), TIGHT / 2 * proof.scale
    for index in np.flatnonzero(proof.dual_bounds - gains > close).tolist():
        choices = arms.choices[flat.first_state[index] : flat.first_state[index + 1]]
        for _, dual in solve_precisely(flat, index, prices, choices):
            proof.dual_bounds[index] = min(proof.dual_bounds[index], dual)
            if dual - gains[index] <= close:
                break
        else:
            proof.doubts[index] = proof.dual_bounds[index] - gains[index]


def _claimed_reward(problem: Problem, frequencies: Floats) -> float:
    """The mean reward, unless the frequencies are plainly infeasible."""
    flat, reward, usage = problem.flat, 0.0, np.zeros(len(problem.limits))
    for block in flat.blocks():
        own, type_rows = frequencies[block.rows], block.first_row[block.first_state]
        if own.min() < -TOLERANCE:
            raise SolverError(f"it is infeasible, with a frequency of {own.min():.2g}")
        totals = np.add.reduceat(own, type_rows[:-1])
        net = np.add.reduceat(own, block.first_row[:-1]) - own @ flat.transitions(block)
        if (worst := max(np.abs(totals - 1).max(), np.abs(net).max())) > TOLERANCE:
            raise SolverError(f"it is infeasible, as frequencies are out of balance by {worst:.2g}")
        arms = own * spread(flat.counts[block.types], type_rows)
        reward += (arms * flat.rewards[block.rows]).sum()
        usage += np.einsum("r,rk->k", arms, flat.costs[block.rows])
    slack = TOLERANCE * (problem.limits + 1e-3 * flat.cost_scales * problem.n_arms)
    slack[np.isfinite(problem.fines)] = np.inf
    for budget, used, most in zip(problem.budgets, usage, problem.limits + slack, strict=True):
        if used > most:
            raise SolverError(f"it is infeasible, using {used:g} of {quoted(budget.name)}")
    return float(reward) / flat.n_arms
