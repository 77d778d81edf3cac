"""Rows that span several nodes: balances that carry over, and averages over a signal."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints
from wcmdp_model.pricing import PricedSteps, Response


class ModelSteps(PricedSteps):
    """`PricedSteps` whose prices and use are those of the model's rows, carried over or not."""

    def __init__(self, model: wm.Model, types: Ints, n_groups: int, workers: int | None) -> None:
        super().__init__(model.flat, model.criterion, types, n_groups, workers, model.graph)
        self._model = model
        self._sums: Floats | None = None if model.sums is None else model.sums.toarray()

    def respond(self, prices: Floats, softness: float = 0.0) -> Response:
        if self._sums is None:
            return super().respond(prices, softness)
        totals, value, curvature = super().respond(self._charged(prices), softness)
        totals[:, 1:] = totals[:, 1:] @ self._sums.T
        slopes = self._sums * self.weights[:, None] / self.weights
        return Response(totals, value, slopes @ curvature @ slopes.T if softness else curvature)

    def add_frequencies(
        self, prices: Floats, softness: float, weights: Floats, frequencies: Floats
    ) -> None:
        super().add_frequencies(self._charged(prices), softness, weights, frequencies)

    def answer(self, frequencies: Floats, prices: Floats) -> wm.Answer:
        present = self._charged(prices) * self.weights
        return wm.Answer(frequencies, present.reshape(self._model.stage_limits.shape))

    def _charged(self, prices: Floats) -> Floats:
        return prices if self._sums is None else (prices * self.weights) @ self._sums / self.weights


def row_prices(model: wm.Model, step_prices: Floats) -> Floats:
    """The rows' duals, from the prices of an `Answer`."""
    graph = model.graph
    later = graph.inflow.T @ step_prices if model.carries.any() else 0
    duals: Floats = np.maximum(step_prices - later * model.carries, 0).ravel()
    return duals
