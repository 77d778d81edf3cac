"""The arms' side of the search, for a horizon or a discount."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints

from .carrying import ModelSteps


class StepPricing:
    """For a horizon or a discount. A round's plans follow from its prices alone."""

    exact = True

    def __init__(self, model: wm.Model, types: Ints, n_groups: int, workers: int | None) -> None:
        self._model = model
        self._steps = ModelSteps(model, types, n_groups, workers)
        self._rounds: list[Floats] = []
        self.n_groups, self.n_rounds = n_groups, 0

    def columns(self, prices: Floats, scale: float, exactly: bool) -> Floats:
        self._rounds.append(prices / self._steps.weights)
        self.n_rounds += 1
        return self._steps.respond(self._rounds[-1]).totals

    def answer(self, prices: Floats, mix: Floats) -> wm.Answer:
        limits = self._model.stage_limits
        frequencies = np.zeros((len(limits), len(self._model.flat.rewards)))
        for weights, past in zip(mix, self._rounds, strict=True):
            if weights.any():
                self._steps.add_frequencies(past, 0.0, weights, frequencies)
        return self._steps.answer(frequencies, prices / self._steps.weights)
