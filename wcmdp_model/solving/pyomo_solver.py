"""Any LP solver that Pyomo knows."""

from __future__ import annotations

import contextlib
import logging
import math
import subprocess
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any

from ..compiled.answers import Answer
from ..errors import SolverError, WcmdpWarning
from ..reductions.standard import standard_form
from ..support.parallel.threads import interruptible
from ..support.presentation.text import listing
from .certificate.certify import certify
from .solver import Model, Solver, is_plug_in

_TURN = threading.RLock()  # Pyomo's log and its capture of standard output are process-wide
_LIMITS = {"maxTimeLimit", "maxIterations", "maxEvaluations", "intermediateNonInteger"}


class PyomoSolver(Solver):
    """Solves the Pyomo LP with the solver that Pyomo calls `pyomo_name`.

    A subclass sets `pyomo_name` and `install`, and may override `settings`.

    Args:
        time_limit: In seconds.
        options: The solver's own options, under its own names.
    """

    criteria = "average", "horizon", "discount", "targets", "carry-over", "windows", "variation"
    pyomo_name = ""
    install = "Install it, and put it on the PATH."

    def __init__(
        self, pyomo_name: str | None = None, *, time_limit: float | None = None, **options: Any
    ) -> None:
        super().__init__(time_limit=time_limit, **options)
        self.pyomo_name = pyomo_name or self.pyomo_name

    @property
    def name(self) -> str:
        """The name by which results call it."""
        return self.pyomo_name if type(self) is PyomoSolver else super().name

    def settings(self, model: Model) -> dict[str, Any]:
        """The solver's options for `model`. The user's own options override them."""
        return {}

    def missing(self) -> str | None:
        """What to install, if the solver cannot run here."""
        with _exclusive():
            found = _factory()(self.pyomo_name).available(exception_flag=False)
        return None if found else self.install

    def solve(self, model: Model) -> Answer:
        """Build the model's LP, and solve it.

        Args:
            model: A `Model`.
        """
        with _exclusive() as log:
            import pyomo.environ as pyo

            from .lp import read_answer

            lp = model.to_pyomo(scaled=True)
            lp.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            built = _parts_of(lp) if is_plug_in(self) else None
            lp.solutions.load_from(self._optimum(lp, self.settings(model) | self.options, log))
        if len(lp.budget) and not len(lp.dual):
            raise SolverError(
                f"Solver {self.name!r} gave no duals, so the budgets have no prices, and the bound "
                "has no proof. Turn on its option for duals, or use another solver."
            )
        answer = read_answer(model.problem.derived(standard_form), lp)
        if built and (changed := _changes(built, _parts_of(lp))):
            self._check_changes(model, answer, changed)
        return answer

    def _check_changes(self, model: Model, answer: Answer, changed: list[str]) -> None:
        """Bounds, prices and policies are those of the model, so its optimum must stand."""
        change = f"Solver {self.name!r} changed {listing(changed)} in the LP"
        advice = "Declare the rule in the model, as a Budget or a Target."
        try:
            certify(model.problem, answer, self.name)
        except SolverError:
            raise SolverError(
                f"{change}, so its answer is not the model's optimum, and no policy would follow "
                f"the change. {advice}"
            ) from None
        message = f"{change}. The bound is the same, but policies do not follow that. {advice}"
        warnings.warn(message, WcmdpWarning, stacklevel=2)

    def run(self, lp: Any, options: dict[str, Any]) -> Any:
        """Call the solver, and return Pyomo's results. `solve` loads any solution in them.

        A change to `lp` that moves its optimum is refused. Rules belong in the model.

        Args:
            lp: The Pyomo model.
            options: The solver's own options, under its own names.
        """
        from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

        backend, limit = _factory()(self.pyomo_name), {}
        if self.time_limit is not None:
            if own := _time_option(self.pyomo_name, self.time_limit):
                options = options | own
            elif _keeps_time(backend):
                limit = {"timelimit": self.time_limit}
            else:
                raise SolverError(
                    f"Solver {self.name!r} would ignore time_limit. "
                    "Give the solver's own option for it instead, or use 'highs'."
                )
        if isinstance(backend, PersistentSolver):
            backend.set_instance(lp)
        return backend.solve(lp, options=options, load_solutions=False, **limit)

    def _optimum(self, lp: Any, options: dict[str, Any], log: list[str]) -> Any:
        """The results of a run that reached the optimum."""
        deadline = time.monotonic() + (self.time_limit or math.inf)
        try:
            with interruptible():
                results = self.run(lp, options)
            condition = str(results.solver.termination_condition)
        except SolverError:
            raise
        except subprocess.TimeoutExpired:
            condition = "maxTimeLimit"
        except Exception as error:
            detail = " ".join(" ".join([str(error), *log]).split())[:400]
            raise SolverError(f"Solver {self.name!r} failed: {detail}") from error
        if condition == "optimal":
            return results
        if condition in _LIMITS or time.monotonic() > deadline:
            raise SolverError(
                f"Solver {self.name!r} stopped before the optimum ({condition}), "
                "so there is no bound. Allow it more, or try another solver."
            )
        raise SolverError(f"Solver {self.name!r} found no optimum ({condition}).")


def _parts_of(lp: Any) -> dict[str, list[tuple[Any, Any]]]:
    """By component: each active row's expression, or each variable with its limits."""
    import pyomo.environ as pyo

    parts: dict[str, list[tuple[Any, Any]]] = {}
    for rows in lp.component_objects((pyo.Constraint, pyo.Objective), active=True):
        parts[rows.name] = [(row.expr, None) for row in rows.values() if row.active]
    for columns in lp.component_objects(pyo.Var):
        parts[columns.name] = [
            (v, (v.bounds, v.fixed, v.is_continuous())) for v in columns.values()
        ]
    return parts


def _changes(before: dict[str, list[Any]], after: dict[str, list[Any]]) -> list[str]:
    """The names of the components that differ. Pyomo's == builds an equation, hence `id`."""

    def marks(parts: dict[str, list[Any]], name: str) -> list[tuple[int, Any]]:
        return [(id(part), limits) for part, limits in parts.get(name, ())]

    return [name for name in before | after if marks(before, name) != marks(after, name)]


def pyomo_knows(name: str) -> bool:
    """Whether Pyomo has an interface of this name, or finds an AMPL-style program of it."""
    return name in _factory() or PyomoSolver(name).missing() is None


def _factory() -> Any:
    with _TURN:
        import pyomo.environ as pyo

    return pyo.SolverFactory


def _time_option(pyomo_name: str, seconds: float) -> dict[str, float] | None:
    """The solver's own option, for interfaces that accept Pyomo's `timelimit` and drop it."""
    family = pyomo_name.removesuffix("_direct").removesuffix("_persistent")
    name = {"gurobi": "TimeLimit", "cplex": "timelimit"}.get(family)
    return {name: seconds} if name else None


def _keeps_time(backend: Any) -> bool:
    """Pyomo's newer interfaces pass `timelimit` on, and it ends a program that overruns."""
    from pyomo.contrib.appsi.base import LegacySolverInterface
    from pyomo.contrib.solver.common.base import LegacySolverWrapper
    from pyomo.opt.solver import SystemCallSolver

    return isinstance(backend, LegacySolverInterface | LegacySolverWrapper | SystemCallSolver)


@contextlib.contextmanager
def _exclusive() -> Iterator[list[str]]:
    """Have Pyomo to ourselves, and collect its log, which would go to standard output."""
    messages: list[str] = []

    class Collect(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    logger = logging.getLogger("pyomo")
    with _TURN:
        _factory()  # importing Pyomo sets up its log
        before = logger.handlers, logger.propagate
        logger.handlers, logger.propagate = [Collect(logging.WARNING)], False
        try:
            yield messages
        finally:
            logger.handlers, logger.propagate = before
