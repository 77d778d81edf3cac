"""Which solver does the work, and what happens when it fails."""

import contextlib
import functools
import math
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import attrs

from ..compiled.answers import Certified
from ..compiled.problem import Problem
from ..errors import SolverError, WcmdpWarning
from ..reductions.standard import to_standard
from ..support.presentation.text import counted, listing, quoted
from .checked import Adapter, Optimum, checked_optimum
from .diagnostics.caveats import caveats
from .pyomo_solver import PyomoSolver, pyomo_knows
from .solver import SOLVERS, Model, Solver, is_plug_in, refusal_of
from .targets import least_limit, meeting_targets

_LONG = 120.0  # seconds
_SECONDS_PER_ENTRY, _SECONDS_PER_PAIR_OF_STEPS = 1e-7, 1e-6  # roughly, on the fastest solver
_QUICK_TRIAL = 5.0  # seconds that an error may spend on finding a solver that works


@attrs.frozen
class Request:
    """What the user asked for. Without a `solver`, the fastest that succeeds does the work."""

    adapt: Adapter
    solver: str | Solver | None = None
    time_limit: float | None = None
    options: dict[str, Any] = attrs.field(factory=dict)

    def solve(self, problem: Problem) -> tuple[Optimum, tuple[str, ...]]:
        """The optimum, and the warnings about it."""
        _announce_if_slow(problem, self.time_limit)
        if problem.shares:  # which takes several LPs
            optimum = meeting_targets(
                problem, functools.partial(self._run, started=time.monotonic())
            )
        else:
            reduction = to_standard(problem)
            optimum = self._run(reduction.apply(problem))
            optimum = optimum._replace(certified=reduction.invert(optimum.certified))
        found = problem, optimum.certified
        return optimum, (*_loose_bound(*found), *_high_prices(*found), *caveats(*found))

    def least_limit(self, problem: Problem, position: int) -> float:
        """The least steady limit of one budget at which the targets can be met."""
        _announce_if_slow(problem, None)
        return least_limit(problem, position, self._run)

    def _run(self, standard: Problem, started: float | None = None) -> Optimum:
        model = self.adapt(standard)
        if self.solver is None:
            return self._first_to_succeed(model, started)
        solver = _named(self.solver, self.time_limit, self.options)
        if reason := solver.missing():
            raise SolverError(f"Solver {solver.name!r} is not installed. {reason}")
        if reason := refusal_of(solver, model):
            raise SolverError(f"Solver {solver.name!r} cannot take this model: {reason}")
        try:
            return checked_optimum(solver, model, self.adapt, started)
        except SolverError as error:
            advice = _advice(solver, model, self.adapt)
            raise SolverError(f"{error} {advice}".rstrip()) from error.__cause__

    def _first_to_succeed(self, model: Model, started: float | None) -> Optimum:
        """They share the time limit. Options are in one solver's words, so they allow no second."""
        time_limit, options = self.time_limit, self.options
        failures: list[str] = []
        passed_over: list[str] = []  # those of the user's own solvers
        for kind in _fastest_first(model):
            tried, solver = time.monotonic(), kind(time_limit=time_limit, **options)
            try:
                optimum = checked_optimum(solver, model, self.adapt, started)
            except SolverError as error:
                failures.append(str(error))
                passed_over += [str(error)] * is_plug_in(solver)
            else:
                for failure in passed_over:
                    message = f"{failure} The model was solved by {solver.name!r} instead."
                    warnings.warn(message, WcmdpWarning, stacklevel=5)
                return optimum
            started = started or tried
            if options or (time_limit and time.monotonic() - started >= time_limit):
                break
        raise SolverError(
            " ".join(failures)
            or "No installed solver takes this model. Run `wcmdp list` to see why."
        )


def _announce_if_slow(problem: Problem, time_limit: float | None) -> None:
    """Many steps are slow for every solver, since their prices are all tied together."""
    steps, entries = problem.graph.size, len(problem.flat.next_states)
    seconds = _SECONDS_PER_ENTRY * entries * steps + _SECONDS_PER_PAIR_OF_STEPS * steps**2
    if min(seconds, time_limit or math.inf) > _LONG and sys.stderr:
        size = f"{counted(entries, 'transition')}" + f" over {steps:,} steps" * (steps > 1)
        advice = " Fewer, longer steps are quicker, and so is the long run." * (steps > 1)
        print(f"Solving for {size} may take many minutes.{advice}", file=sys.stderr, flush=True)


def _named(given: str | Solver, time_limit: float | None, options: dict[str, Any]) -> Solver:
    if isinstance(given, Solver):
        if options or time_limit is not None:
            raise SolverError("Give options to the Solver when you make it, not to solve().")
        return given
    if isinstance(given, type) and issubclass(given, Solver):
        return given(time_limit=time_limit, **options)
    if not isinstance(given, str):
        raise SolverError(f"The solver must be a name or a Solver, not {quoted(given)}.")
    if given not in SOLVERS.names() and pyomo_knows(given):
        return PyomoSolver(given, time_limit=time_limit, **options)
    return SOLVERS.load(given)(time_limit=time_limit, **options)


def _fastest_first(model: Model) -> Iterator[type[Solver]]:
    """The installed solvers that offer themselves for `model`."""
    candidates = []
    for name in SOLVERS.names():
        with contextlib.suppress(SolverError):  # a broken plug-in must not block the others
            candidates.append(SOLVERS.load(name))
    for solver in sorted(candidates, key=lambda solver: solver.effort(model)):
        offered = solver.effort(model) < math.inf
        if offered and not refusal_of(solver, model) and not solver().missing():
            yield solver


def _advice(failed: Solver, model: Model, adapt: Adapter) -> str:
    """Another solver for the model. Where that is quick, it is tried before it is named."""
    for kind in _fastest_first(model):
        if (other := kind()).name == failed.name:
            continue
        if failed.time_limit or failed.options or kind.effort(model) > _QUICK_TRIAL:
            return f"The solver {other.name!r} also takes this model."
        with contextlib.suppress(SolverError):
            checked_optimum(other, model, adapt)
            return f"The solver {other.name!r} solves this model: name it, or name none."
    return ""


def _loose_bound(problem: Problem, certified: Certified) -> Iterator[str]:
    if stiff := certified.stiff:
        names = listing([problem.flat.labels.types[index] for index in stiff])
        yield (
            f"Arm {names}: a region takes over 1e9 steps to leave, and the arm is too large to "
            "solve in extra digits. It was given a restart chance of 1e-12 a step, which changes "
            "the answer. The bound is a true upper bound, but may exceed the LP's optimum by a "
            f"relative {certified.gap:.2g}. Merge states, or round the rarest moves to 0."
        )


def _high_prices(problem: Problem, certified: Certified) -> Iterator[str]:
    if overpriced := certified.overpriced:
        places = [
            c.share.title if c.share else f"Budget {quoted(c.name)}" for c in problem.constraints
        ]
        for place in dict.fromkeys(places[index] for index in overpriced):
            yield (
                f"{place} leaves no room at some step, and the worth of a first small easing could "
                "not be found. So its price may be too high, though the bound is right. To measure "
                "the price, ease it a little, solve again, and compare the bounds."
            )
