"""Prove that a solver's answer is optimal, without trusting the solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...errors import SolverError
from ..solver import Answer
from . import long_run, totals
from .proof import TIGHT, Certified, Proof

if TYPE_CHECKING:
    from ...model import Model


def certify(model: Model, answer: Answer, solver: str) -> Certified:
    """The clean answer, or `SolverError` if it is infeasible or not optimal."""
    try:
        proof = Proof(model, answer)
        if model.criterion.long_run:
            tightening = long_run.tighten(proof, answer)
        else:
            tightening = totals.tighten(proof)
        for _ in tightening:
            if proof.gap <= TIGHT:
                break
        return proof.conclusion()
    except SolverError as error:
        raise SolverError(f"Solver {solver!r} gave a wrong answer: {error}.") from None
