"""The search for the prices that minimise D."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..support.arrays import Floats

GAP = 1e-10
_CANCELLED = 1e-3  # an answer counts as at least this share of the terms that sum to it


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
        from .master import Master  # which loads HiGHS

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
