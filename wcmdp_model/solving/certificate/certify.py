"""Prove that a solver's answer is optimal, without trusting the solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...compiled.variants import Varied
from ...errors import SolverError
from ...support.arrays import frozen, spread
from ..solver import Answer
from . import long_run, totals
from .proof import TIGHT, Certified, Proof, by_stage

if TYPE_CHECKING:
    from ...model import Model


def certify(model: Model, answer: Answer, solver: str) -> Certified:
    """The clean answer, or `SolverError` if it is infeasible or not optimal."""
    try:
        return (_by_lifting if model.varies and model.criterion.long_run else _proved)(
            model, answer
        )
    except SolverError as error:
        raise SolverError(f"Solver {solver!r} gave a wrong answer: {error}.") from None


def _proved(model: Model, answer: Answer) -> Certified:
    return tightened(model, answer).conclusion()


def tightened(model: Model, answer: Answer) -> Proof:
    proof = Proof(model, answer)
    for _ in long_run.tighten(proof, answer) if model._steady else totals.tighten(proof):
        if proof.gap <= TIGHT:
            break
    return proof


def _by_lifting(model: Model, answer: Answer) -> Certified:
    flat, graph, lifted = model.flat, model.graph, model.lifted
    frequencies = by_stage(answer.frequencies, model, len(flat.rewards), "frequencies")
    prices = np.abs(by_stage(answer.prices, model, len(model.limits), "prices"))
    bias = None if answer.bias is None else by_stage(answer.bias, model, flat.n_states, "bias")
    found = _proved(lifted.model, lifted.raised(frequencies, prices / graph.weights[:, None], bias))
    frequencies = lifted.by_row(found.frequencies[0])
    arms = frequencies * spread(flat.counts, flat.first_row[flat.first_state])
    costs = Varied.of(flat).costs
    usage = np.array(
        [own @ costs[v % len(costs)] for own, v in zip(arms, graph.variants, strict=True)]
    )
    arrays = frequencies, lifted.by_node(found.prices[0]), usage
    return Certified(*map(frozen, arrays), *found[3:])  # type: ignore[arg-type, call-arg]
