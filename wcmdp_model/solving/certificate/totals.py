"""Tighten a `Proof` for a total over a horizon or under a discount.

The dual bound comes from weak duality, with each arm's own optimum at the prices by backward
induction:

    V_t(s) = max_a [ r − λ_t·c + γ P V_{t+1} ](s,a).

The primal bound runs the answer's policy forward from the start states, and idles what does not
fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ...compiled.excess import ROUND_UP, best_rows
from ...compiled.flat import Block
from ...compiled.limits import room_for
from ...compiled.pooled import PooledChain, best_pooled
from ...support.arrays import Floats, spread
from ...support.markov import averaging
from .proof import PrimalBound, Proof

if TYPE_CHECKING:
    from ...model import Model

_RESIDUAL_NOISE = 1e-13  # relative to the terms of one Bellman equation


def tighten(proof: Proof) -> Iterator[None]:
    """Tighten the primal or the dual bound, and yield after each step."""
    flat = proof.model.flat
    ahead = values_by_stage(proof.model, proof.prices, ROUND_UP)
    proof.lower_dual_bounds(np.add.reduceat(flat.start_shares * ahead[0], flat.first_state[:-1]))
    for noise in proof.noise_levels():
        proof.raise_primal_bound(_Run(proof, ahead, noise).primal())
        yield


def values_by_stage(model: Model, prices: Floats, rounding: float = 0.0) -> Floats:
    """V[stage, state], and then the values that follow the last stage.

    Every term is raised by the share `rounding` of its size.
    """
    flat, criterion, discount = model.flat, model.criterion, model.criterion.discount
    values = np.empty((criterion.n_stages + 1, flat.n_states))
    for block in flat.blocks():
        moves, own = flat.transitions(block), values[:, block.states]
        rewards, costs = flat.rewards[block.rows], flat.costs[block.rows]
        if criterion.horizon is None:
            spare, charges = rounding / (1 - discount), costs @ prices[-1]
            net = rewards - charges + spare * (np.abs(rewards) + charges)
            own[-2:] = best_pooled(moves, block.first_row, net, discount)[0]
            if rounding:
                own[-2:] += _possible_error(moves, block, net, discount, own[-1])
        else:
            own[-1] = flat.end_values[block.states]
        rewards = rewards + rounding * np.abs(rewards)
        for stage in reversed(range(criterion.n_single)):
            later = discount * (own[stage + 1] + rounding * np.abs(own[stage + 1]))
            worth = rewards - costs @ ((1 - rounding) * prices[stage]) + moves @ later
            own[stage] = np.maximum.reduceat(worth, block.first_row[:-1])
    return values


def _possible_error(
    moves: Any, block: Block, net: Floats, discount: float, values: Floats
) -> Floats:
    """What makes any `values` an upper bound: their Bellman residual, earned at every step.

    The decomposition uses the same policy iteration, so its values are not taken on trust.
    """
    own = spread(values, block.first_row)
    sizes = np.abs(net) + moves @ np.abs(values) + np.abs(own)
    residuals = net + discount * (moves @ values) - own - _RESIDUAL_NOISE * sizes
    by_type = np.maximum.reduceat(residuals, block.first_row[block.first_state[:-1]])
    return spread(by_type.clip(0) / (1 - discount), block.first_state)


class _Run:
    """Frequencies up to `noise` count as 0. Unvisited states take their best action by `ahead`."""

    def __init__(self, proof: Proof, ahead: Floats, noise: float) -> None:
        self._proof, self._ahead, self._noise = proof, ahead, noise
        self._model, flat = proof.model, proof.model.flat
        self._moves: Any = flat.transitions(flat.block(0, flat.n_types))
        self._arms = spread(flat.counts.astype(float), flat.first_row[flat.first_state])
        self._hard = np.isinf(self._model.fines)
        self._most = self._model.carried(self._model.stage_limits)
        self._saved = np.zeros(len(self._hard))

    def primal(self) -> PrimalBound:
        model, flat, criterion = self._model, self._model.flat, self._model.criterion
        frequencies, shares = np.empty_like(self._proof.given), flat.start_shares
        for stage in range(criterion.n_stages):
            take = self._single if stage < criterion.n_single else self._pooled
            frequencies[stage] = take(stage, shares)
            shares = frequencies[stage] @ self._moves
        usage = frequencies @ (self._arms[:, None] * flat.costs)
        earned = (criterion.weights @ frequencies) * self._arms * flat.rewards
        ending = shares * spread(flat.counts, flat.first_state)
        left = ending * flat.end_values * criterion.end_weight
        over = np.maximum(model.carried(usage - model.stage_limits), 0)
        rounding = self._hard | (self._most + over <= room_for(self._most))
        charges = over * np.where(rounding, self._proof.prices, model.fines)
        value = earned.sum() + left.sum() - criterion.weights @ charges.sum(axis=1)
        size = np.abs(earned).sum() + np.abs(left).sum()
        return PrimalBound(
            frequencies, usage, float(value) / flat.n_arms, float(size) / flat.n_arms
        )

    def _single(self, stage: int, shares: Floats) -> Floats:
        flat = self._model.flat
        frequencies = self._chances(stage) * spread(shares, flat.first_row)
        limits = self._model.stage_limits[stage] + self._saved
        for costs, limit in zip(flat.costs.T[self._hard], limits[self._hard], strict=True):
            if (used := (frequencies * self._arms) @ costs) > room_for(limit):
                idled = frequencies * (costs > 0) * (1 - limit / used)
                frequencies -= idled
                frequencies[flat.idle_rows] += np.add.reduceat(idled, flat.first_row[:-1])
        if self._model.carries.any():
            left = limits - (frequencies * self._arms) @ flat.costs
            self._saved = np.maximum(left, 0) * self._model.carries
        return frequencies

    def _pooled(self, stage: int, shares: Floats) -> Floats:
        flat, limits = self._model.flat, self._model.stage_limits[stage]

        def following(chances: Floats) -> Floats:
            moves = averaging(chances, flat.first_row) @ self._moves
            visits = PooledChain(moves, self._model.criterion.discount).shares(shares)
            return chances * spread(visits, flat.first_row)

        frequencies = following(self._chances(stage))
        used = (frequencies * self._arms) @ flat.costs
        if (over := (used > room_for(limits)) & self._hard).any():
            idling = following((flat.row_idles == np.arange(len(frequencies))).astype(float))
            frequencies += (1 - limits[over] / used[over]).max() * (idling - frequencies)
        return frequencies

    def _chances(self, stage: int) -> Floats:
        flat, given, starts = self._model.flat, self._proof.given[stage], self._model.flat.first_row
        usable = flat.costs @ (self._most[stage] == 0) == 0
        chances = np.where((given > self._noise) & usable, given, 0)
        visits = np.add.reduceat(chances, starts[:-1])
        if not visits.all():
            later = self._moves @ (self._model.criterion.discount * self._ahead[stage + 1])
            worth = flat.rewards - flat.costs @ self._proof.prices[stage] + later
            chances[best_rows(np.where(usable, worth, -np.inf), starts)[visits == 0]] = 1
        chances /= spread(np.where(visits > 0, visits, 1), starts)
        return chances
