"""For plug-in authors: check a policy or a solver against its contract, on awkward models.

Each check raises `AssertionError`, naming the model and what went wrong. The models are small and
synthetic, and each has its bound worked out by hand.
"""

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .acting.policy import Policy
from .acting.policy import refusal_of as policy_refusal
from .acting.recipe import PolicyLike, Recipe
from .declare.budgets import Budget
from .declare.dsl import Action, Arm
from .declare.targets import Target
from .errors import WcmdpWarning
from .model import Model
from .solution import Solution
from .solving.solver import SOLVERS, Solver, needs_of, refusal_of
from .studies.simulate import iterate

__all__ = ["check_policy", "check_solver"]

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
            beyond = [words for need, words in needs_of(model.problem).items() if need != "average"]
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


class Case(NamedTuple):
    model: Model
    bound: float
    prices: tuple[float, ...] | None = None  # where they are unique


def _machine(
    name: str, count: int, pay: float = 1, cost: float = 1, fee: float = 0, bill: float = 0
) -> Arm:
    """Each repair, for its `bill`, buys five steps of `pay`. The free action is not the first."""
    moves = {"up": {"up": 0.8, "down": 0.2}, "down": "down"}
    fix = Action("fix", "up", -fee - bill, {"crew": cost}, only_in="down")
    return Arm(name, list(moves), [fix, Action("run", moves, [pay - fee, -fee])], count)


def _crew(limit: float, *arms: Arm) -> Model:
    return Model(arms, [Budget("crew", limit)])


def cases() -> dict[str, Case]:
    return _average_cases() | _total_cases() | _target_cases() | _carry_over_cases()


def _target_cases() -> dict[str, Case]:
    crew = [Budget("crew", 1)]
    unequal = [_machine("poor", 10), _machine("rich", 10, pay=2)]
    fair = Target("fair", states="up", arms="poor", at_least=0.2)
    losing = [_machine("m", 10, bill=1000)]
    kept_up = Target("kept up", states="up", at_least=0.25)
    calm = Target("calm", actions="fix", at_most=0.05)
    return {
        "a target": Case(Model(unequal, crew, targets=[fair]), 0.4, (10,)),
        "a target dearer than its penalty": Case(
            Model(losing, crew, targets=[kept_up]), -49.75, (0,)
        ),
        "a target and a horizon": Case(Model(unequal[:1], crew, 3, targets=[calm]), 2.49, (0,)),
    }


def _carry_over_cases() -> dict[str, Case]:
    """The crew comes before any machine is down, so it is of use only if it keeps."""
    early = Budget("crew", [1, 0], carry_over=True)
    return {"a budget that carries over": Case(Model([_machine("m", 10)], [early], 3), 2.54, (2,))}


def _total_cases() -> dict[str, Case]:
    """Machines that never break again: a repair pays 1 at each later step."""
    actions = [
        Action("fix", "up", 0, {"crew": 1}, only_in="down"),
        Action("run", lambda state: state, [1, 0]),
    ]

    def backlog(limit: float | list[float], terminal: float = 0, **time: Any) -> Model:
        start = {"up": 2, "down": 8}
        arm = Arm("m", ["up", "down"], actions, 10, start, terminal={"up": terminal, "down": 0})
        return Model([arm], [Budget("crew", limit)], **time)

    slowing = backlog([0, 4, 0], discount=0.5)
    single = Model([_machine("m", 1)], [Budget("crew", 1)], horizon=3, discount=0.5)
    return {
        "a horizon": Case(backlog(1, horizon=4), 1.4, (6,)),
        "a horizon of one step": Case(backlog(1, horizon=1), 0.2, (0,)),
        "limits by step, terminal values": Case(backlog([1, 3, 2], 5, horizon=3), 5.1, (18,)),
        "a discounted horizon, one arm": Case(single, 1 + 0.8 / 2 + (0.64 + 0.2) / 4, (0,)),
        "a discount": Case(backlog(3, discount=0.5), 0.9, (1,)),
        "a discount, and a budget that comes and goes": Case(slowing, 0.6),
    }


def _average_cases() -> dict[str, Case]:
    ring = Arm("ring", range(3), [Action("turn", lambda state: (state + 1) % 3, [3, 0, 0])])
    stay = Action("stay", lambda state: state, [0, 1, 2])
    fork = [Action("left", "poor", only_in="new"), Action("right", "rich", only_in="new")]
    forked = Arm("forked", ["new", "poor", "rich"], [stay, *fork])
    fading = Arm("fading", ["in", "out"], [Action("wait", [[0.5, 0.5], [0, 1]], [5, 0])])
    jobs = [
        Action("rest", 0),
        Action("call", 0, 1, {"a": 0.1}),
        Action("visit", 0, 3, {"a": 0.1, "b": 2}),
    ]
    two_budgets = Model([Arm("jobs", [0], jobs, 6)], [Budget("a", 0.3), Budget("b", 3)])
    return {
        "one budget": Case(_crew(1, _machine("m", 10)), 0.5, (5,)),
        "one arm": Case(_crew(1, _machine("m", 1)), 5 / 6, (0,)),
        "a zero budget": Case(_crew(0, _machine("m", 3)), 0),
        "a slack budget": Case(_crew(100, _machine("m", 4)), 5 / 6, (0,)),
        "an action that never fits": Case(_crew(1, _machine("m", 4, cost=2)), 0.625, (2.5,)),
        "ties": Case(_crew(1, *(_machine(f"m{n}", 1) for n in range(8))), 0.625, (5,)),
        "negative rewards": Case(_crew(1, _machine("m", 10, fee=3)), -2.5, (5,)),
        "extreme units": Case(_crew(1e-7, _machine("m", 10, 1e9, 1e-7)), 5e8, (5e16,)),
        "unequal counts": Case(_crew(2, _machine("a", 600), _machine("b", 6, 2)), 15 / 606, (5,)),
        "no budgets, periodic": Case(Model([ring]), 1, ()),
        "absorbing": Case(_crew(1, fading, _machine("m", 1)), 5 / 12, (0,)),
        "multichain, mixed sizes": Case(_crew(1, forked, ring, _machine("m", 1)), 23 / 18, (0,)),
        "two budgets, with rounding": Case(two_budgets, 1, (10, 1)),
    }
