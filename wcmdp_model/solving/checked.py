"""From one solver to a certified optimum."""

import contextlib
import copy
import math
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple, Protocol

import attrs
import numpy as np

from ..compiled.answers import Answer, Certified
from ..compiled.problem import Problem
from ..errors import SolverError, WcmdpWarning
from ..plugins import POLISHER
from ..support.arrays import Floats
from ..support.presentation.display import Progress
from ..support.presentation.text import quoted
from .certificate.certify import certify
from .perturbation import perturbations
from .pyomo_solver import PyomoSolver
from .solver import SOLVERS, Model, Solver, is_plug_in

_ROUGH = 1e-7  # an LP solver's answer with a larger gap is polished
_FEW_PRICES = 64
_SAME_PRICE = 1e-3  # a relative difference that is not worth a warning
_REPLACED = (
    f"It was replaced by the answer of {POLISHER!r}, which solves the model as it is declared, "
    "without any constraint that the solver added."
)


class Adapter(Protocol):
    """Gives the `Model` that a solver expects, for a standard form and a warm start."""

    def __call__(self, problem: Problem, start: Floats | None = None) -> Model: ...


class Optimum(NamedTuple):
    certified: Certified
    solver: str
    polished: bool = False  # whether the pricing kernel had to finish the solver's work


def checked_optimum(
    solver: Solver, model: Model, adapt: Adapter, started: float | None = None, needed: bool = True
) -> Optimum:
    """The solver's answer, certified. An LP solver's is polished if it falls short.

    With many prices that can take minutes, so then it is only for a `needed` answer that fails.
    The time limit counts from `started`, where this is not the first LP of a solve.
    """
    timed, problem = _with_time_left(solver, started) if started else solver, model.problem
    started = started or time.monotonic()
    answer = _answer(timed, model)
    outcome = _judged(problem, answer, solver.name)
    gap = outcome.gap if isinstance(outcome, Certified) else math.inf
    worthwhile = problem.stage_limits.size <= _FEW_PRICES or (needed and gap == math.inf)
    if isinstance(solver, PyomoSolver) and gap > _ROUGH and worthwhile:
        better = _polished(solver, problem, answer, adapt, started)
        if better and better.gap < gap:
            if isinstance(outcome, SolverError) and is_plug_in(solver):
                warnings.warn(f"{outcome} {_REPLACED}", WcmdpWarning, stacklevel=2)
            return Optimum(better, solver.name, polished=True)
    if isinstance(outcome, SolverError):
        raise outcome

    def prices_of(eased: Problem) -> Floats:
        return checked_optimum(solver, adapt(eased), adapt, started, False).certified.prices

    return Optimum(_with_least_prices(problem, answer, outcome, prices_of), solver.name)


def _with_time_left(solver: Solver, started: float) -> Solver:
    """A copy, so that the user's own solver keeps its limit."""
    if not solver.time_limit:
        return solver
    timed = copy.copy(solver)
    timed.time_limit = max(solver.time_limit - (time.monotonic() - started), 1e-9)
    return timed


def _judged(problem: Problem, answer: Answer, solver: str) -> Certified | SolverError:
    try:
        return certify(problem, answer, solver)
    except SolverError as error:
        return error


def _polished(
    solver: Solver, problem: Problem, answer: Answer, adapt: Adapter, started: float
) -> Certified | None:
    """Carry on from the answer's prices with the pricing kernel, in the time that is left."""
    warm = adapt(problem, np.abs(np.nan_to_num(answer.prices, posinf=0, neginf=0)))
    try:
        polisher = SOLVERS.load(POLISHER)(time_limit=solver.time_limit)
        return checked_optimum(polisher, warm, adapt, started).certified
    except SolverError:
        return None


def _answer(solver: Solver, model: Model) -> Answer:
    with Progress(f"Solving with {solver.name}") as solver._bar:
        try:
            answer = solver.solve(model)
        finally:
            solver._bar = None
    if not isinstance(answer, Answer):
        raise SolverError(f"Solver {solver.name!r} returned {quoted(answer)[:80]}, not an Answer.")
    return answer


def _with_least_prices(
    problem: Problem, answer: Answer, certified: Certified, prices_of: Callable[[Problem], Floats]
) -> Certified:
    """Where a limit leaves no room, report what a first small increase would earn.

    A perturbation so large that it passes the next kink gives prices that fail the certificate. The
    true ones then lie between those and the solver's own, which are optimal all the same.
    """
    given = problem.graph.weights @ certified.prices
    doubtful = np.zeros(len(given), bool)
    for more in perturbations(problem):
        empty, raised = more > 0, problem.with_node_limits(problem.stage_limits + more)
        if not certified.prices[empty].any():
            break
        doubtful[:] = (empty & (certified.prices > 0)).any(axis=0)
        with contextlib.suppress(SolverError):
            prices = prices_of(raised) * problem.graph.weights[:, None]
            doubtful &= given > (1 + _SAME_PRICE) * prices.sum(axis=0)
            prices = prices * (1 + 1e-10 * empty)  # clear of the tie, where rounding would decide
            lower = attrs.evolve(answer, prices=prices.reshape(np.shape(answer.prices)))
            if (better := certify(problem, lower, "")).gap <= 10 * certified.gap + 1e-9:
                return better
    return certified._replace(overpriced=tuple(np.flatnonzero(doubtful).tolist()))
