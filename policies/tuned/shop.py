"""The search for a small shop's action values, on many copies of it side by side.

The best single-arm values give a start, and approximate policy iteration adds how the arms bear on
each other. A small shop's step costs far less than Python's part in it. The copies share that part,
as one model in the ordinary simulator.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints

from ..lagrangian.race import SEED, Trial, heats, race, run_length
from .coupling import Fitter, Run
from .valuation import Valuation, best_rows

_MOST_STEPS, _ARM_STEPS = 50_000, 1_200_000  # in the final, over all the copies
_COPIES, _MOST_ARMS = 32, 4_000  # over all the copies
_FEWEST_STEPS = 200  # of each copy, in the long run
_MOST_COUPLED_ARMS = 150
_MOST_FEATURES, _MOST_LOADS = 600, 4  # the work of a fit grows with the square of its features
_ROUNDS, _POOLED = 8, 3  # Fitting to several rounds' runs damps the iteration.
_JOLTS = 30  # steps between two jolts of one copy, on average
_ROUNDING = 1e-11  # of a limit


def can_be_copied(solution: wm.Solution) -> bool:
    """Each copy is kept to today's limits alone, so no other rule may bear on it."""
    model, flat = solution.model, solution.model.flat
    if model.shares or model.varies or model.carries.any() or np.isfinite(model.fines).any():
        return False
    if (held := model.held) is not None:
        limits = solution.whole.model.stage_limits
        at_first = held[flat.arm_offsets + model.start_states()].sum(axis=0)
        if (limits != model.limits_at(0)).any() or (at_first > limits).any():
            return False
    return not len(flat.sparse_costs.first)


class Shop:
    """`advance` hears of each run's length, as a share of the final's."""

    def __init__(self, solution: wm.Solution, advance: Callable[[float], None]) -> None:
        self.model, self._advance = solution.model, advance
        n_arms = self.model.n_arms
        self._steps = min(_MOST_STEPS, _ARM_STEPS // max(n_arms, n_arms**2 // 50))
        self._count = max(min(_COPIES, _MOST_ARMS // n_arms), 1)
        self._copies = solution.for_arms(np.tile(np.arange(n_arms), self._count))
        self._fitter, self._bound = Fitter(solution), solution.bound
        self._control = self._fitter.plain

    def track(self, valuation: Valuation, length: float, seed: int) -> Trial:
        gaps = self._bound - self._fitter.earnings(
            self._run(valuation, length, seed), self._control
        )
        return Trial(gaps, gaps)

    def best(self, usual: Valuation, rivals: Sequence[Valuation]) -> Valuation:
        """The winner among these single-arm values, and the coupled ones that the best leads to."""
        field, flat = [heats([usual, *rivals], self.track, 1 / 8)], self.model.flat
        loads = min(_MOST_FEATURES // flat.n_states - 1, _MOST_LOADS)
        if loads >= 0 and flat.n_arms <= _MOST_COUPLED_ARMS:
            field = self._iterated(field[0], loads)
        return race(usual, field, self.track, 1 / 4)

    def _iterated(self, start: Valuation, loads: int) -> list[Valuation]:
        """`start`, and the policy after each round. The last fit may become the control variate."""
        found, value, fitter = [start], self._fitter.plain, self._fitter
        runs: list[Run] = []
        for seed in range(SEED + 100, SEED + 100 + _ROUNDS):
            runs = [*runs, self._run(found[-1], 1 / 2, seed, jolted=True)][-_POOLED:]
            value = fitter.fit(runs, value, loads)
            found.append(fitter.valuation(value))
        run = self._run(found[-1], 1 / 4, SEED - 1)
        self._control = min(fitter.plain, value, key=lambda v: fitter.earnings(run, v).std())
        return found

    def _run(self, valuation: Valuation, length: float, seed: int, jolted: bool = False) -> Run:
        """A jolt puts one arm in a random state."""
        wanted, total = math.ceil(length * self._steps / self._count), run_length(self.model)
        steps = total or max(wanted, _FEWEST_STEPS)
        times = np.tile(np.arange(steps), math.ceil(wanted / steps))
        rows: list[Ints] = []
        policy = functools.partial(_SideBySide, shop=self.model, valuation=valuation, taken=rows)
        for number in range(len(times) // steps):
            events = self._jolts(steps, np.random.default_rng([seed, number])) if jolted else None
            options = {"steps": steps, "seed": seed, "replication": number, "events": events}
            for _ in wm.iterate(self._copies, policy, **options):  # type: ignore[arg-type]
                pass
        self._advance(length)
        stages = np.minimum(times, self.model.graph.size - 1)
        if total:
            weights = np.array(self.model.discount**times, float)
            return Run(stages, weights, np.array(rows), np.flatnonzero(times == 0))
        warmup = steps // 10
        starts = np.linspace(warmup, steps, _COPIES // self._count, endpoint=False, dtype=int)
        return Run(stages, (times >= warmup).astype(float), np.array(rows), starts)

    def _jolts(self, length: int, rng: np.random.Generator) -> list[wm.SetStates]:
        """They show the fit states that a good policy avoids, and must know to avoid."""
        flat, moved = self.model.flat, defaultdict[tuple[int, Hashable], list[int]](list)
        held, gap = self.model.held, min(_JOLTS, max(length // 3, 1))
        for step in range(int(rng.integers(gap)), length, gap):
            arms = rng.integers(flat.n_arms, size=self._count)
            states = rng.integers(flat.arm_sizes[arms])
            for copy, (arm, state) in enumerate(zip(arms.tolist(), states.tolist(), strict=True)):
                label = flat.labels.states[flat.arm_types[arm]][state]
                if held is None or not held[flat.arm_offsets[arm] + state].any():
                    moved[step, label].append(copy * flat.n_arms + arm)
        return [wm.SetStates(step, label, arms) for (step, label), arms in moved.items()]


class _SideBySide(wm.Policy):
    """Keeps each copy to the limits of one `shop`, and notes the rows that are `taken`."""

    def __init__(
        self,
        solution: wm.Solution,
        seed: int,
        shop: wm.Model,
        valuation: Valuation,
        taken: list[Ints],
    ) -> None:
        super().__init__(solution, seed)
        self._shop, self._valuation, self._taken = shop, valuation, taken

    def choose(self, states: Ints, limits: Floats) -> Ints:
        flat, stage = self._shop.flat, min(self.current_step, len(self._valuation.values) - 1)
        here = flat.arm_offsets + states.reshape(-1, flat.n_arms)
        rooms = np.tile(self._shop.limits_at(self.current_step), (len(here), 1))
        if self._shop.held is not None:
            rooms = np.maximum(rooms - self._shop.held[here].sum(axis=1), 0)
        rows = best_rows(flat, self._valuation, stage, here, rooms * (1 + _ROUNDING))
        self._taken.append(rows)
        return flat.actions[rows.ravel()]
