"""Who gets what under a policy, and when."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from ..acting.recipe import PolicyLike
from ..simulation.events import Step
from ..simulation.length import Length
from ..studies.forecast import runs_to_make, steps_to_show
from ..studies.simulate import iterate

if TYPE_CHECKING:
    from ..model import Model
    from ..solution import Solution

_PHASES = 3


class Service:
    """`visits` by [phase, row], and `served`, each arm's steps with an action that costs.

    `phases` are the stretches of a run that are counted apart. The long run has one.
    """

    def __init__(self, model: Model, phases: list[range], runs: int) -> None:
        self._flat = model.flat
        self.phases, self.runs = phases, runs
        self.steps = 0
        self.visits = np.zeros((len(phases), len(model.flat.rewards)), np.int64)
        self.served = np.zeros(model.n_arms, np.int64)

    def count(self, step: Step) -> None:
        from ..acting.referee import checked_rows

        for phase, visits in zip(self.phases, self.visits, strict=True):
            if step.t in phase:
                rows = checked_rows(self._flat, step.states, step.actions)
                np.add.at(visits, rows, 1)
                self.served += self._flat.costly[rows]
                self.steps += 1


def watch(solution: Solution, policy: PolicyLike, length: Length, seed: int) -> Service:
    """One long run after its warm-up; or, for a total, the start, middle and end of many runs."""
    model = solution.model
    if model.criterion.long_run:
        end = length["warmup"] + length["steps"]
        service = Service(model, [range(length["warmup"], end)], runs=1)
    else:
        end = steps_to_show(model)
        cuts = np.unique(np.linspace(0, end, _PHASES + 1).round().astype(int)).tolist()
        runs = min(length["replications"], runs_to_make(solution, policy, end))
        service = Service(model, [range(*pair) for pair in itertools.pairwise(cuts)], runs)
    for run in range(service.runs):
        for step in iterate(solution, policy, steps=end, seed=seed, replication=run):
            service.count(step)
    return service
