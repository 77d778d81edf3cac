"""The arms' side: what they would do at given prices, summed into a few groups."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, members, spread
from wcmdp_model.pricing import PricedArms

from .carrying import ModelSteps

_LARGE = 1_000  # states


class PricingProblem(Protocol):
    """Prices and costs run over [stage × budget]. Prices are discounted to the start."""

    n_groups: int
    n_rounds: int
    exact: bool  # whether the last columns were surely the best

    def columns(self, prices: Floats, scale: float, exactly: bool) -> Floats:
        """Each group's part of the reward and the costs, per arm: [group, 1 + cost].

        `scale` is the size of the answer so far, which sets how accurate the columns must be.
        """

    def answer(self, prices: Floats, mix: Floats) -> wm.Answer:
        """The frequencies of `mix[round, group]`, with the last `prices`."""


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


class _Round(NamedTuple):
    prices: Floats
    changed: Ints  # where `PricedArms.policies` changed in this round
    before: Ints  # and what it held there


class LongRunPricing:
    """Prices `types`, and remembers enough of each round to rebuild its policies.

    A type is passed over until the prices have moved far enough to use up its margin, and a
    large one is solved only as closely as the prices are known. Those are guesses: a column is
    always a real policy, but surely the best only when `exact` is true.
    """

    def __init__(self, flat: wm.FlatModel, arms: PricedArms, types: Ints, n_groups: int) -> None:
        self._flat, self._arms, self._types = flat, arms, types
        self._groups = np.arange(len(types)) % n_groups
        shares = flat.counts[types] / flat.counts[types].sum()
        self._totals = sparse.csc_array((shares, (self._groups, types)), (n_groups, flat.n_types))
        self._policies = arms.policies.copy()
        self._rounds: list[_Round] = []
        self._large = np.diff(flat.first_state)[types].max() > _LARGE
        self._margins = np.zeros(len(types))
        self._caution = 3.0  # a price acts on later steps too, so margins move faster than it
        self.n_groups, self.n_rounds = n_groups, 0
        self.exact = False

    def columns(self, prices: Floats, scale: float, exactly: bool) -> Floats:
        arms, slack = self._arms, 0.0
        if self._rounds:
            moved = float(np.abs(prices - self._rounds[-1].prices) @ self._flat.largest_costs)
            self._margins -= self._caution * moved
            slack = 0.0 if exactly or not self._large else moved / (10 * self._caution)
        due = np.flatnonzero(exactly | (self._margins <= 0))
        arms.solve(prices, self._types[due], scale=scale, slack=slack)
        self._margins[due] = arms.margins[self._types[due]]
        self.exact = len(due) == len(self._types) and not slack
        if exactly:  # if this check fails, the guess was too bold
            self._caution *= 10
        changed = np.flatnonzero(arms.policies != self._policies)
        self._rounds.append(_Round(prices.copy(), changed, self._policies[changed]))
        self.n_rounds += 1
        self._policies[changed] = arms.policies[changed]
        columns: Floats = self._totals @ arms.yields
        return columns

    def answer(self, prices: Floats, mix: Floats) -> wm.Answer:
        """This winds the arms back through the rounds."""
        flat, arms, bias = self._flat, self._arms, self._arms.bias.copy()
        frequencies = np.zeros(len(flat.rewards))
        for weights, past in zip(mix[::-1], reversed(self._rounds), strict=True):
            if weights.any():
                shares = np.zeros(flat.n_types)
                shares[self._types] = weights[self._groups]
                types = np.flatnonzero(shares)
                arms.solve(past.prices, types, improve=False)
                states = members(flat.first_state, types)
                rows = flat.first_row[states] + arms.choices[states]
                frequencies[rows] += spread(shares, flat.first_state)[states] * arms.mass[states]
            arms.policies[past.changed] = past.before
        return wm.Answer(frequencies, prices, bias)
