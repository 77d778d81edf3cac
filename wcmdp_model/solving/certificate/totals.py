"""Tighten a `Proof` for a total over a horizon or under a discount.

The dual bound comes from weak duality, with each arm's own optimum at the prices by backward
induction:

    V_n(s) = max_a [ r − λ_n·c + γ P E V_m ](s,a),  where the node m follows n.

The primal bound runs the answer's policy forward from the start states, and idles what does not
fit.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...compiled.excess import ROUND_UP, best_rows
from ...compiled.flat import Block
from ...compiled.limits import room_for
from ...compiled.pooled import PooledChain, best_pooled, suits_iteration
from ...compiled.problem import Problem
from ...compiled.variants import BlockData, variant_of
from ...errors import SolverError
from ...support.arrays import Floats, Ints, spread
from ...support.markov import averaging
from .proof import TOLERANCE, PrimalBound, Proof

_RESIDUAL_NOISE = 1e-13  # relative to the terms of one Bellman equation


def tighten(proof: Proof) -> Iterator[None]:
    """Tighten the primal or the dual bound, and yield after each step."""
    flat = proof.problem.flat
    ahead = values_by_node(proof.problem, proof.prices, ROUND_UP)
    proof.lower_dual_bounds(np.add.reduceat(flat.start_shares * ahead[0], flat.first_state[:-1]))
    for noise in proof.noise_levels():
        proof.raise_primal_bound(_Run(proof, ahead, noise).primal())
        yield


def values_by_node(problem: Problem, prices: Floats, rounding: float = 0.0) -> Floats:
    """V[node, state], and then the terminal values.

    Every term is raised by the share `rounding` of its size.
    """
    flat, graph, discount = problem.flat, problem.graph, problem.criterion.discount
    values = np.empty((graph.size + 1, flat.n_states))
    values[-1] = flat.end_values
    for block in flat.blocks():
        data, own = BlockData(flat, block, graph), values[:, block.states]
        if graph.pooled:
            rewards, moves, first_row = data.pooled()
            charges = np.concatenate([data.at(node)[1] @ prices[node] for node in graph.pooled])
            net = _raised(rewards, spare := rounding / (1 - discount)) - (1 - spare) * charges
            pooled = best_pooled(moves, first_row, net, discount, suits_iteration(flat))[0]
            own[graph.n_single : -1] = pooled.reshape(len(graph.pooled), -1)
            if rounding:
                own[graph.n_single : -1] += _possible_error(
                    moves, block, first_row, net, discount, pooled
                )
        for node in reversed(range(graph.n_single)):
            rewards, costs, moves = data.at(node)
            later = discount * _raised(graph.ahead(node, own), rounding)
            worth = _raised(rewards, rounding) - costs @ ((1 - rounding) * prices[node])
            own[node] = np.maximum.reduceat(worth + moves @ later, block.first_row[:-1])
    return values


def _raised(terms: Floats, share: float) -> Floats:
    return terms * (1 + share * np.sign(terms)) if share else terms


def _possible_error(
    moves: Any, block: Block, first_row: Ints, net: Floats, discount: float, values: Floats
) -> Floats:
    """What makes any `values` an upper bound: their Bellman residual, earned at every step.

    The decomposition uses the same policy iteration, so its values are not taken on trust.
    """
    own = spread(values, first_row)
    sizes = np.abs(net) + moves @ np.abs(values) + np.abs(own)
    residuals = net + discount * (moves @ values) - own - _RESIDUAL_NOISE * sizes
    by_row = residuals.reshape(-1, block.first_row[-1]).max(axis=0)
    by_type = np.maximum.reduceat(by_row, block.first_row[block.first_state[:-1]])
    return spread(by_type.clip(0) / (1 - discount), block.first_state)


class _Run:
    """Frequencies up to `noise` count as 0. Unvisited states take their best action by `ahead`."""

    def __init__(self, proof: Proof, ahead: Floats, noise: float) -> None:
        self._proof, self._ahead, self._noise = proof, ahead, noise
        self._problem, flat, self._graph = proof.problem, proof.problem.flat, proof.problem.graph
        self._data = BlockData(flat, flat.block(0, flat.n_types), self._graph)
        self._arms = spread(flat.counts.astype(float), flat.first_row[flat.first_state])
        self._hard = np.isinf(self._problem.fines)
        self._most = self._problem.carried(self._problem.stage_limits)
        self._frequencies, self._usage = np.empty_like(proof.given), np.empty_like(self._most)

    def primal(self) -> PrimalBound:
        problem, flat, graph = self._problem, self._problem.flat, self._graph
        arriving = {0: flat.start_shares}  # by node, in all
        saved = np.zeros((graph.size + 1, len(self._hard)))
        for node in range(graph.n_single):
            limits = problem.stage_limits[node] + saved[node] / graph.chances[node]
            self._single(node, arriving.pop(node) / graph.chances[node], limits)
            later = self._frequencies[node] @ self._data.at(node)[2]
            left = np.maximum(limits - self._usage[node], 0) * problem.keeps[node]
            for head, chance in zip(*(own.tolist() for own in graph.arcs(node)), strict=True):
                arriving[head] = arriving.get(head, 0) + graph.chances[node] * chance * later
                saved[head] += graph.chances[node] * chance * left
        nobody = np.zeros(flat.n_states)
        if graph.pooled:
            self._pooled(np.concatenate([arriving.get(node, nobody) for node in graph.pooled]))
        ending = arriving.get(graph.size, nobody) * spread(flat.counts, flat.first_state)
        return self._valued(ending * flat.end_values * problem.criterion.end_weight)

    def _valued(self, left: Floats) -> PrimalBound:
        problem, weights, usage = self._problem, self._graph.weights, self._usage
        value, size = left.sum(), np.abs(left).sum()
        for node, own in enumerate(self._frequencies):
            earned = own * self._arms * np.where(own != 0, self._data.at(node)[0], 0)
            value, size = (
                value + weights[node] * earned.sum(),
                size + weights[node] * abs(earned).sum(),
            )
        over = np.maximum(problem.carried(usage - problem.stage_limits), 0)
        allowed = TOLERANCE * (self._most + problem.n_arms * problem.flat.cost_scales)
        if (weights @ (over - allowed).clip(0) > TOLERANCE * weights @ allowed)[self._hard].any():
            raise SolverError("it is infeasible, as jobs that cannot stop would pass a limit")
        rounding = self._hard | (self._most + over <= room_for(self._most))
        value -= weights @ (over * np.where(rounding, self._proof.prices, problem.fines)).sum(
            axis=1
        )
        figures = float(value) / problem.n_arms, float(size) / problem.n_arms
        return PrimalBound(self._frequencies, usage, *figures)

    def _single(self, node: int, shares: Floats, limits: Floats) -> None:
        starts, costs = self._problem.flat.first_row, self._data.at(node)[1]
        frequencies = self._chances(node) * spread(shares, starts)
        used = np.einsum("r,r,rk->k", frequencies, self._arms, costs)
        for budget in np.flatnonzero(self._hard & (used > room_for(limits))):
            if used[budget] > room_for(limits[budget]):
                idled = frequencies * (costs[:, budget] > 0) * (1 - limits[budget] / used[budget])
                frequencies -= idled
                frequencies[self._idle_rows(node)] += np.add.reduceat(idled, starts[:-1])
                used = np.einsum("r,r,rk->k", frequencies, self._arms, costs)
        self._frequencies[node], self._usage[node] = frequencies, used

    def _pooled(self, arriving: Floats) -> None:
        nodes, (_, moves, first_row) = self._graph.pooled, self._data.pooled()
        frequencies, usage = (own[nodes.start :] for own in (self._frequencies, self._usage))

        def following(chances: Floats) -> Floats:
            taken, iterate = (
                averaging(chances, first_row) @ moves,
                suits_iteration(self._problem.flat),
            )
            chain = PooledChain(taken, self._problem.criterion.discount, iterate)
            visits = chances * spread(chain.shares(arriving), first_row)
            return visits.reshape(len(nodes), -1) / self._graph.chances[nodes, None]

        def spend() -> None:
            usage[:] = [(self._frequencies[n] * self._arms) @ self._data.at(n)[1] for n in nodes]

        frequencies[:] = following(np.concatenate(list(map(self._chances, nodes))))
        spend()
        limits = self._problem.stage_limits[nodes]
        if (over := (usage > room_for(limits)) & self._hard).any():
            idle = [np.bincount(self._idle_rows(n), minlength=len(self._arms)) for n in nodes]
            idling = following(np.concatenate(idle).astype(float))
            frequencies += (1 - limits[over] / usage[over]).max() * (idling - frequencies)
            spend()

    def _idle_rows(self, node: int) -> Ints:
        return variant_of(self._problem.flat, int(self._graph.variants[node]), True).idle_rows

    def _chances(self, node: int) -> Floats:
        given, starts = self._proof.given[node], self._problem.flat.first_row
        rewards, costs, moves = self._data.at(node)
        usable = (costs @ (self._most[node] == 0) == 0) & (rewards > -np.inf)
        chances = np.where((given > self._noise) & usable, given, 0)
        visits = np.add.reduceat(chances, starts[:-1])
        if not visits.all():
            later = moves @ (
                self._problem.criterion.discount * self._graph.ahead(node, self._ahead)
            )
            worth = rewards - costs @ self._proof.prices[node] + later
            chances[best_rows(np.where(usable, worth, -np.inf), starts)[visits == 0]] = 1
        chances /= spread(np.where(visits > 0, visits, 1), starts)
        return chances
