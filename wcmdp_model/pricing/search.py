"""The search for the prices that minimise D, by cutting planes.

The master LP finds the best mix of each group's columns within the budgets. It is stabilised by a
box on the prices. The mix may buy extra budget at the top of the box, and sell what it leaves at
the bottom, so its duals never leave the box.

HiGHS has absolute tolerances, and columns can span thirty orders. So each budget is measured in
its own limit, rewards in the size of the answer so far, and each column in its largest figure.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..errors import SolverError
from ..support.arrays import Floats

GAP = 1e-10
_CANCELLED = 1e-3  # an answer counts as at least this share of the terms that sum to it
_MASS = 100.0  # each group's weights sum to this, which tightens HiGHS's absolute tolerances
_WORTHWHILE = 1e-14
_STALE = 100.0  # the LP is built afresh when the answer's size changes by this factor
_LARGE = 1e3  # a column with a larger figure is scaled down to this


class PricingProblem(Protocol):
    """Prices and costs run over [stage × budget]. Prices are discounted to the start."""

    n_groups: int
    n_rounds: int
    exact: bool  # whether the last columns were surely the best

    def columns(self, prices: Floats, scale: float, exactly: bool) -> Floats:
        """Each group's part of the reward and the costs, per arm: [group, 1 + cost].

        `scale` is the size of the answer so far, which sets how accurate the columns must be.
        """


class Search:
    """`limits` are per arm, and `steps` is a first guess at the size of each price.

    No mix can pay for a column that draws on an empty budget. Such a budget is kept out of the
    master, and its price is simply raised until nobody wants it.

    Args:
        pricing: What gives the columns, such as a `LongRunPricing`.
        penalties: The price at which each limit may be passed, or infinity.
        tick: It is told the gap in each round.
    """

    def __init__(
        self,
        pricing: PricingProblem,
        limits: Floats,
        penalties: Floats,
        steps: Floats,
        tick: Callable[[float], None],
    ) -> None:
        self._pricing, self._tick = pricing, tick
        self._funded, self._steps = limits > 0, steps
        self._limits = limits[self._funded]
        self._penalties = penalties[self._funded]
        self._master = Master(self._limits, self._penalties, pricing.n_groups)
        self._size = 0.0
        self._prices = np.zeros(len(limits))

    def run(self, start: Floats | None, wanted_gap: float = GAP) -> tuple[Floats, Floats]:
        """The prices, and the master's mix.

        The master proposes prices within `radius` steps of `centre`, where D has its `best` value
        so far. The radius grows while the box holds the prices back, and shrinks when D gets worse.

        Args:
            start: The first prices to try, or None.
            wanted_gap: The relative gap at which to stop.
        """
        pricing, master, steps = self._pricing, self._master, self._steps[self._funded]
        if start is not None:
            self._prices[:] = start
        prices = centre = np.minimum(self._prices[self._funded], self._penalties)
        radius = 1.0 if start is None else 0.05 * max((centre / steps).max(initial=0), 0.1)
        proposal, best, checking = None, math.inf, False
        while True:
            columns = self._columns(prices, checking)
            learnt = master.add(columns, prices, pricing.n_rounds - 1)
            value = master.value(prices)
            terms = np.abs(columns[:, 0]).sum() + prices @ self._limits
            size = max(abs(value), _CANCELLED * terms)
            if not pricing.exact:  # types were passed over, so later columns may raise D(centre)
                best = max(best, master.value(centre))
            refocused = (value < best or not learnt) and self._focus(size)
            gap, checking = 1.0, False
            if proposal is not None:
                gap = abs(value - proposal.reward) / (size or math.ulp(0))
                moved = (np.abs(prices - centre) / steps).max(initial=0)
                at_edge = proposal.trades or moved >= 0.99 * radius
                stuck = not (learnt or at_edge or refocused)
                if stuck or (proposal.affordable and gap <= wanted_gap):
                    if pricing.exact or wanted_gap > GAP:
                        return self._prices, master.mix(pricing.n_rounds)
                    checking, best = True, math.inf
                    continue
                if not learnt or (at_edge and best - value > 0.5 * (best - proposal.value)):
                    radius *= 4 if at_edge else 1
                elif value > best:
                    radius = max(0.7 * moved, 0.3 * radius)
            if value < best or not learnt:
                centre, best = prices, value
            self._tick(gap)
            lowest = np.maximum(centre - radius * steps, 0)
            highest = np.minimum(centre + radius * steps, self._penalties)
            proposal = master.propose(lowest, highest)
            prices = proposal.prices

    def _focus(self, size: float) -> bool:
        self._size = size
        return size > 0 and self._master.focus(size)

    def _columns(self, prices: Floats, exactly: bool) -> Floats:
        """The best columns at the funded budgets' `prices`, and only those budgets' costs."""
        self._prices[self._funded] = prices
        while True:
            columns = self._pricing.columns(self._prices, self._size, exactly)
            overdrawn = columns[:, 1:].any(axis=0) & ~self._funded
            if not overdrawn.any():
                return columns[:, np.append(True, self._funded)]
            self._prices[overdrawn] = np.maximum(4 * self._prices, self._steps)[overdrawn]
            self._tick(1.0)


class Proposal(NamedTuple):
    prices: Floats
    value: float  # what D(prices) would be, were there no better columns
    reward: float  # of the mix alone, less its penalties
    affordable: bool
    trades: bool  # whether the mix buys or sells budget, so that the box holds the prices back


class Master:
    """All figures are per arm. Each limit is above 0, and may be passed at a finite penalty."""

    def __init__(self, limits: Floats, penalties: Floats, n_groups: int) -> None:
        self._penalties, self._elastic = penalties, np.isfinite(penalties)
        self._limits, self._n_groups = limits, n_groups
        self._rounds = np.empty(0, int)  # [column]
        self._groups = np.empty(0, int)  # [column]
        self._columns = np.empty((0, 1 + len(limits)))
        self._weights = np.empty(0)
        self._start(1.0)

    def focus(self, size: float) -> bool:
        """Be accurate for an answer of about `size`. Says whether that changed anything."""
        if stale := not 1 / _STALE < size / self._size < _STALE:
            self._start(size)
        return stale

    def add(self, columns: Floats, prices: Floats, round_number: int) -> bool:
        """Keep the columns that beat their group's earlier ones at `prices`; say if any did."""
        net, known = np.append(1, -prices), self._best_columns(prices)
        new = np.flatnonzero(columns @ net - known > _WORTHWHILE * (np.abs(columns) @ np.abs(net)))
        self._rounds = np.append(self._rounds, np.full(len(new), round_number))
        self._groups = np.append(self._groups, new)
        self._columns = np.vstack([self._columns, columns[new]])
        return bool(len(new))

    def value(self, prices: Floats) -> float:
        """D(prices), as far as the columns so far show."""
        return float(self._best_columns(prices).sum() + prices @ self._limits)

    def propose(self, lowest: Floats, highest: Floats) -> Proposal:
        """Where rounding defeats HiGHS, as at enormous prices, start afresh and ask for less."""
        for tolerance in 1e-10, 1e-9, 1e-8, 1e-7, 1e-7:
            if self._run(lowest, highest):
                break
            self._start(self._size, self._unit * (1 if tolerance == 1e-10 else 100), tolerance)
        else:
            raise SolverError("Solver 'decomposition' could not solve its master LP.")
        k, solution = len(self._limits), self._lp.getSolution()
        weights = np.maximum(solution.col_value[2 * k :], 0) / self._scales
        self._weights = weights / np.bincount(self._groups, weights)[self._groups]
        totals = self._weights @ self._columns
        over = np.maximum(totals[1:] - self._limits, 0)
        prices = np.array(solution.row_dual[:k]) * self._unit / self._limits
        bought, sold = np.reshape(solution.col_value[: 2 * k], (2, k)) > 1e-9
        return Proposal(
            prices=np.clip(prices, lowest, highest),
            value=self._lp.getObjectiveValue() * self._unit / (_MASS * self._n_groups),
            reward=float(totals[0] - self._penalties[self._elastic] @ over[self._elastic]),
            affordable=bool((over <= 5e-11 * self._limits)[~self._elastic].all()),
            trades=bool(((bought & (highest < self._penalties)) | (sold & (lowest > 0))).any()),
        )

    def mix(self, n_rounds: int) -> Floats:
        """The last proposal's weights, as [round, group]."""
        mix, mixed = np.zeros((n_rounds, self._n_groups)), slice(len(self._weights))
        mix[self._rounds[mixed], self._groups[mixed]] = self._weights
        return mix

    def _best_columns(self, prices: Floats) -> Floats:
        known = np.full(self._n_groups, -np.inf)
        np.maximum.at(known, self._groups, self._columns @ np.append(1, -prices))
        return known

    def _start(self, size: float, unit: float | None = None, tolerance: float = 1e-10) -> None:
        """An LP with the budgets' and the groups' rows, and no columns yet."""
        import highspy  # Policies price arms too, and need not load it.

        self._size, self._unit, self._scales = size, unit or size / _MASS, np.empty(0)
        self._lp = highspy.Highs()
        self._lp.silent()
        for name, value in {
            "presolve": "off",
            "simplex_strategy": 4,  # primal, since new columns and costs keep the basis feasible
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": 1e-10,
            "small_matrix_value": 1e-12,
            "simplex_iteration_limit": 100 * (10 + len(self._limits) + self._n_groups),
        }.items():
            self._lp.setOptionValue(name, value)
        self._lp.changeObjectiveSense(highspy.ObjSense.kMaximize)
        k = len(self._limits)
        sides = _MASS * np.append(np.full(k, self._n_groups), np.ones(self._n_groups))
        self._lp.addRows(len(sides), sides, sides, 0, [], [], [])
        trades = np.eye(k, len(sides))
        self._add_columns(np.zeros(2 * k), np.vstack([-trades, trades]))

    def _run(self, lowest: Floats, highest: Floats) -> bool:
        new = slice(len(self._scales), None)
        figures = self._columns[new] * self._n_groups / np.append(self._size, self._limits)
        scales = np.maximum(np.abs(figures).max(axis=1) / _LARGE, 1)
        columns = np.hstack([figures[:, 1:], np.eye(self._n_groups)[self._groups[new]]])
        rewards = figures[:, 0] * self._size / self._unit
        self._add_columns(rewards / scales, columns / scales[:, None])
        self._scales = np.append(self._scales, scales)
        trades = np.append(-highest * self._limits, lowest * self._limits) / self._unit
        self._lp.changeColsCost(len(trades), np.arange(len(trades)), trades)
        self._lp.run()
        return bool(self._lp.getModelStatus().name == "kOptimal")

    def _add_columns(self, rewards: Floats, columns: Floats) -> None:
        n, (owner, row) = len(rewards), columns.nonzero()
        starts = np.searchsorted(owner, np.arange(n))
        bounds = np.zeros(n), np.full(n, np.inf)
        self._lp.addCols(n, rewards, *bounds, len(row), starts, row, columns[owner, row])
