"""The search for better action values in a small shop, by simulation.

A grid of single-arm values gives a start, and approximate policy iteration adds how the arms bear
on each other. Choosing the best of many noisy candidates flatters the winner, so it must then beat
the usual values again, on fresh random numbers.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats

from ..lagrangian.trials import clearly_positive
from .copies import Copies, Run
from .coupling import Fitter, ShopValue
from .grid import GRID, values_for
from .valuation import Valuation

_MOST_STEPS, _ARM_STEPS = 50_000, 1_200_000  # in one unit of work
_MOST_ARMS, _MOST_COUPLED_ARMS = 1_000, 150
_MOST_VALUES, _MOST_ENTRIES = 1_000_000, 1_000_000  # steps × rows; transitions
_MOST_FEATURES, _MOST_LOADS = 600, 4  # the work of a fit grows with the square of its features
_ROUNDS, _POOLED = 8, 3  # Fitting to several rounds' runs damps the iteration.
_NEGLIGIBLE = 0.01  # of what is at stake
_SEED = 20_250_202  # not one that users will judge the winner by
UNITS = 16  # of work in a whole search, roughly


def searchable(solution: wm.Solution) -> bool:
    """The copies are kept to today's limits alone, so long jobs must meet no other limits."""
    model, limits = solution.model, solution.whole.model.stage_limits
    if (held := model.held) is not None:
        at_first = held[model.flat.arm_offsets + model.start_states()].sum(axis=0)
        if (limits != model.limits_at(0)).any() or (at_first > limits).any():
            return False
    flat, values = model.flat, model.criterion.n_stages * len(model.flat.rewards)
    small = values <= _MOST_VALUES and len(flat.next_states) <= _MOST_ENTRIES
    return small and model.n_arms <= _MOST_ARMS


def unit_of_work(model: wm.Model) -> int:
    """In steps of the shop."""
    return min(_MOST_STEPS, _ARM_STEPS // max(model.n_arms, model.n_arms**2 // 50))


def search(
    solution: wm.Solution, usual: wm.Policy, advance: Callable[[float], None]
) -> Valuation | None:
    """Values that beat those of the `usual` policy, if any. `advance` hears of the work done."""
    values = []
    for stage in range(solution.model.criterion.n_stages):
        usual.current_step = stage
        values.append(usual.current_solution.row_values)
    return _Search(solution, advance).improve(Valuation.of_single_arms(np.array(values)))


class _Search:
    def __init__(self, solution: wm.Solution, advance: Callable[[float], None]) -> None:
        self._solution, self._advance = solution, advance
        self._copies, self._fitter = Copies(solution), Fitter(solution)
        self._control = self._fitter.plain
        self._seeds = iter(range(_SEED, 2 * _SEED))

    def improve(self, usual: Valuation) -> Valuation | None:
        flat = self._solution.model.flat
        if self._near_the_bound(usual):
            return None
        grid = map(Valuation.of_single_arms, values_for(self._solution, GRID))
        best = self._race([usual, *grid], 1 / 8)
        loads = min(_MOST_FEATURES // flat.n_states - 1, _MOST_LOADS)
        if loads >= 0 and flat.n_arms <= _MOST_COUPLED_ARMS:
            best = self._race([best, *self._iterated(best, loads)], 1 / 4)
        if best is usual:
            return None
        ours, theirs = self._earnings([best, usual], 1)
        return best if clearly_positive(ours - theirs) else None

    def _near_the_bound(self, usual: Valuation) -> bool:
        idle = Valuation.of_single_arms(np.zeros_like(usual.values))
        earned, idling = self._earnings([usual, idle], 1 / 4)
        bound = self._solution.bound
        stake = min(abs(bound), bound - idling.mean())
        return bool(bound - earned.mean() <= _NEGLIGIBLE * stake)

    def _race(self, field: Sequence[Valuation], units: float) -> Valuation:
        """Successive halving: each heat keeps a quarter of the field, and runs for longer."""
        totals = np.zeros(len(field))
        while len(field) > 1:
            totals += units * self._earnings(field, units).mean(axis=1)
            kept = np.argsort(-totals, kind="stable")[: math.ceil(len(field) / 4)]
            field, totals, units = [field[place] for place in kept], totals[kept], 2.5 * units
        return field[0]

    def _iterated(self, start: Valuation, loads: int) -> list[Valuation]:
        """The policy after each round. The last fitted value becomes the control variate."""
        found, value = [start], self._fitter.plain
        runs: list[Run] = []
        for _ in range(_ROUNDS):
            runs = [*runs, self._run(found[-1], 1 / 2, next(self._seeds), jolted=True)][-_POOLED:]
            value = self._fitter.fit(runs, value, loads)
            found.append(self._fitter.valuation(value))
        self._adopt_if_steadier(value, self._run(found[-1], 1 / 4, next(self._seeds)))
        return found[1:]

    def _adopt_if_steadier(self, value: ShopValue, run: Run) -> None:
        self._control = min(self._control, value, key=lambda v: self._fitter.earnings(run, v).std())

    def _earnings(self, field: Sequence[Valuation], units: float) -> Floats:
        """[candidate, estimate], on common random numbers that no earlier run has met."""
        seed = next(self._seeds)
        runs = (self._run(valuation, units, seed) for valuation in field)
        return np.array([self._fitter.earnings(run, self._control) for run in runs])

    def _run(self, valuation: Valuation, units: float, seed: int, jolted: bool = False) -> Run:
        steps = math.ceil(units * unit_of_work(self._solution.model))
        run = self._copies.run(valuation, steps, seed, jolted)
        self._advance(units)
        return run
