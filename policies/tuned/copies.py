"""Run many copies of a shop side by side, as one model in the ordinary simulator.

A small shop's step costs far less than Python's part in it, and the copies share that part. Runs
with the same seed meet the same random numbers, whatever the valuation.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints

from .valuation import Valuation, best_rows

_ROUNDING = 1e-11  # of a limit
_COPIES = 32
_MOST_ARMS = 4_000  # over all the copies
_FEWEST_STEPS = 200  # in the long run
_NEGLIGIBLE = 0.01  # the weight of the first step that a discounted run leaves out
_JOLTS = 30  # steps between two jolts of one copy, on average


class Run(NamedTuple):
    stages: Ints  # [step]
    weights: Floats  # [step]: 0 in a warm-up
    rows: Ints  # [step, copy, arm]
    batches: Ints  # the first step of each stretch that gives one estimate


class Copies:
    def __init__(self, solution: wm.Solution) -> None:
        self.model = model = solution.model
        self._count = max(min(_COPIES, _MOST_ARMS // model.n_arms), 1)
        self._solution = solution.for_arms(np.tile(np.arange(model.n_arms), self._count))

    def run(self, valuation: Valuation, work: int, seed: int, jolted: bool = False) -> Run:
        """About `work` steps, over all the copies. A jolt puts one arm in a random state."""
        criterion, steps = self.model.criterion, math.ceil(work / self._count)
        length = max(steps, _FEWEST_STEPS) if criterion.long_run else _length(criterion)
        times = np.tile(np.arange(length), math.ceil(steps / length))
        rows: list[Ints] = []
        policy = functools.partial(_SideBySide, shop=self.model, valuation=valuation, taken=rows)
        for number in range(len(times) // length):
            events = self._jolts(length, np.random.default_rng([seed, number])) if jolted else None
            options = {"steps": length, "seed": seed, "replication": number, "events": events}
            for _ in wm.iterate(self._solution, policy, **options):  # type: ignore[arg-type]
                pass
        stages = np.minimum(times, criterion.n_stages - 1)
        if not criterion.long_run:
            starts = np.flatnonzero(times == 0)
            return Run(stages, np.array(criterion.discount**times, float), np.array(rows), starts)
        warmup = length // 10
        starts = np.linspace(warmup, length, _COPIES // self._count, endpoint=False, dtype=int)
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


def _length(criterion: wm.Criterion) -> int:
    """Of one run from the start states."""
    if criterion.horizon is not None:
        return criterion.horizon
    return min(math.ceil(math.log(_NEGLIGIBLE) / math.log(criterion.discount)), 1000)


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
