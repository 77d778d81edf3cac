"""Prove that a solver's answer is optimal, without trusting the solver."""

import numpy as np

from ...compiled.answers import Answer, Certified
from ...compiled.problem import Problem
from ...errors import SolverError
from ...reductions.lifting import lifting_of
from . import long_run, totals
from .proof import TIGHT, Proof, by_stage


def certify(problem: Problem, answer: Answer, solver: str) -> Certified:
    """The clean answer, or `SolverError` if it is infeasible or not optimal."""
    try:
        return (_proved if problem.steady or problem.graph.n_single else _by_lifting)(
            problem, answer
        )
    except SolverError as error:
        raise SolverError(f"Solver {solver!r} gave a wrong answer: {error}.") from None


def _proved(problem: Problem, answer: Answer) -> Certified:
    return tightened(problem, answer).conclusion()


def tightened(problem: Problem, answer: Answer) -> Proof:
    proof = Proof(problem, answer)
    for _ in long_run.tighten(proof, answer) if problem.steady else totals.tighten(proof):
        if proof.gap <= TIGHT:
            break
    return proof


def _by_lifting(problem: Problem, answer: Answer) -> Certified:
    flat, graph, lifted = problem.flat, problem.graph, problem.derived(lifting_of)
    frequencies = by_stage(answer.frequencies, problem, len(flat.rewards), "frequencies")
    prices = np.abs(by_stage(answer.prices, problem, len(problem.limits), "prices"))
    bias = None if answer.bias is None else by_stage(answer.bias, problem, flat.n_states, "bias")
    raised = lifted.raised(frequencies, prices / graph.weights[:, None], bias)
    return lifted.invert(_proved(lifted.problem, raised))
