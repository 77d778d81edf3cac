"""Which solver does the work, and what happens when it fails."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
import time
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs

from ..compiled.limits import budget_position
from ..errors import ModelError, SolverError, WcmdpWarning
from ..support.presentation.text import counted, listing, quoted
from .checked import checked_solution
from .diagnostics.caveats import caveats
from .lp.pyomo_solver import PyomoSolver, pyomo_knows
from .solution import Solution
from .solver import SOLVERS, Solver, is_plug_in, refusal_of
from .targets import least_limit, meeting_targets

if TYPE_CHECKING:
    from ..model import Model

_LONG = 120.0  # seconds
_SECONDS_PER_ENTRY, _SECONDS_PER_PAIR_OF_STEPS = 1e-7, 1e-6  # roughly, on the fastest solver
_QUICK_TRIAL = 5.0  # seconds that an error may spend on finding a solver that works


def solve(
    model: Model, given: str | Solver | None, time_limit: float | None, options: dict[str, Any]
) -> Solution:
    run = functools.partial(_solved, given=given, time_limit=time_limit, options=options)
    _announce_if_slow(model, time_limit)
    if model.targets:  # which takes several LPs
        solution = meeting_targets(model, functools.partial(run, started=time.monotonic()))
    else:
        solution = run(model._standard)._of(model)
    notes = (
        *_loose_bound(solution),
        *_high_prices(solution),
        *caveats(solution),
    )
    for note in notes:
        warnings.warn(note, WcmdpWarning, stacklevel=3)
    return attrs.evolve(solution, warnings=notes)


def least_budget(model: Model, name: str, *, solver: str | Solver | None = None) -> float:
    """The least steady limit of the budget `name` at which the LP meets every target.

    The LP keeps a budget only on average, so a real policy needs a little more.

    Args:
        model: A `Model`.
        solver: A solver's name, or a `Solver`. By default, the fastest.
    """
    position = budget_position(model._names, name)
    if not model.targets:
        raise ModelError("The model has no target, so any budget is enough. Add a Target.")
    _announce_if_slow(model, None)
    run = functools.partial(_solved, given=solver, time_limit=None, options={})
    return least_limit(model, position, run)


def _announce_if_slow(model: Model, time_limit: float | None) -> None:
    """Many steps are slow for every solver, since their prices are all tied together."""
    steps, entries = model.graph.size, len(model.flat.next_states)
    seconds = _SECONDS_PER_ENTRY * entries * steps + _SECONDS_PER_PAIR_OF_STEPS * steps**2
    if min(seconds, time_limit or math.inf) > _LONG and sys.stderr:
        size = f"{counted(entries, 'transition')}" + f" over {steps:,} steps" * (steps > 1)
        advice = " Fewer, longer steps are quicker, and so is the long run." * (steps > 1)
        print(f"Solving for {size} may take many minutes.{advice}", file=sys.stderr, flush=True)


def _solved(
    model: Model,
    given: str | Solver | None,
    time_limit: float | None,
    options: dict[str, Any],
    started: float | None = None,
) -> Solution:
    if given is None:
        return _first_to_succeed(model, time_limit, options, started)
    solver = _named(given, time_limit, options)
    if reason := solver.missing():
        raise SolverError(f"Solver {solver.name!r} is not installed. {reason}")
    if reason := refusal_of(solver, model):
        raise SolverError(f"Solver {solver.name!r} cannot take this model: {reason}")
    try:
        return checked_solution(solver, model, started=started)
    except SolverError as error:
        raise SolverError(f"{error} {_advice(solver, model)}".rstrip()) from error.__cause__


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


def _first_to_succeed(
    model: Model, time_limit: float | None, options: dict[str, Any], started: float | None
) -> Solution:
    """They share the time limit. Options are in one solver's words, so they allow no second."""
    failures: list[str] = []
    passed_over: list[str] = []  # those of the user's own solvers
    for kind in _fastest_first(model):
        tried, solver = time.monotonic(), kind(time_limit=time_limit, **options)
        try:
            solution = checked_solution(solver, model, started=started)
        except SolverError as error:
            failures.append(str(error))
            passed_over += [str(error)] * is_plug_in(solver)
        else:
            for failure in passed_over:
                message = f"{failure} The model was solved by {solver.name!r} instead."
                warnings.warn(message, WcmdpWarning, stacklevel=5)
            return solution
        started = started or tried
        if options or (time_limit and time.monotonic() - started >= time_limit):
            break
    raise SolverError(
        " ".join(failures) or "No installed solver takes this model. Run `wcmdp list` to see why."
    )


def _advice(failed: Solver, model: Model) -> str:
    """Another solver for the model. Where that is quick, it is tried before it is named."""
    for kind in _fastest_first(model):
        if (other := kind()).name == failed.name:
            continue
        if failed.time_limit or failed.options or kind.effort(model) > _QUICK_TRIAL:
            return f"The solver {other.name!r} also takes this model."
        with contextlib.suppress(SolverError):
            checked_solution(other, model)
            return f"The solver {other.name!r} solves this model: name it, or name none."
    return ""


def _loose_bound(solution: Solution) -> Iterator[str]:
    if stiff := solution._certified.stiff:
        names = listing([solution.model.flat.labels.types[index] for index in stiff])
        yield (
            f"Arm {names}: a region takes over 1e9 steps to leave, and the arm is too large to "
            "solve in extra digits. It was given a restart chance of 1e-12 a step, which changes "
            "the answer. The bound is a true upper bound, but may exceed the LP's optimum by a "
            f"relative {solution.duality_gap:.2g}. Merge states, or round the rarest moves to 0."
        )


def _high_prices(solution: Solution) -> Iterator[str]:
    if overpriced := solution._certified.overpriced:
        places = [f"Budget {quoted(budget.name)}" for budget in solution.model.budgets]
        places += [f"Target {quoted(c.name)}" for c in solution.model.constraints if c.share]
        for place in dict.fromkeys(places[index] for index in overpriced):
            yield (
                f"{place} leaves no room at some step, and the worth of a first small easing could "
                "not be found. So its price may be too high, though the bound is right. To measure "
                "the price, ease it a little, solve again, and compare the bounds."
            )
