"""The arms' side of the search in the long run: what they would do, summed into a few groups."""

from __future__ import annotations

import copy
from typing import NamedTuple, Self

import numpy as np
import scipy

from ..compiled.flat import FlatModel
from ..support.arrays import Floats, Ints, members, spread
from .arms import PricedArms

_LARGE = 1_000  # states


class _Round(NamedTuple):
    prices: Floats
    changed: Ints  # where `PricedArms.policies` changed in this round
    before: Ints  # and what it held there


class LongRunPricing:
    """Prices `types`, and remembers enough of each round to rebuild its policies.

    A type is passed over until the prices have moved far enough to use up its margin, and a
    large one is solved only as closely as the prices are known. Those are guesses: a column is
    always a real policy, but surely the best only when `exact` is true.

    Args:
        flat: A model's `flat`.
        arms: The `PricedArms` to work with.
        n_groups: The number of groups that the types are dealt into.
    """

    def __init__(self, flat: FlatModel, arms: PricedArms, types: Ints, n_groups: int) -> None:
        self._flat, self._arms, self._types = flat, arms, types
        self._groups = np.arange(len(types)) % n_groups
        shares = flat.counts[types] / flat.counts[types].sum()
        self._totals = scipy.sparse.csc_array(
            (shares, (self._groups, types)), (n_groups, flat.n_types)
        )
        self._policies = arms.policies.copy()
        self._rounds: list[_Round] = []
        self._large = np.diff(flat.first_state)[types].max() > _LARGE
        self._margins = np.zeros(len(types))
        self._caution = 3.0  # a price acts on later steps too, so margins move faster than it
        self.n_groups, self.n_rounds = n_groups, 0
        self.exact = False

    def copy(self) -> Self:
        """One whose work leaves this one as it is. They share the model."""
        twin = copy.copy(self)
        twin._arms, twin._rounds = self._arms.copy(), self._rounds.copy()
        twin._policies, twin._margins = self._policies.copy(), self._margins.copy()
        return twin

    def columns(self, prices: Floats, scale: float, exactly: bool) -> Floats:
        """Each group's part of the reward and the costs, per arm. Shape [group, 1 + budget].

        Args:
            prices: Reward for each unit. Shape [budget].
            scale: The size of the answer so far, which sets the accuracy.
            exactly: Whether to solve every type in full.
        """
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

    def answer(self, mix: Floats) -> tuple[Floats, Floats]:
        """The frequencies of `mix[round, group]`, and the last bias. This winds the arms back."""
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
        return frequencies, bias
