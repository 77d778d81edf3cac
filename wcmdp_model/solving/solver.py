"""The contract for solvers: one class, one verb."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, ClassVar, TypeAlias

from ..compiled.answers import Answer
from ..compiled.problem import Problem
from ..errors import SettingError, SolverError
from ..plugins import Registry
from ..support.digest import PACKAGES
from ..support.presentation.display import Progress
from ..support.settings import is_number

Model: TypeAlias = Any  # a `wm.Model`, which is defined above this layer


class Solver(ABC):
    """Subclass this and write `solve`. Raise `SolverError` rather than return a partial answer.

    Args:
        time_limit: In seconds.
        options: The solver's own options, under its own names.
    """

    # It may also hold "horizon", "discount", "targets", "carry-over", "windows" and "variation".
    criteria: ClassVar[Collection[str]] = ("average",)
    _bar: Progress | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        """A class that writes its own `solve` must declare for itself what that takes."""
        super().__init_subclass__(**options)
        if "solve" in vars(cls) and "criteria" not in vars(cls):
            cls.criteria = Solver.criteria

    def __init__(self, *, time_limit: float | None = None, **options: Any) -> None:
        if time_limit is not None and not (is_number(time_limit) and 0 < time_limit < math.inf):
            raise SettingError(f"time_limit must be seconds above 0, not {time_limit!r}.")
        self.time_limit = time_limit
        self.options = options

    @abstractmethod
    def solve(self, model: Model) -> Answer:
        """An optimum of the model's LP."""

    @property
    def name(self) -> str:
        """The name by which results call it."""
        return SOLVERS.name_of(type(self))

    def progress(self, text: str) -> None:
        """Call this now and then in a long solve, to tell the user how far it has come.

        Args:
            text: A few words, such as the round and the gap.
        """
        if self._bar:
            self._bar.advance(text=f"Solving: {text}")

    def missing(self) -> str | None:
        """What to install, if the solver cannot run on this machine."""
        return None

    @classmethod
    def refusal(cls, model: Model) -> str | None:
        """Why the solver cannot take `model`, if it cannot."""
        return None

    @classmethod
    def effort(cls, model: Model) -> float:
        """Rough seconds to solve `model`. `Model.solve()` picks the least, if finite."""
        return math.inf


def is_plug_in(solver: Solver) -> bool:
    """Whether its class comes from outside this library."""
    return type(solver).__module__.partition(".")[0] not in PACKAGES


def needs_of(problem: Problem) -> dict[str, str]:
    """The `criteria` that a solver must declare to take `problem`, each with its name in words."""
    kind = problem.criterion.kind
    needs: dict[str, str] = {kind: {"average": "the long-run average"}.get(kind, f"a {kind}")}
    if problem.varies:
        needs["variation"] = "a signal, or data that vary by step"
    if problem.shares or problem.expected.any():
        needs["targets"] = "targets"
    elif (problem.fines < math.inf).any():
        needs["targets"] = "overtime, which comes as targets do"
    if problem.keeps[:, problem.every == 1].any():
        needs["carry-over"] = "a budget that carries over"
    if problem.keeps[:, problem.every > 1].any():
        needs["windows"] = "a budget for a window of steps"
    return needs


def refusal_of(solver: Solver | type[Solver], model: Model) -> str | None:
    """Why the solver cannot take `model`: by what it declares, or in its own words."""
    for need, words in needs_of(model.problem).items():
        if need not in solver.criteria:
            return (
                f"it has not declared that it takes {words} ({need!r} is not in its `criteria`). "
                "Name no solver, or a built-in one such as 'highs'."
            )
    return solver.refusal(model)


SOLVERS = Registry("solver", "wcmdp.solvers", Solver, SolverError)  # type: ignore[type-abstract]
