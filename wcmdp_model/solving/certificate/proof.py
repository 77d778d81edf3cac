"""`Proof`: the best primal and dual bounds on the LP's optimum so far.

They must meet, relative to the answer: no figure of the input sets the tolerance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...compiled.answers import Answer, Certified
from ...compiled.problem import Problem
from ...errors import SolverError
from ...support.arrays import Floats, frozen

TOLERANCE = 1e-6  # for the relative gap, and for what counts as plainly infeasible
TIGHT = 1e-8  # a gap that no further work is spent on
_NEGLIGIBLE_GAP = 1e-12  # a gap so small that the primal bound is the better figure
_CANCELLED = 1e-5  # an answer counts as at least this share of the terms that sum to it
_NOISE_LEVELS = 1e-12, 0.0, 1e-8  # frequencies that may be a solver's noise, in the order tried


class PrimalBound(NamedTuple):
    """A policy within the budgets, evaluated exactly."""

    frequencies: Floats  # [node, row]
    usage: Floats  # [node, budget] totals in a step
    value: float  # per arm
    size: float  # the same, with every reward taken as positive


class Proof:
    """`dual_bounds` bound what each type can earn at `prices`. `doubts` is their known slack."""

    def __init__(self, problem: Problem, answer: Answer) -> None:
        flat, weights = problem.flat, problem.graph.weights
        self.problem, self._weights = problem, weights
        self.given = by_stage(answer.frequencies, problem, len(flat.rewards), "frequencies")
        self.prices = np.abs(by_stage(answer.prices, problem, len(problem.limits), "prices"))
        self.prices /= weights[:, None]
        shares = np.repeat(flat.counts / flat.n_arms, np.diff(flat.first_row[flat.first_state]))
        # After a long @, BLAS's threads spin on the cores that the next solve needs.
        visits = np.abs(np.einsum("n,nr->r", weights, self.given)) / weights.sum()
        size = (visits * shares * np.abs(flat.rewards)).sum()
        self.prices[self.prices * flat.largest_costs < 1e-14 * size] = 0
        self.prices = np.minimum(self.prices, problem.fines)
        self.prices = _dual_feasible(problem, self.prices)
        self.dual_bounds, self.doubts = np.full(flat.n_types, np.inf), np.zeros(flat.n_types)
        self.primal = PrimalBound(self.given, problem.stage_limits, -np.inf, 0.0)

    def noise_levels(self) -> Iterator[float]:
        """Sizes below which to take the frequencies as 0. Each gives another policy."""
        kept = set()
        for noise in _NOISE_LEVELS:
            if (count := np.count_nonzero(self.given > noise)) not in kept:
                kept.add(count)
                yield noise

    def raise_primal_bound(self, primal: PrimalBound) -> None:
        if primal.value > self.primal.value:
            self.primal = primal

    def lower_dual_bounds(self, by_type: Floats) -> float:
        """Returns the dual bound that `by_type` alone would give."""
        np.fmin(self.dual_bounds, by_type, out=self.dual_bounds)
        return self._dual(by_type)

    @property
    def gap(self) -> float:
        return self._gap(self.dual_bounds)

    @property
    def scale(self) -> float:
        """The size of the answer."""
        return max(abs(self.primal.value), _CANCELLED * self._terms)

    @property
    def _terms(self) -> float:
        return self.primal.size + self._worth(self.primal.usage) / self.problem.n_arms

    def conclusion(self) -> Certified:
        primal, dual, gap = self.primal, self._dual(self.dual_bounds), self.gap
        if not min(gap, self._gap(self.dual_bounds - self.doubts)) <= TOLERANCE:
            raise SolverError(
                f"its duality gap is {gap:.2g}, beyond {TOLERANCE:g}. Its policy is sure of "
                f"{primal.value:.9g}, and its prices allow {dual:.9g}"
            )
        bound = primal.value if gap <= _NEGLIGIBLE_GAP else max(primal.value, dual)
        stiff = np.flatnonzero(self.doubts * (gap > TOLERANCE)).tolist()
        arrays = frozen(primal.frequencies), frozen(self.prices), frozen(primal.usage)
        return Certified(*arrays, bound, gap + _NEGLIGIBLE_GAP, tuple(stiff))

    def _worth(self, amounts: Floats) -> float:
        return float(self._weights @ (self.prices * amounts).sum(axis=1))

    def _dual(self, by_type: Floats) -> float:
        total = self._worth(self.problem.stage_limits) + (by_type * self.problem.flat.counts).sum()
        return float(total) / self.problem.n_arms

    def _gap(self, by_type: Floats) -> float:
        return relative_gap(self.primal.value, self._dual(by_type), self._terms)


def relative_gap(primal: float, dual: float, terms: float) -> float:
    """Against the smaller of the two, so that it is never less than the true gap.

    `terms` is the size of what sums to them.
    """
    scale = max(min(abs(primal), abs(dual)), _CANCELLED * terms)
    return float(abs(dual - primal) / (scale or 1e-300))


def _dual_feasible(problem: Problem, prices: Floats) -> Floats:
    """Money that keeps is worth at least what it will be worth later. An average has one price."""
    graph = problem.graph
    if problem.keeps.any():
        prices = np.vstack([prices, np.zeros(len(problem.carries))])
        for node in reversed(range(graph.size)):
            later = problem.criterion.discount * graph.ahead(node, prices)
            prices[node] = np.maximum(prices[node], later * problem.keeps[node])
        prices = prices[:-1]
    if problem.averaged.any():
        means = graph.by_stage(prices * graph.chances[:, None])[graph.stages]
        prices = np.where(problem.averaged, means, prices)
    return prices


def by_stage(given: Floats, problem: Problem, length: int, name: str) -> Floats:
    """One of an answer's arrays, checked. In a plain long run it has no axis of nodes."""
    array = np.asarray(given, float)
    shape = (length,) if problem.steady else (problem.graph.size, length)
    if array.shape != shape:
        raise SolverError(f"{name} has shape {array.shape}, not {shape}")
    if not np.isfinite(array).all():
        raise SolverError(f"{name} holds NaN or infinity")
    return array.reshape(problem.graph.size, length)
