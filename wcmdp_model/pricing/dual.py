"""The dual driver: find the prices of the constraints, on one machine or across a cluster.

With prices λ ≥ 0 the arms come apart, and the LP's optimum is the least value of

    D(λ) = λ·α + Σ_i w_i g_i(λ),

where g_i is the best reward of type i alone when it pays for what it uses. The driver knows the
limits α, and an `Oracle` knows the arms. In each round the oracle solves them at one λ, and
Newton's method (`approach`) or a small master LP (`search`) proposes the next. The search ends
when a mix of the arms' plans keeps the limits and earns D(λ).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from ..compiled.flat import FlatModel
from ..compiled.graph import Graph
from ..errors import SolverError
from ..support.arrays import Floats, Ints
from .approach import Approach
from .arms import PricedArms
from .induction import Plan, PricedSteps, Response
from .long_run import LongRunPricing
from .search import GAP, PricingProblem, Search

_SAMPLE_GAP = 1e-3
_SMOOTH_GAP = 2e-9  # what smoothed plans aim for
_SMOOTH_ENOUGH = 1e-8  # a gap that spares them the master
_FEW_PRICES = 64  # with more, the master is slow, so smoothed plans need only pass the certificate
_FEW_TYPES, _SMOOTH_GROUPS = 50, 16
_THINNING = 16  # each sample of the types is this much smaller than the next
_LEAST_SAMPLE = 150
_MOST_ROUNDS = 5_000


class Oracle(Protocol):
    """Solves the arms at given prices. Each method deals one in `thinning` of the types to groups.

    The driver only passes on what `answer` and `mixed` give, so that may stay on other machines.
    """

    n_arms: int
    n_types: int
    reward_scale: float
    cost_scales: Floats

    def long_run(self, thinning: int, n_groups: int) -> Any:
        """A `LongRunPricing`, or a stand-in with its `columns` and `answer`."""

    def steps(self, thinning: int, n_groups: int, taper: float) -> Any:
        """A `PricedSteps`, or a stand-in with its `respond` and `mixed`."""


class LocalOracle:
    """The `Oracle` for arms that are on this machine."""

    def __init__(self, flat: FlatModel, graph: Graph, workers: int | None) -> None:
        self._flat, self._graph, self._workers = flat, graph, workers
        self._arms: PricedArms | None = None  # each sample starts from the last one's policies
        self.n_arms, self.n_types = flat.n_arms, flat.n_types
        self.reward_scale, self.cost_scales = flat.reward_scale, flat.cost_scales

    def long_run(self, thinning: int, n_groups: int) -> LongRunPricing:
        self._arms = self._arms or PricedArms(self._flat, self._workers)
        return LongRunPricing(self._flat, self._arms, self._sample(thinning), n_groups)

    def steps(self, thinning: int, n_groups: int, taper: float) -> PricedSteps:
        graph, types = self._graph, self._sample(thinning)
        steps = PricedSteps(self._flat, graph.criterion, types, n_groups, self._workers, graph)
        steps.taper(taper)
        return steps

    def _sample(self, thinning: int) -> Ints:
        order = np.random.default_rng(0).permutation(self.n_types)
        return np.sort(order[: sample_size(self.n_types, thinning)])


def sample_size(n_types: int, thinning: int) -> int:
    return max(n_types // thinning, 1)


def decompose(
    model: Any,
    start: Floats | None = None,
    workers: int | None = None,
    tick: Callable[[float], None] | None = None,
) -> tuple[Floats, Floats, Floats | None]:
    """The LP's optimum, as the frequencies, the prices and the bias that an `Answer` takes.

    Args:
        model: What a `Solver` is given. A long run whose data vary must be lifted first.
        start: The first prices to try, in the form of the result's.
        workers: The most cores to use. By default, all. It does not change the result.
        tick: It is told the gap in each round, and may raise an error to stop the search.
    """
    oracle = LocalOracle(model.flat, model.graph, workers)
    prices, (frequencies, bias) = Driver(model, oracle, tick or (lambda gap: None)).run(start)
    return frequencies, prices, bias


class Optimum(NamedTuple):
    prices: Floats  # [node, constraint], discounted to step 0; the long run has no axis of nodes
    plans: Any  # the frequencies and the bias, in the oracle's own form


class Driver:
    """`problem` is in the standard form. Its graph and limits are read, and never its arms."""

    def __init__(self, problem: Any, oracle: Oracle, tick: Callable[[float], None]) -> None:
        self._oracle, self._report, self._rounds = oracle, tick, 0
        self._graph, self._shape = problem.graph, problem.stage_limits.shape
        self._weights = np.repeat(self._graph.weights, self._shape[1])
        self._fines = np.tile(problem.fines, self._graph.size)
        self._carries = np.tile(problem.carries, self._graph.size)
        self._sums: Floats | None = None if problem.sums is None else problem.sums.toarray()
        # One arm spends at most the largest cost, so twice that is as slack as any more.
        most = problem.carried(np.ones(self._shape) * oracle.cost_scales)
        per_arm = problem.carried(problem.stage_limits) / oracle.n_arms
        self._limits: Floats = np.minimum(per_arm, 2 * most).ravel()

    def run(self, start: Floats | None = None) -> Optimum:
        """The optimum. `start` has the form of its prices, and makes samples needless."""
        thinnings = [1]  # Each sample of the types gives the next a start near its optimum.
        while start is None and self._oracle.n_types // thinnings[0] >= _THINNING * _LEAST_SAMPLE:
            thinnings.insert(0, thinnings[0] * _THINNING)
        method = self._long_run if self._graph.criterion.long_run else self._by_steps
        return method(start, thinnings)

    def _long_run(self, prices: Floats | None, thinnings: Sequence[int]) -> Optimum:
        for thinning in thinnings:
            pricing = self._oracle.long_run(thinning, self._n_groups(thinning))
            prices, mix = self._search(pricing, prices, _SAMPLE_GAP if thinning > 1 else GAP)
        assert prices is not None
        return Optimum(prices, pricing.answer(mix))

    def _by_steps(self, start: Floats | None, thinnings: Sequence[int]) -> Optimum:
        """The master is exact, but slow with many prices or types. Then smoothed plans go first."""
        n_prices = len(self._limits)
        first = duals = None if start is None else self._duals(start.ravel())
        many = n_prices > _FEW_PRICES
        if many or (n_prices and self._oracle.n_types > _FEW_TYPES):
            for taper, patience in Approach.schedules(n_prices, self._graph.criterion.discount):
                rows, duals, plan, gap = self._smoothed(first, thinnings, taper, patience)
                if gap <= (1e-6 if many else _SMOOTH_ENOUGH):
                    return Optimum(rows.by_node(duals).reshape(self._shape), rows.mixed([plan]))
        rows = _Rows(self._oracle.steps(1, self._n_groups(1), 0.0), self._sums)
        duals, mix = self._search(rows, duals, GAP)
        rounds = zip(rows.history, mix, strict=True)
        plans = [Plan(prices, 0.0, weights) for prices, weights in rounds if weights.any()]
        return Optimum(rows.by_node(duals).reshape(self._shape), rows.mixed(plans))

    def _smoothed(
        self, duals: Floats | None, thinnings: Sequence[int], taper: float, patience: int
    ) -> tuple[_Rows, Floats, Plan, float]:
        """Newton's method. Gives all the types, the rows' duals, the arms' plan and its gap."""
        prices, softness = np.zeros(len(self._limits)), self._oracle.reward_scale / 4
        if duals is not None:
            prices, softness = np.minimum(duals / self._weights, self._fines), softness / 25
        for thinning in thinnings:
            rows = _Rows(self._oracle.steps(thinning, _SMOOTH_GROUPS, taper), self._sums)
            approach = Approach(rows, self._limits, self._tick, self._fines)
            gap = _SAMPLE_GAP if thinning > 1 else _SMOOTH_GAP
            point = approach.run(prices, softness, gap, patience)
            prices, softness = point.prices, point.softness
        plan = Plan(prices, softness, np.ones(rows.n_groups))
        return rows, approach.cleaned(point) * self._weights, plan, point.gap

    def _search(
        self, pricing: PricingProblem, start: Floats | None, gap: float
    ) -> tuple[Floats, Floats]:
        sizes = np.outer(self._graph.weights, self._oracle.reward_scale / self._oracle.cost_scales)
        penalties = self._weights * self._fines
        return Search(pricing, self._limits, penalties, sizes.ravel(), self._tick).run(start, gap)

    def _duals(self, prices: Floats) -> Floats:
        """The rows' duals that give these prices at the nodes. It undoes `_Rows.by_node`."""
        duals, kept = prices.copy(), self._carries
        if self._sums is not None and kept.any():
            running_totals = self._sums[np.ix_(kept, kept)]
            duals[kept] = scipy.linalg.solve_triangular(running_totals.T, prices[kept])
        return duals.clip(0)

    def _n_groups(self, thinning: int) -> int:
        """More groups need fewer rounds, but make each master LP slower."""
        n_types = self._oracle.n_types
        wanted = max(8 * len(self._limits), n_types // 1000, 8)
        return min(wanted, 256, sample_size(n_types, thinning))

    def _tick(self, gap: float) -> None:
        self._report(gap)
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:
            raise SolverError(
                "Solver 'decomposition' stopped before the optimum (no progress), so there is no "
                "bound."
            )


class _Rows:
    """An oracle's `steps`, with the prices and the use of the LP's rows in place of the nodes'.

    A row may span several nodes, as a balance that carries over does, or an average over a signal.
    `sums` takes the use at the nodes to that in the rows, and is None if the two are the same.
    """

    exact = True

    def __init__(self, steps: PricedSteps, sums: Floats | None) -> None:
        self._steps, self._sums = steps, sums
        self.weights, self.costs, self.spreads = steps.weights, steps.costs, steps.spreads
        self.n_groups, self.n_rounds = steps.n_groups, 0
        self.history: list[Floats] = []  # the prices of each round, from which its plans follow

    def respond(self, prices: Floats, softness: float = 0.0) -> Response:
        totals, value, curvature = self._steps.respond(self._charged(prices), softness)
        if self._sums is not None:
            totals[:, 1:] = totals[:, 1:] @ self._sums.T
            slopes = self._sums * self.weights[:, None] / self.weights
            curvature = slopes @ curvature @ slopes.T if softness else curvature
        return Response(totals, value, curvature)

    def columns(self, prices: Floats, scale: float, exactly: bool) -> Floats:
        self.history.append(prices / self.weights)
        self.n_rounds += 1
        return self.respond(self.history[-1]).totals

    def mixed(self, plans: Sequence[Plan]) -> Any:
        return self._steps.mixed([p._replace(prices=self._charged(p.prices)) for p in plans])

    def by_node(self, duals: Floats) -> Floats:
        """The prices at the nodes. Both they and the rows' `duals` are discounted to step 0."""
        return duals if self._sums is None else duals @ self._sums

    def _charged(self, prices: Floats) -> Floats:
        """`by_node`, for prices that are not discounted."""
        return prices if self._sums is None else self.by_node(prices * self.weights) / self.weights
