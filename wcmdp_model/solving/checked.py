"""From one solver to a checked `Solution`."""

from __future__ import annotations

import contextlib
import copy
import math
import time
import warnings
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ..errors import SolverError, WcmdpWarning
from ..plugins import POLISHER
from ..support.presentation.progress import Progress
from ..support.presentation.text import quoted
from .certificate.certify import certify
from .certificate.proof import Certified
from .lp.pyomo_solver import PyomoSolver
from .perturbation import perturbations
from .solution import Solution
from .solver import SOLVERS, Answer, Solver, is_plug_in
from .standard import with_node_limits

if TYPE_CHECKING:
    from ..model import Model

_ROUGH = 1e-7  # an LP solver's answer with a larger gap is polished
_FEW_PRICES = 64
_SAME_PRICE = 1e-3  # a relative difference that is not worth a warning
_REPLACED = (
    f"It was replaced by the answer of {POLISHER!r}, which solves the model as it is declared, "
    "without any constraint that the solver added."
)


def checked_solution(
    solver: Solver, model: Model, needed: bool = True, started: float | None = None
) -> Solution:
    """The solver's answer, certified. An LP solver's is polished if it falls short.

    With many prices that can take minutes, so then it is only for a `needed` answer that fails.
    The time limit counts from `started`, where this is not the first LP of a solve.
    """
    timed = _with_time_left(solver, started) if started else solver
    started = started or time.monotonic()
    answer = _answer(timed, model)
    outcome = _judged(model, answer, solver.name)
    gap = outcome.gap if isinstance(outcome, Certified) else math.inf
    worthwhile = model.stage_limits.size <= _FEW_PRICES or (needed and gap == math.inf)
    if isinstance(solver, PyomoSolver) and gap > _ROUGH and worthwhile:
        better = _polish(solver, model, answer, started)
        if better and better.duality_gap < gap:
            if isinstance(outcome, SolverError) and is_plug_in(solver):
                warnings.warn(f"{outcome} {_REPLACED}", WcmdpWarning, stacklevel=2)
            return better
    if isinstance(outcome, SolverError):
        raise outcome
    certified = _price_empty_budgets(solver, model, answer, outcome, started)
    return Solution(model, solver.name, certified)


def _with_time_left(solver: Solver, started: float) -> Solver:
    """A copy, so that the user's own solver keeps its limit."""
    if not solver.time_limit:
        return solver
    timed = copy.copy(solver)
    timed.time_limit = max(solver.time_limit - (time.monotonic() - started), 1e-9)
    return timed


def _judged(model: Model, answer: Answer, solver: str) -> Certified | SolverError:
    try:
        return certify(model, answer, solver)
    except SolverError as error:
        return error


def _polish(solver: Solver, model: Model, answer: Answer, started: float) -> Solution | None:
    """Carry on from the answer's prices with the pricing kernel, in the time that is left."""
    warm = model._alike(_warm_start=np.abs(np.nan_to_num(answer.prices, posinf=0, neginf=0)))
    try:
        polisher = SOLVERS.load(POLISHER)(time_limit=solver.time_limit)
        solution = checked_solution(polisher, warm, started=started)
    except SolverError:
        return None
    return Solution(model, solver.name, solution._certified, polished=True)


def _answer(solver: Solver, model: Model) -> Answer:
    with Progress(f"Solving with {solver.name}") as solver._bar:
        try:
            answer = solver.solve(model)
        finally:
            solver._bar = None
    if not isinstance(answer, Answer):
        raise SolverError(f"Solver {solver.name!r} returned {quoted(answer)[:80]}, not an Answer.")
    return answer


def _price_empty_budgets(
    solver: Solver, model: Model, answer: Answer, certified: Certified, started: float
) -> Certified:
    """Where a limit leaves no room, report what a first small increase would earn.

    A perturbation so large that it passes the next kink gives prices that fail the certificate. The
    true ones then lie between those and the solver's own, which are optimal all the same.
    """
    given = model.graph.weights @ certified.prices
    doubtful = np.zeros(len(given), bool)
    for more in perturbations(model):
        empty, raised = more > 0, with_node_limits(model, model.stage_limits + more)
        if not certified.prices[empty].any():
            break
        doubtful[:] = (empty & (certified.prices > 0)).any(axis=0)
        with contextlib.suppress(SolverError):
            prices = checked_solution(solver, raised, False, started)._node_prices
            doubtful &= given > (1 + _SAME_PRICE) * prices.sum(axis=0)
            prices = prices * (1 + 1e-10 * empty)  # clear of the tie, where rounding would decide
            lower = attrs.evolve(answer, prices=prices.reshape(np.shape(answer.prices)))
            if (better := certify(model, lower, solver.name)).gap <= 10 * certified.gap + 1e-9:
                return better
    return certified._replace(overpriced=tuple(np.flatnonzero(doubtful).tolist()))
