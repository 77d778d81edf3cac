"""`PricedSteps`: each arm's best plan over the graph of a horizon or a discount."""

import copy
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from ..compiled.criterion import Criterion
from ..compiled.flat import FlatModel
from ..compiled.graph import Graph, graph_of
from ..compiled.pooled import PooledChain, best_pooled, suits_iteration
from ..compiled.variants import BlockData, Varied
from ..support.arrays import Floats, Ints, frozen, members, offsets, owners, spread
from ..support.markov import averaging
from ..support.memory import require_memory
from ..support.parallel.threads import thread_count, thread_map
from .backward import FAINT, Ends, Nodes, Scratch, Sums, Terms, plan

_WORK_IN_A_TASK = 400_000  # transitions × stages; about a millisecond
_MOST_TASKS = 16
_SAMPLED = 100  # terms of the second derivative for each price, or more if they take little work
_LITTLE_WORK = 3e7
_LARGE_TYPE = 40  # states, from which the second derivative of a few types is not sampled
_NEGLIGIBLE = 1e-12  # of the largest term of the second derivative at its node
_NOTHING = np.empty((0, 0))


class Response(NamedTuple):
    """What the arms do at some prices, per arm. Prices and use run over [node × budget]."""

    totals: Floats  # [group, reward and then use]: each group's part
    value: float  # the reward less the priced use, and what smoothing adds
    curvature: Floats  # the second derivative of `value` in the prices; empty if not smoothed


class Plan(NamedTuple):
    """The arms' response to `prices` at a temperature, with a weight for each group."""

    prices: Floats
    softness: float
    weights: Floats


def spreads_of(graph: Graph, power: float) -> Floats:
    discounts: Floats = graph.criterion.discount ** graph.stages.astype(float)
    return np.maximum(discounts, 1e-8) ** -power


class PricedSteps:
    """Each of `types` alone, paying each node's prices, not discounted, for what it uses.

    The types are dealt into `n_groups` in turn. With a temperature, `softness`, in units of reward,
    actions about that close to the best are taken too. Nothing is kept for each stage and arm: the
    same prices always give the same plans, so they are worked out again when they are needed.

    For each price, `weights` holds its node's weight, and `costs` the most that one action takes.
    The nodes are the stages of `criterion`, unless a model's `graph` is given.

    Args:
        flat: A model's `flat`.
        workers: The most cores to use. By default, all. It does not change the result.
    """

    def __init__(
        self,
        flat: FlatModel,
        criterion: Criterion,
        types: Ints,
        n_groups: int,
        workers: int | None = None,
        graph: Graph | None = None,
    ) -> None:
        self._graph = graph = graph or graph_of(criterion)
        discounts = frozen(criterion.discount ** graph.stages.astype(float))
        self._nodes = Nodes(
            discounts, graph.variants, graph.first_arc, graph.heads, graph.arc_chances
        )
        self._flat, self._criterion, self._types = flat, criterion, np.asarray(types, np.int64)
        self.n_groups, self._threads = n_groups, thread_count(workers)
        self._shares = flat.counts[types] / flat.counts[types].sum()
        self._states, sizes = members(flat.first_state, self._types), np.diff(flat.first_state)
        self._groups = np.repeat(np.arange(len(types)) % n_groups, sizes[types])  # [state]
        self._arms = np.repeat(self._shares, sizes[types])  # [state]
        self._most = int(sizes.max()), int(np.diff(flat.first_row[flat.first_state]).max())
        self._few_and_large = len(types) <= n_groups and sizes[types].mean() >= _LARGE_TYPE
        self._pool = _Pool(flat, graph, self._states) if graph.pooled else None
        tail = max(len(graph.pooled), 1), flat.n_states
        costs = np.zeros((*tail, flat.costs.shape[1] * len(graph.pooled)))
        self._ends = Ends(
            flat.start_shares, np.zeros(tail) + flat.end_values, costs, np.zeros(tail)
        )
        term = len(flat.next_states) / flat.n_types * graph.size**2
        least = min(_SAMPLED, 10 * len(types)) * max(flat.costs.shape[1], 1)
        self._sampled = max(least, _LITTLE_WORK / term / (1 + len(types) / 30))
        self._thresholds = graph.chances[: graph.n_single] / self._sampled
        self.taper(0.0)
        self.weights = np.repeat(graph.weights, flat.costs.shape[1])
        self.costs = np.tile(flat.cost_scales, graph.size)

    def taper(self, power: float) -> None:
        """Multiply the temperature at step t by `spreads`, γ^(−t × power), to ease late steps."""
        self._spreads = spreads_of(self._graph, power)
        self.spreads = np.repeat(self._spreads, self._flat.costs.shape[1])

    def set_ends(self, shares: Floats, end_values: Floats) -> None:
        """Plan from other start `shares` of each type's arms, to other values at the horizon.

        Args:
            end_values: In units of reward. Shape [state], across all types.
        """
        first, values = frozen(np.array(shares, float)), np.array([end_values], float)
        self._ends = self._ends._replace(first=first, values=values)

    def copy(self) -> Self:
        """One whose work leaves this one as it is. They share the model."""
        twin = copy.copy(self)
        twin._pool, twin._ends = copy.copy(self._pool), Ends(*map(np.array, self._ends))
        twin._ends.first.setflags(write=False)
        return twin

    def respond(self, prices: Floats, softness: float = 0.0) -> Response:
        """The arms' answer to `prices`.

        Args:
            softness: The temperature, in units of reward. At 0 only the best actions are taken.
        """
        return self._run(prices, softness, np.ones(self.n_groups), _NOTHING)

    def add_frequencies(
        self, prices: Floats, softness: float, weights: Floats, frequencies: Floats
    ) -> None:
        """Add each group's plans, times its weight, to `frequencies[stage, row]`.

        Args:
            prices: Reward for each unit, not discounted to step 0. Shape [node × budget].
            softness: The temperature, in units of reward. At 0 only the best actions are taken.
            weights: Shape [group].
        """
        self._run(prices, softness, weights, frequencies)

    def mixed(self, plans: Iterable[Plan]) -> tuple[Floats, None]:
        """The frequencies of a mix of plans, by [node, row]. As in an `Answer`, there is no bias.

        Args:
            plans: For each, the prices, the softness and the weights of `add_frequencies`.
        """
        frequencies = np.zeros((self._graph.size, len(self._flat.rewards)))
        for prices, softness, weights in plans:
            if weights.any():
                self.add_frequencies(prices, softness, weights, frequencies)
        return frequencies, None

    def _run(
        self, prices: Floats, softness: float, weights: Floats, frequencies: Floats
    ) -> Response:
        graph, ends, pool, states = self._graph, self._ends, self._pool, self._states
        by_node = np.array(prices, float).reshape(graph.size, self._flat.costs.shape[1])
        temperature, single, tails = softness * self._spreads, graph.n_single, len(ends.values)
        if pool:
            worth, use = pool.solve(by_node[single:].ravel(), temperature[-1])
            ends.values[:, states] = worth.reshape(tails, -1)
            ends.costs[:, states] = use.reshape(tails, len(states), use.shape[1])
        terms = Terms(by_node[:single], self._criterion.discount, temperature, self._thresholds)
        wanted = np.zeros_like(frequencies) if graph.chain.size > 1 else frequencies
        totals, values, curvature = self._plan(terms, weights, wanted)
        if pool:
            last, visits = slice(terms.prices.size, None), pool.visits(ends.last[:, states].ravel())
            arms, groups = np.tile(self._arms, tails) * visits, np.tile(self._groups, tails)
            yields = arms[:, None] * pool.yields
            yields[:, 0] *= self._criterion.weights[-1]
            columns = [0, *range(1 + last.start, totals.shape[1])]
            for column, own in zip(columns, yields.T, strict=True):
                totals[:, column] += np.bincount(groups, own, len(totals))
            if frequencies.size:
                by_row = pool.frequencies(weights[groups] * visits)
                wanted[single:, pool.rows] += by_row.reshape(tails, -1)
            elif softness:
                weight = self._criterion.weights[-1] / temperature[-1]
                curvature[last, last] += np.triu(weight * pool.variance(arms))
        else:
            left = self._arms * (ends.last * ends.values)[0, states]
            totals[:, 0] += self._criterion.end_weight * np.bincount(
                self._groups, left, len(totals)
            )
        totals[:, 1:] /= np.repeat(graph.chances, by_node.shape[1])
        if wanted is not frequencies and frequencies.size:
            frequencies += wanted / graph.chances[:, None]
        return Response(totals, float(values.sum()), curvature + np.triu(curvature, 1).T)

    def _plan(self, terms: Terms, weights: Floats, frequencies: Floats) -> tuple[Floats, ...]:
        """The single nodes. The tasks do not depend on the threads, so neither does rounding."""
        flat, groups = self._flat, np.flatnonzero(weights[: len(self._types)])
        n_prices = self._graph.size * flat.costs.shape[1]
        curved = n_prices if terms.temperature[0] and not frequencies.size else 0
        totals, values = np.zeros((self.n_groups, 1 + n_prices)), np.zeros(self.n_groups)
        work = len(flat.next_states) * len(self._types) / flat.n_types * len(terms.prices)
        tasks = min(len(groups), 1 + int(work // (_WORK_IN_A_TASK + 20 * curved**2)), _MOST_TASKS)
        exact = curved and self._few_and_large
        tasks, sampled_size = (len(groups), 0) if exact else (tasks, curved)
        needed = 8.0 * (tasks + 5) * curved**2
        require_memory(needed, f"Finding {curved:,} prices", "Use fewer steps.")
        model, types, (states, rows) = (
            (flat.arrays, Varied.of(flat), self._nodes),
            self._types,
            self._most,
        )

        def run(own: Ints) -> Sums:
            sampled = np.zeros(len(terms.prices))
            sums = Sums(totals, values, frequencies, np.zeros((sampled_size,) * 2), sampled)
            chances = np.empty((len(sampled), rows))
            tables = np.zeros((2, len(sampled) + len(self._ends.values), states))
            spare = np.empty((2, states)), np.empty(curved), np.empty(len(sampled), bool)
            scratch = Scratch(chances, tables[0], tables[1], *spare)
            plan(*model, terms, own, types, self._shares, weights, self._ends, sums, scratch)
            if exact:
                found = _exact_curvature(
                    flat, types[own[0]], self._graph, terms, self._ends, scratch
                )
                return sums._replace(curvature=found)
            return sums

        parts = thread_map(run, np.array_split(groups, tasks), self._threads)
        if sampled_size:
            crowding = np.sum([part.sampled for part in parts], 0) / self._sampled
            self._thresholds = np.maximum(self._thresholds * crowding.clip(0.01), 1e-16)
        return totals, values, np.sum([part.curvature for part in parts], 0)


def _exact_curvature(
    flat: FlatModel, index: int, graph: Graph, terms: Terms, ends: Ends, planned: Scratch
) -> Floats:
    """The upper triangle of the second derivative that `backward` samples, for one large type.

    Sampling follows each action's effect forward through all the states. With few types and many
    states, it is far cheaper to carry every state's later use backward, once. `planned` is as the
    kernel left it for the type `index`.
    """
    block, (single, k) = flat.block(index, index + 1), terms.prices.shape
    data, states, size = BlockData(flat, block, graph), owners(block.first_row), graph.size * k
    use = {single + tail: own[block.states] for tail, own in enumerate(ends.costs)}
    curvature = np.zeros((size, size))
    for node in reversed(range(single)):  # `use[node]` is by state, and by price from its own on
        (_, costs, moves), first = data.at(node), node * k
        heads, arc_chances = (own.tolist() for own in graph.arcs(node))
        ahead = np.zeros((len(block.first_row) - 1, size - first))
        for head, chance in zip(heads, arc_chances, strict=True):
            ahead[:, ahead.shape[1] - use[head].shape[1] :] += terms.discount * chance * use[head]
        chances = planned.chances[node, : len(states)]
        policy = averaging(chances, block.first_row)
        use[node] = (policy @ moves) @ ahead
        use[node][:, :k] = policy @ costs
        weights = planned.table[node, states] * chances * (chances < 1)
        rows = np.flatnonzero(weights > _NEGLIGIBLE * weights.max())
        effects = moves[rows] @ ahead
        effects[:, :k] = costs[rows]
        effects -= use[node][states[rows]]
        scale = terms.discount ** graph.stages[node] / terms.temperature[node]
        effects *= np.sqrt(scale * weights[rows, None])
        curvature[first:, first:] += effects.T @ effects
        for done in [n for n in use if n < single and graph.stages[n] > graph.stages[node] + 1]:
            del use[done]
    return np.triu(curvature)


class _Pool:
    """The pooled nodes of some types as one MDP, whose states are numbered afresh, node by node."""

    def __init__(self, flat: FlatModel, graph: Graph, states: Ints) -> None:
        from scipy.linalg import block_diag

        self.rows, self._discount = members(flat.first_row, states), graph.criterion.discount
        data, nodes = (
            BlockData(flat, flat.block(0, flat.n_types), graph),
            np.arange(len(graph.pooled)),
        )
        size = 8.0 * len(self.rows) * flat.costs.shape[1] * len(nodes) ** 2
        require_memory(4 * size, "Pricing each value of the signal", "Give the signal less memory.")
        rewards, moves, _ = data.pooled()
        rows = np.add.outer(nodes * len(flat.rewards), self.rows).ravel()
        self._first_row = offsets(np.tile(np.diff(flat.first_row)[states], len(nodes)))
        self._moves = moves[rows][:, np.add.outer(nodes * flat.n_states, states).ravel()]
        costs = block_diag(*(data.at(node)[1][self.rows] for node in graph.pooled))
        self._yields = np.column_stack([rewards[rows], costs])
        self._iterate = suits_iteration(flat)

    def __getstate__(self) -> dict[str, object]:
        """Without the last chain, whose factors cannot be pickled. Each `solve` makes a new one."""
        return {name: value for name, value in vars(self).items() if name != "_chain"}

    def solve(self, prices: Floats, softness: float) -> tuple[Floats, Floats]:
        """Each state's value, and its discounted use. Smoothed plans start from the best ones."""
        net, starts = self._yields @ np.append(1, -prices), self._first_row
        values, best, self._chain = best_pooled(
            self._moves, starts, net, self._discount, self._iterate
        )
        self._chances = np.bincount(best, minlength=len(net)).astype(float)
        for _ in range(30 if softness else 0):
            worth = net + self._discount * (self._moves @ values)
            top = np.maximum.reduceat(worth, starts[:-1])
            behind = (spread(top, starts) - worth) / softness
            odds = np.exp(-behind.clip(max=FAINT)) * (behind < FAINT)
            sums = np.add.reduceat(odds, starts[:-1])
            before, self._chances = self._chances, odds / spread(sums, starts)
            moves = averaging(self._chances, starts) @ self._moves
            self._chain = PooledChain(moves, self._discount, self._iterate)
            values = values + self._chain.values(top + softness * np.log(sums) - values)
            noise = 1e-9 + 1e-15 * np.abs(values).max() / softness
            if np.abs(self._chances - before).max() < noise:
                break
        self.yields: Floats = averaging(self._chances, starts) @ self._yields
        self._use = self._chain.values(self.yields)[:, 1:]
        return values, self._use

    def visits(self, start: Floats) -> Floats:
        return self._chain.shares(start)

    def frequencies(self, visits: Floats) -> Floats:
        by_row: Floats = self._chances * spread(visits, self._first_row)
        return by_row

    def variance(self, visits: Floats) -> Floats:
        """Of the discounted use, over the draws of actions."""
        later = self._discount * (self._moves @ self._use)
        effects = self._yields[:, 1:] + later - spread(self._use, self._first_row)
        variance: Floats = effects.T @ (self.frequencies(visits)[:, None] * effects)
        return variance
