"""Generators of other action values than the LP's, all on one Bellman operator.

Each changes what the LP assumes about the later steps:

    `values_against`    their prices vary from day to day
    `values_ahead`      only the next few count
    `changes_for`       their prices are higher or lower, and they count for less
"""

import math
from typing import Any, NamedTuple

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Block, Floats, Ints, spread

from ..common.prices import lp_prices, state_values

_MOST_IMPROVEMENTS = 30
_DISCOUNT = 1 - 1e-3
_LEAST_PRICE = 0.3  # of what the bound gives up against the arms' best rewards, for each unit
_SETTLED = 1e-3  # the relative error at which value iteration stops


class Bellman(NamedTuple):
    """The Bellman operator of a block of types. `later` is always the value of each next state."""

    rewards: Floats  # [row]
    costs: Floats  # [row, budget]
    moves: Any  # sparse [row, next state]
    first_row: Ints

    @classmethod
    def of(cls, flat: wm.FlatModel, block: Block, rewards: Floats) -> "Bellman":
        rows = block.rows
        return cls(rewards[rows], flat.costs[rows], flat.transitions(block), block.first_row)

    def action_values(self, later: Floats) -> Floats:
        values: Floats = self.rewards + self.moves @ later
        return values

    def state_values(self, later: Floats, prices: Floats) -> Floats:
        net = self.action_values(later) - self.costs @ prices
        return np.maximum.reduceat(net, self.first_row[:-1])

    def greedy(self, later: Floats, days: Floats) -> tuple[Floats, Floats]:
        """The share of `days[day, price]` on which each row is best, and each state's mean bill."""
        values, starts = self.action_values(later), self.first_row[:-1]
        chances, bills = np.zeros(len(values)), np.zeros(len(starts))
        for prices, count in zip(*np.unique(days, axis=0, return_counts=True), strict=True):
            charges = self.costs @ prices
            net = values - charges
            best = np.flatnonzero(net == spread(np.maximum.reduceat(net, starts), self.first_row))
            best = best[best.searchsorted(starts)]
            chances[best] += count
            bills += count * charges[best]
        return chances / len(days), bills / len(days)


def values_against(solution: wm.Solution, days: Floats) -> Floats:
    """Each row's r + Ph, where every later step draws its prices λ from `days[day, budget]`.

    Policy iteration solves h + g = E_λ max_a [r − λ·c + Ph]. It works on the change from the LP's
    h, which is a close start and already ranks an arm's recurrent classes. That h may count a
    better class for as few as 1,000 steps, so the change is discounted to look no further: or else
    an arm would leave a good class merely to escape its charges.
    """
    flat = solution.model.flat
    gains = solution.row_values - spread(state_values(solution), flat.first_row)
    values = solution.row_values.copy()
    for block in flat.blocks():
        bellman = Bellman.of(flat, block, gains)
        values[block.rows] += bellman.moves @ _policy_iteration(bellman, block.first_state, days)
    return values


def _policy_iteration(bellman: Bellman, first_state: Ints, days: Floats) -> Floats:
    """The bias of each state. It is 0 in each type's first, whose column the gain takes."""
    from scipy.sparse import csr_array, diags_array, eye_array
    from scipy.sparse.linalg import splu

    rows, states = bellman.moves.shape
    anchors = spread(first_state[:-1], first_state)
    gain = csr_array((np.ones(states), anchors, np.arange(states + 1)), (states, states))
    others = (anchors != np.arange(states)).astype(float)
    bias, settled = np.zeros(states), np.zeros(rows)
    for _ in range(_MOST_IMPROVEMENTS):
        chances, bills = bellman.greedy(bias, days)
        if np.array_equal(chances, settled):
            break
        settled = chances
        mix = csr_array((chances, np.arange(rows), bellman.first_row), (states, rows))
        system = (eye_array(states) - _DISCOUNT * mix @ bellman.moves) @ diags_array(others) + gain
        bias = others * splu(system.tocsc()).solve(mix @ bellman.rewards - bills)
    return bias


def values_ahead(solution: wm.Solution, steps: int) -> Floats:
    """Each row's reward, and the most that the next `steps` can add at the LP's prices."""
    flat, prices = solution.model.flat, lp_prices(solution)
    values = np.empty(len(flat.rewards))
    for block in flat.blocks():
        bellman, later = Bellman.of(flat, block, flat.rewards), np.zeros(len(block.first_row) - 1)
        for _ in range(steps):
            later = bellman.state_values(later, prices)
        values[block.rows] = bellman.action_values(later)
    return values


def changes_for(solution: wm.Solution, price_factor: float, patience: float) -> Floats:
    """[node, next state]: what to add to the LP's value of each state that follows a node.

    Later budgets cost `price_factor` times as much, and each step counts `patience` times the one
    before. The operators start from the LP's action values, so the targets' prices stay in them.
    """
    graph, model = solution.graph, solution.whole.model
    nodes = [solution.at_node(node) for node in range(graph.size)]
    flats, everything = [now.model.flat for now in nodes], (0, model.flat.n_types)
    operators = [
        Bellman.of(flat, flat.block(*everything), now.row_values)
        for flat, now in zip(flats, nodes, strict=True)
    ]
    usual = np.array([lp_prices(now) for now in nodes])
    prices = np.minimum(price_factor * np.maximum(usual, _least_prices(nodes)), model.fines)
    planned = np.array([*map(state_values, nodes), model.flat.end_values])
    values, changes = planned.copy(), np.empty_like(planned[1:])
    expected = [graph.ahead(node, planned) for node in range(graph.size)]

    def sweep(some: range) -> None:
        for node in reversed(some):
            changes[node] = model.discount * (patience * graph.ahead(node, values) - expected[node])
            values[node] = operators[node].state_values(changes[node], prices[node])
            if (held := nodes[node].model.held) is not None:
                values[node] -= held @ (prices[node] - usual[node])

    anchors, before = spread(model.flat.first_state[:-1], model.flat.first_state), np.zeros(1)
    for _ in range(math.ceil(math.log(_SETTLED, patience * model.discount))):
        sweep(graph.pooled)
        relative = values[graph.pooled] - values[graph.pooled][:, anchors]  # Choices need no more.
        if np.allclose(relative, before, _SETTLED * (1 - patience), 0):
            break
        before = relative
    sweep(range(graph.n_single))
    return changes


def _least_prices(nodes: list[wm.Solution]) -> Floats:
    """[node, budget]. The LP's price is 0 for a crew that is idle on average, yet often jammed."""
    model, weights = nodes[0].whole.model, nodes[0].graph.weights
    forgone = np.average([forgone_reward(now) for now in nodes], weights=weights)
    units = np.maximum(model.stage_limits, nodes[0].model.flat.cost_scales)
    least: Floats = _LEAST_PRICE * forgone / (len(model.budgets) * units)
    return least


def forgone_reward(solution: wm.Solution) -> float:
    """What all the arms earn less in a step of the LP than they would on their best rows."""
    flat = solution.model.flat
    type_rows = flat.first_row[flat.first_state[:-1]]
    earned = np.add.reduceat(solution.row_frequencies * flat.rewards, type_rows)
    return float((np.maximum.reduceat(flat.rewards, type_rows) - earned) @ flat.counts)
