"""The two checks. Each raises `AssertionError`, naming the model and what went wrong."""

import contextlib
import math
import warnings
from collections.abc import Iterator

import numpy as np

from ..acting.policy import Policy
from ..acting.policy import refusal_of as policy_refusal
from ..acting.recipe import PolicyLike, Recipe
from ..errors import WcmdpWarning
from ..solving.solution import Solution
from ..solving.solver import SOLVERS, Solver, needs_of, refusal_of
from ..studies.simulate import iterate
from .awkward import cases

_STEPS = 25


def check_policy(policy: PolicyLike, *, strict: bool = False) -> list[str]:
    """The policy keeps every rule under any limits, and the same seed repeats its actions.

    Returns the names of the models that it took. It must take at least one. A policy may have been
    written for the plain long run, so failing on a model with a horizon, a discount, a target or a
    budget that carries over is only a warning, unless `strict`.
    """
    recipe, taken = Recipe.of(policy), []
    for name, (model, *_) in cases().items():
        try:
            with _trying(f"Policy {recipe.name!r}", name):
                solution = model.solve()
                if policy_refusal(recipe.policy, solution):
                    continue
                _check_runs(policy, solution)
                _check_any_limits(recipe.make(solution, 0))
            taken.append(name)
        except AssertionError as failure:
            beyond = [words for need, words in needs_of(model).items() if need != "average"]
            if strict or not beyond:
                raise
            advice = f"If it cannot take {' with '.join(beyond)}, say so in its `refusal`."
            warnings.warn(f"{failure} {advice}", WcmdpWarning, stacklevel=2)
    _require(bool(taken), f"Policy {recipe.name!r} refused every model, so nothing was checked.")
    return taken


def _check_runs(policy: PolicyLike, solution: Solution) -> None:
    criterion = solution.model.criterion
    steps = criterion.horizon or _STEPS + criterion.n_single  # into the pooled stage
    runs = [[step.actions for step in iterate(solution, policy, steps=steps)] for _ in range(2)]
    _require(np.array_equal(runs[0], runs[1]), "the same seed gave other actions. Use self.rng.")


def _check_any_limits(policy: Policy) -> None:
    model, rng = policy.model, np.random.default_rng(0)
    last = model.criterion.n_stages - 1
    for when in [{}, {"step": last}] if last else [{}]:
        for share in 1, 0, 0.5, 3, 1:
            for states in rng.integers(model.flat.arm_sizes), model.flat.arm_sizes - 1:
                policy.act(states, model.stage_limits.max(axis=0) * share, **when)


def check_solver(solver: str | Solver | type[Solver]) -> list[str]:
    """The solver's answers are feasible and optimal, with the known bounds and prices.

    It is tried on the `criteria` that it declares. Returns the names of the models that it took.
    It must take at least one.
    """
    given = SOLVERS.load(solver) if isinstance(solver, str) else solver
    made, taken = given() if isinstance(given, type) else given, []
    for name, (model, bound, prices) in cases().items():
        with _trying(f"Solver {made.name!r}", name):
            if refusal_of(made, model):
                continue
            solution = model.solve(made)
            right = math.isclose(solution.bound, bound, rel_tol=1e-6, abs_tol=1e-9)
            _require(right, f"the bound is {solution.bound}, not {bound}.")
            found = list(solution.prices.values())
            right = prices is None or np.allclose(found, prices, rtol=1e-5, atol=1e-6)
            _require(right, f"the prices are {found}, not {prices}.")
        taken.append(name)
    _require(bool(taken), f"Solver {made.name!r} refused every model, so nothing was checked.")
    return taken


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


@contextlib.contextmanager
def _trying(plugin: str, model: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore", category=WcmdpWarning):
            yield
    except Exception as error:
        raise AssertionError(f"{plugin} failed on the model {model!r}: {error}") from error
