"""`Proof`: the best floor under the LP's optimum, and the best ceiling over it, so far.

They must meet, relative to the answer: no figure of the input sets the tolerance.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import SolverError
from ...support.arrays import Floats, frozen
from ..solver import Answer

if TYPE_CHECKING:
    from ...model import Model

TOLERANCE = 1e-6  # for the relative gap, and for what counts as plainly infeasible
TIGHT = 1e-8  # a gap that no further work is spent on
_ROUNDING = 1e-12  # a gap so small that the floor is the better figure for the bound
_CANCELLED = 1e-5  # an answer counts as at least this share of the terms that sum to it
_DUSTS = 1e-12, 0.0, 1e-8  # frequencies that may be a solver's noise, in the order tried


class Floor(NamedTuple):
    """A policy within the budgets, evaluated exactly."""

    frequencies: Floats  # [stage, row]
    usage: Floats  # [stage, budget] totals in a step
    value: float  # per arm
    size: float  # the same, with every reward taken as positive


class Certified(NamedTuple):
    frequencies: Floats  # [stage, row]
    prices: Floats  # [stage, budget], in the money of that stage's own step
    usage: Floats  # [stage, budget]
    bound: float
    gap: float
    stiff: tuple[int, ...] = ()  # the types that keep the gap above the tolerance, if it is
    overpriced: tuple[int, ...] = ()  # budgets with no room, whose least price was not found


class Proof:
    """`ceilings` bound what each type can earn at `prices`. `doubts` is their known slack."""

    def __init__(self, model: Model, answer: Answer) -> None:
        flat, weights = model.flat, model.criterion.weights
        self.model, self._weights = model, weights
        self.given = by_stage(answer.frequencies, model, len(flat.rewards), "frequencies")
        self.prices = np.abs(by_stage(answer.prices, model, len(model.limits), "prices"))
        self.prices /= weights[:, None]
        shares = np.repeat(flat.counts / flat.n_arms, np.diff(flat.first_row[flat.first_state]))
        size = np.abs(weights @ self.given) @ (shares * np.abs(flat.rewards)) / weights.sum()
        self.prices[self.prices * flat.largest_costs < 1e-14 * size] = 0
        self.prices = np.minimum(self.prices, model.fines)
        if model.carries.any():  # money that keeps is worth at least what it will be worth later
            later = np.maximum.accumulate((self.prices * weights[:, None])[::-1])[::-1]
            self.prices = np.where(model.carries, later / weights[:, None], self.prices)
        self.ceilings, self.doubts = np.full(flat.n_types, np.inf), np.zeros(flat.n_types)
        self.floor = Floor(self.given, model.stage_limits, -np.inf, 0.0)

    def dusts(self) -> Iterator[float]:
        """Sizes below which to take the frequencies as 0. Each gives another policy."""
        kept = set()
        for dust in _DUSTS:
            if (count := np.count_nonzero(self.given > dust)) not in kept:
                kept.add(count)
                yield dust

    def raise_floor(self, floor: Floor) -> None:
        if floor.value > self.floor.value:
            self.floor = floor

    def lower_ceilings(self, by_type: Floats) -> float:
        """Returns the ceiling that `by_type` alone would give."""
        np.fmin(self.ceilings, by_type, out=self.ceilings)
        return self._ceiling(by_type)

    @property
    def gap(self) -> float:
        return self._gap(self.ceilings)

    @property
    def scale(self) -> float:
        """The size of the answer."""
        return max(abs(self.floor.value), self._cancelled)

    @property
    def _cancelled(self) -> float:
        return _CANCELLED * (self.floor.size + self._worth(self.floor.usage) / self.model.n_arms)

    def conclusion(self) -> Certified:
        floor, ceiling, gap = self.floor, self._ceiling(self.ceilings), self.gap
        if not min(gap, self._gap(self.ceilings - self.doubts)) <= TOLERANCE:
            raise SolverError(
                f"its duality gap is {gap:.2g}, beyond {TOLERANCE:g}. Its policy is sure of "
                f"{floor.value:.9g}, and its prices allow {ceiling:.9g}"
            )
        bound = floor.value if gap <= _ROUNDING else max(floor.value, ceiling)
        stiff = np.flatnonzero(self.doubts * (gap > TOLERANCE)).tolist()
        arrays = frozen(floor.frequencies), frozen(self.prices), frozen(floor.usage)
        return Certified(*arrays, bound, gap + _ROUNDING, tuple(stiff))

    def _worth(self, amounts: Floats) -> float:
        return float(self._weights @ (self.prices * amounts).sum(axis=1))

    def _ceiling(self, by_type: Floats) -> float:
        total = self._worth(self.model.stage_limits) + (by_type * self.model.flat.counts).sum()
        return float(total) / self.model.n_arms

    def _gap(self, by_type: Floats) -> float:
        """Against the smaller of the two, so that it is never less than the true gap."""
        ceiling, floor = self._ceiling(by_type), self.floor.value
        scale = max(min(abs(floor), abs(ceiling)), self._cancelled)
        return abs(ceiling - floor) / (scale or 1e-300)


def by_stage(given: Floats, model: Model, length: int, name: str) -> Floats:
    """One of an answer's arrays, checked. In the long run it has no axis of stages."""
    array, criterion = np.asarray(given, float), model.criterion
    shape = (length,) if criterion.long_run else (criterion.n_stages, length)
    if array.shape != shape:
        raise SolverError(f"{name} has shape {array.shape}, not {shape}")
    if not np.isfinite(array).all():
        raise SolverError(f"{name} holds NaN or infinity")
    return array.reshape(criterion.n_stages, length)
