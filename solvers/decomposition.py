"""Dantzig-Wolfe decomposition: price the budgets, and solve each arm alone."""

import math
import time
from typing import Any

import wcmdp_model as wm


class Decomposition(wm.Solver):
    """Prices the budgets and solves each arm alone, so time is linear in the arms.

    `workers` is the number of threads; by default, all cores.
    """

    criteria = "average", "horizon", "discount", "targets", "carry-over", "windows", "variation"

    def __init__(
        self, *, time_limit: float | None = None, workers: int | None = None, **options: Any
    ) -> None:
        super().__init__(time_limit=time_limit)
        if options:
            raise wm.SolverError(
                f"Solver 'decomposition' has no option {next(iter(options))!r}. It takes workers "
                "and time_limit. To pass another solver's options, name that solver."
            )
        self.workers = workers
        self.rounds = 0  # in the last solve
        self._deadline = math.inf

    @classmethod
    def effort(cls, model: wm.Model) -> float:
        """The time to load, to price the arms, and to find the prices."""
        nodes, prices = model.graph.size, model.stage_limits.size
        pricing = 1e-7 * len(model.flat.next_states) * nodes * max(len(model.budgets) / 4, 1) ** 2
        return 0.4 + pricing + 5e-5 * max(nodes, prices / 2) ** 2

    def solve(self, model: wm.Model) -> wm.Answer:
        from wcmdp_model.pricing import decompose  # which loads Numba

        if model.varies and model.criterion.long_run:
            return model.lifted.lowered(self.solve(model.lifted.model))
        self.rounds, self._deadline = 0, time.monotonic() + (self.time_limit or math.inf)
        return wm.Answer(*decompose(model, model.start_prices, self.workers, self._tick))

    def _tick(self, gap: float) -> None:
        self.rounds += 1
        self.progress(f"round {self.rounds}, gap {gap:.0e}")
        if time.monotonic() > self._deadline:
            raise wm.SolverError(
                "Solver 'decomposition' stopped before the optimum (time limit), so there is no "
                "bound."
            )
