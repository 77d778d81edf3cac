"""Newton's method for the prices of all the steps at once.

D(λ) = λ·α + Σ_i w_i V_i(λ) is the dual function. Cutting planes learn a little about it in each
round, which is too slow for hundreds of prices. So each max becomes a softmax at a temperature τ,
which the interface calls `softness`. D is then smooth, and at its minimum the arms' randomised
plans keep the budgets by themselves. They fall short of D by τ times their entropy, so τ is lowered
until that no longer matters.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..support.arrays import Floats
from .induction import Response

_COOLING, _GENTLEST = 0.2, 0.93  # factors for the temperature
_EASY, _MOST_HEATINGS = 4, 20  # rounds at one temperature; tenfold rises in it
_LOOSE, _TIGHT = 1.0, 0.03  # prices are settled when their error is this share of the blur
_FLOOR = 1e-8  # below this gap, a few rounds without progress show that rounding has set in
_NEAR = 1e-7  # at this gap, trouble is taken for rounding, and the search ends
_FEW_PRICES = 64
_MASTERS_REACH = 256  # prices; beyond it, ten times the rounds are still quicker than the master LP
_OVERSPEND = 3.0  # times its price: what idling it away may lose, unless the mean gain is more


class Steps(Protocol):
    """What is needed of `PricedSteps`."""

    weights: Floats
    costs: Floats
    spreads: Floats

    def respond(self, prices: Floats, softness: float = 0.0) -> Response: ...


class Point(NamedTuple):
    """All figures are per arm, and prices are not discounted to step 0."""

    prices: Floats
    softness: float
    value: float  # of the smoothed D
    slack: Floats
    curvature: Floats
    blur: float  # the part of the gap that smoothing causes
    error: float  # the part that the prices cause
    size: float  # of the answer

    @property
    def gap(self) -> float:
        return (self.blur + self.error) / self.size


class Approach:
    """`limits` are per arm, and run over the prices. `tick` is told the gap in each round.

    A limit with a finite one of `fines` may be overdrawn at that price.

    Args:
        steps: A `PricedSteps`.
    """

    def __init__(
        self,
        steps: Steps,
        limits: Floats,
        tick: Callable[[float], None] | None = None,
        fines: Floats | None = None,
    ) -> None:
        self._steps, self._tick = steps, tick or (lambda gap: None)
        self._limits, self._weights, self._costs = limits, steps.weights, steps.costs
        self._penalties = np.full(len(limits), np.inf) if fines is None else fines
        self._hard, self._settled = np.isinf(self._penalties), _LOOSE
        self._reach = np.zeros(1)
        idling = steps.respond(1e200 * self._hard).totals.sum(axis=0)
        owed = np.where(self._hard, 0, self._penalties) * np.maximum(idling[1:] - limits, 0)
        self._idling = idling[0] - self._weights @ owed

    def run(self, prices: Floats, softness: float, wanted_gap: float, patience: int = 20) -> Point:
        """The best point found. It may miss `wanted_gap`, as where rounding blurs the plans.

        `patience` is the most rounds at one temperature.

        Args:
            prices: Reward for each unit, not discounted to step 0. Shape [node × budget].
            softness: The temperature, in units of reward. At 0 only the best actions are taken.
        """
        settle = functools.partial(self._settle, wanted_gap=wanted_gap, patience=patience)
        for _ in range(_MOST_HEATINGS):  # raise the temperature until Newton's method converges
            point, rounds = settle(self._at(prices, softness))
            if rounds < patience:
                break
            prices, softness = point.prices, 10 * softness
        best, trend, cooling = point, np.zeros(len(prices)), _COOLING
        while best.gap > wanted_gap and cooling < _GENTLEST and point.blur > 1e-13 * point.size:
            enough = min(0.5, 0.5 * wanted_gap * point.size / point.blur)  # colder is only harder
            change = point.softness * (max(cooling, enough) - 1)
            guess = np.clip(point.prices + trend * change, 0, self._penalties)
            cooler, rounds = settle(self._at(guess, point.softness + change))
            best = min(best, cooler, key=lambda point: point.gap)
            if rounds == patience and cooler.error > cooler.blur:  # cool more slowly
                if best.gap < _NEAR:
                    break
                cooling, self._settled = cooling**0.5, _TIGHT
                point, _ = settle(point)
                continue
            if rounds <= _EASY:
                cooling = max(cooling**1.5, _COOLING / 2)
            trend, point = (cooler.prices - point.prices) / change * (self._limits > 0), cooler
        return best

    def cleaned(self, point: Point) -> Floats:
        """Its prices, without those that only break ties, if the dual is no worse for that.

        Args:
            point: What `run` gave.
        """
        steps, prices = self._steps, point.prices
        clean = np.where(prices * steps.costs <= 100 * point.softness * steps.spreads, 0, prices)
        better = steps.respond(clean).value + steps.weights * clean @ self._limits <= point.value
        return clean if better else prices

    @staticmethod
    def schedules(n_prices: int, discount: float) -> list[tuple[float, int]]:
        """Each try's taper and patience. If Newton's method stalls, another schedule may not.

        Args:
            n_prices: Nodes times budgets.
            discount: The factor for each step, above 0 and at most 1.
        """
        tapered = [(0.5, 20)] if n_prices > _FEW_PRICES and discount < 1 else []
        return [*tapered, (0.0, 20), *([(0.0, 200)] if n_prices > _MASTERS_REACH else [])]

    def _settle(self, point: Point, wanted_gap: float, patience: int) -> tuple[Point, int]:
        """Damped Newton steps, and their number, until smoothing is what keeps the gap open."""
        reach = self._reach = np.full(len(point.prices), np.median(self._reach).clip(10, 1e4))
        best, idle = point, 0
        for rounds in range(patience):
            self._tick(point.gap)
            best, idle = (point, 0) if point.gap < best.gap else (best, idle + 1)
            if best.gap < _FLOOR and idle > _EASY:
                return best, patience
            too_warm = point.blur > wanted_gap * point.size
            if point.gap <= wanted_gap or (too_warm and point.error <= self._settled * point.blur):
                return point, rounds
            step = self._step(point, reach)
            trial = self._at(point.prices + step, point.softness)
            start, end = (self._weights * each.slack @ step for each in (point, trial))
            turned = trial.slack * point.slack < 0
            worse = turned & (np.abs(trial.slack) > 0.7 * np.abs(point.slack))
            slow = ~turned & (np.abs(trial.slack) > 0.3 * np.abs(point.slack))
            if trial.value < point.value or end < -0.5 * start:
                reach *= np.where(worse, 0.5, np.where(slow, 3, 1))
                point = trial
            else:
                reach[:] = np.minimum(reach, 1e3) / 4
        return point, patience

    def _step(self, point: Point, reach: Floats) -> Floats:
        """Where D is flat, a price moves by about `reach` × τ. All stay in their range."""
        slope = self._weights * point.slack
        damping = self._weights * (np.abs(point.slack) + 1e-9 * self._limits) * self._costs
        matrix = point.curvature + np.diag(damping / (reach * point.softness * self._steps.spreads))
        free = (self._limits > 0) & ((point.prices > 0) | (slope < 0))
        free &= (point.prices < self._penalties) | (slope > 0)
        step = np.zeros(len(slope))
        for _ in range(6):
            units = np.sqrt(matrix.diagonal()[free])
            scaled = matrix[np.ix_(free, free)] / np.outer(units, units)
            scaled += 1e-12 * np.eye(len(units))
            pull = (slope + matrix[:, ~free] @ step[~free])[free]
            step[free] = -np.linalg.solve(scaled, pull / units) / units
            allowed = np.clip(step, -point.prices, self._penalties - point.prices)
            if (allowed == step).all():
                break
            step, free = allowed, free & (allowed == step)
        return step

    def _at(self, prices: Floats, softness: float) -> Point:
        """An empty budget's price is raised until nobody wants it."""
        while True:
            totals, value, curvature = self._steps.respond(prices, softness)
            reward, slack = totals[:, 0].sum(), self._limits - totals[:, 1:].sum(axis=0)
            if not (overdrawn := (slack < 0) & (self._limits == 0)).any():
                break
            clear = 40 * softness * self._steps.spreads / self._costs
            prices = np.where(overdrawn, 4 * prices + clear, prices)
            self._tick(1.0)
        worth = self._weights * prices
        value += float(worth @ self._limits)
        overdraft = np.maximum(-slack, 0)
        penalised = self._weights * np.where(self._hard, 0, self._penalties - prices) @ overdraft
        over = overdraft * self._hard
        idled = self._weights @ (over / np.maximum(self._limits + over, 1e-300))
        stake = abs(reward - self._idling) * idled / self._weights.sum()
        error = worth @ np.maximum(slack, 0) + penalised + max(_OVERSPEND * worth @ over, stake)
        size = max(abs(reward), 1e-3 * float(worth @ self._limits), 1e-300)
        blur = max(value - reward - worth @ slack, 0)
        return Point(prices, softness, value, slack, curvature, blur, error, size)
