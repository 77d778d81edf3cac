"""`Decomposition`: find the prices, on growing samples of the types."""

import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np

import wcmdp_model as wm

if TYPE_CHECKING:
    from wcmdp_model.kernels import Floats, Ints
    from wcmdp_model.pricing import LongRunPricing

    from .pricing_problem import StepPricing

_SAMPLE_GAP = 1e-3
_SMOOTH_GAP = 2e-9  # what smoothed plans aim for
_SMOOTH_ENOUGH = 1e-8  # a gap that spares them the master
_FEW_PRICES = 64  # with more, the master is slow, so smoothed plans need only pass the certificate
_FEW_TYPES, _SMOOTH_GROUPS = 50, 16
_THINNING = 16  # each sample of the types is this much smaller than the next
_LEAST_SAMPLE = 150
_MOST_ROUNDS = 5_000


class Decomposition(wm.Solver):
    """Prices the budgets and solves each arm alone, so time is linear in the arms.

    `workers` is the number of threads; by default, all cores.
    """

    criteria = "average", "horizon", "discount", "targets", "carry-over", "variation"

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
        self.rounds, self._deadline = 0, time.monotonic() + (self.time_limit or math.inf)
        if not model.criterion.long_run:
            return self._by_steps(model)
        if model.varies:
            return model.lifted.lowered(self._long_run(model.lifted.model))
        return self._long_run(model)

    def _long_run(self, model: wm.Model) -> wm.Answer:
        from wcmdp_model.pricing import LongRunPricing, PricedArms

        arms, prices = PricedArms(model.flat, self.workers), model.start_prices
        for types in _samples(model):
            pricing = LongRunPricing(model.flat, arms, types, _groups(model, types))
            prices, mix = self._search(model, pricing, prices, len(types))
        assert prices is not None
        frequencies, bias = pricing.answer(mix)
        return wm.Answer(frequencies, prices, bias)

    def _by_steps(self, model: wm.Model) -> wm.Answer:
        """The master is exact, but slow with many prices or types. Then smoothed plans go first."""
        from wcmdp_model.pricing import Approach

        from .carrying import row_prices
        from .pricing_problem import StepPricing

        prices, types = model.start_prices, np.arange(model.flat.n_types)
        many = model.stage_limits.size > _FEW_PRICES
        if many or (model.budgets and len(types) > _FEW_TYPES):
            for taper, patience in Approach.schedules(model.stage_limits.size, model.discount):
                answer, gap = self._by_smoothing(model, taper, patience)
                if gap <= (1e-6 if many else _SMOOTH_ENOUGH):
                    return answer
                prices = answer.prices
                del answer  # its frequencies are large
        pricing = StepPricing(model, types, _groups(model, types), self.workers)
        start = None if prices is None else row_prices(model, prices)
        return pricing.answer(*self._search(model, pricing, start, len(types)))

    def _by_smoothing(
        self, model: wm.Model, taper: float, patience: int
    ) -> tuple[wm.Answer, float]:
        """An answer by Newton's method, and its gap."""
        from wcmdp_model.pricing import Approach

        from .carrying import ModelSteps, row_prices

        flat, graph, limits = model.flat, model.graph, _limits(model)
        penalties = np.tile(model.fines, graph.size)
        prices, temperature = np.zeros(len(limits)), flat.reward_scale / 4
        if model.start_prices is not None:
            weights = np.repeat(graph.weights, len(model.budgets))
            prices = np.minimum(row_prices(model, model.start_prices) / weights, penalties)
            temperature /= 25
        for types in _samples(model):
            steps = ModelSteps(model, types, _SMOOTH_GROUPS, self.workers)
            steps.taper(taper)
            gap = _SMOOTH_GAP if len(types) == flat.n_types else _SAMPLE_GAP
            approach = Approach(steps, limits, self._tick, penalties)
            point = approach.run(prices, temperature, gap, patience)
            prices, temperature = point.prices, point.softness
        frequencies = np.zeros((graph.size, len(flat.rewards)))
        steps.add_frequencies(prices, temperature, np.ones(_SMOOTH_GROUPS), frequencies)
        return steps.answer(frequencies, approach.cleaned(point)), point.gap

    def _search(
        self,
        model: wm.Model,
        pricing: "LongRunPricing | StepPricing",
        start: "Floats | None",
        n_types: int,
    ) -> tuple["Floats", "Floats"]:
        from wcmdp_model.pricing import Search

        flat = model.flat
        steps = np.outer(model.graph.weights, flat.reward_scale / flat.cost_scales).ravel()
        penalties = np.outer(model.graph.weights, model.fines).ravel()
        search = Search(pricing, _limits(model), penalties, steps, self._tick)
        return search.run(start) if n_types == flat.n_types else search.run(start, _SAMPLE_GAP)

    def _tick(self, gap: float) -> None:
        self.rounds += 1
        self.progress(f"round {self.rounds}, gap {gap:.0e}")
        if time.monotonic() > self._deadline or self.rounds > _MOST_ROUNDS:
            cause = "no progress" if self.rounds > _MOST_ROUNDS else "time limit"
            raise wm.SolverError(
                f"Solver 'decomposition' stopped before the optimum ({cause}), "
                "so there is no bound."
            )


def _limits(model: wm.Model) -> "Floats":
    """Per arm. One arm spends at most the largest cost, so twice that is as slack as any more."""
    most = model.carried(np.ones_like(model.stage_limits) * model.flat.cost_scales)
    return np.minimum(model.carried(model.stage_limits) / model.n_arms, 2 * most).ravel()


def _groups(model: wm.Model, types: "Ints") -> int:
    """More groups need fewer rounds, but make each master LP slower."""
    wanted = max(8 * model.stage_limits.size, model.flat.n_types // 1000, 8)
    return min(wanted, 256, len(types))


def _samples(model: wm.Model) -> list["Ints"]:
    """Growing samples of the types, and then all. Each gives the next a start near its optimum."""
    sizes = [model.flat.n_types]
    while model.start_prices is None and sizes[0] // _THINNING >= _LEAST_SAMPLE:
        sizes.insert(0, sizes[0] // _THINNING)
    order = np.random.default_rng(0).permutation(sizes[-1])
    return [np.sort(order[:size]) for size in sizes]
