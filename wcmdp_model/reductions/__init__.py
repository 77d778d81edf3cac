"""Rewrites of a problem into a simpler one, after the reductions of CVXPY.

`planned` has those that a model is compiled with. `standard` has the list that every solve goes
through, and `lifting` and `reserve` have the two that only some need.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..compiled.answers import Certified
from ..compiled.problem import Problem


class Reduction(ABC):
    """One use: `apply` may keep what `invert` needs."""

    @abstractmethod
    def apply(self, problem: Problem) -> Problem:
        """A simpler problem, whose optimum gives that of this one."""

    def invert(self, optimum: Certified) -> Certified:
        """That of the problem which was given to `apply`, from that of the simpler one."""
        return optimum


class Chain(Reduction):
    def __init__(self, *reductions: Reduction) -> None:
        self._reductions: Sequence[Reduction] = reductions

    def apply(self, problem: Problem) -> Problem:
        for reduction in self._reductions:
            problem = reduction.apply(problem)
        return problem

    def invert(self, optimum: Certified) -> Certified:
        for reduction in reversed(self._reductions):
            optimum = reduction.invert(optimum)
        return optimum
