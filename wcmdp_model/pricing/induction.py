"""`PricedSteps`: each arm's best plan over the stages of a horizon or a discount."""

from typing import NamedTuple

import numpy as np

from ..compiled.criterion import Criterion
from ..compiled.flat import FlatModel
from ..compiled.pooled import PooledChain, best_pooled
from ..support.arrays import Floats, Ints, frozen, members, offsets, spread
from ..support.markov import averaging
from ..support.memory import require_memory
from ..support.parallel.threads import thread_count, thread_map
from .backward import FAINT, Ends, Scratch, Sums, Terms, plan

_WORK_IN_A_TASK = 400_000  # transitions × stages; about a millisecond
_MOST_TASKS = 16
_SAMPLED = 100  # terms of the second derivative for each price, or more if they take little work
_LITTLE_WORK = 3e7
_NOTHING = np.empty((0, 0))


class Response(NamedTuple):
    """What the arms do at some prices, per arm. Prices and use run over [stage × budget]."""

    totals: Floats  # [group, reward and then use]: each group's part
    value: float  # the reward less the priced use, and what smoothing adds
    curvature: Floats  # the second derivative of `value` in the prices; empty if not smoothed


class PricedSteps:
    """Each of `types` alone, paying each stage's prices, in that stage's money, for what it uses.

    The types are dealt into `n_groups` in turn. With a temperature, `softness`, in units of reward,
    actions about that close to the best are taken too. Nothing is kept for each stage and arm: the
    same prices always give the same plans, so they are worked out again when they are needed.

    For each price, `weights` holds its stage's weight, and `costs` the most that one action takes.
    """

    def __init__(
        self,
        flat: FlatModel,
        criterion: Criterion,
        types: Ints,
        n_groups: int,
        workers: int | None = None,
    ) -> None:
        self._flat, self._criterion, self._types = flat, criterion, np.asarray(types, np.int64)
        self._n_groups, self._threads = n_groups, thread_count(workers)
        self._shares = flat.counts[types] / flat.counts[types].sum()
        self._states, sizes = members(flat.first_state, self._types), np.diff(flat.first_state)
        self._groups = np.repeat(np.arange(len(types)) % n_groups, sizes[types])  # [state]
        self._arms = np.repeat(self._shares, sizes[types])  # [state]
        self._most = int(sizes.max()), int(np.diff(flat.first_row[flat.first_state]).max())
        self._pool = None if criterion.horizon else _Pool(flat, self._states, criterion.discount)
        costs = np.zeros((flat.n_states, flat.costs.shape[1] if self._pool else 0))
        self._ends = Ends(flat.start_shares, flat.end_values.copy(), costs, np.zeros(flat.n_states))
        term = len(flat.next_states) / flat.n_types * criterion.n_stages**2
        least = min(_SAMPLED, 10 * len(types)) * max(flat.costs.shape[1], 1)
        self._sampled = max(least, _LITTLE_WORK / term / (1 + len(types) / 30))
        self._thresholds = np.full(criterion.n_single, 1 / self._sampled)
        self.taper(0.0)
        self.weights = np.repeat(criterion.weights, flat.costs.shape[1])
        self.costs = np.tile(flat.cost_scales, criterion.n_stages)

    def taper(self, power: float) -> None:
        """Multiply the temperature at step t by `spreads`, γ^(−t × power), to ease late steps."""
        steps = np.arange(self._criterion.n_stages)
        self._spreads = np.maximum(self._criterion.discount**steps, 1e-8) ** -power
        self.spreads = np.repeat(self._spreads, self._flat.costs.shape[1])

    def set_ends(self, shares: Floats, end_values: Floats) -> None:
        """Plan from other start `shares` of each type's arms, to other values at the horizon."""
        first, values = frozen(np.array(shares, float)), np.array(end_values, float)
        self._ends = self._ends._replace(first=first, values=values)

    def respond(self, prices: Floats, softness: float = 0.0) -> Response:
        """The arms' answer to `prices`."""
        return self._run(prices, softness, np.ones(self._n_groups), _NOTHING)

    def add_frequencies(
        self, prices: Floats, softness: float, weights: Floats, frequencies: Floats
    ) -> None:
        """Add each group's plans, times its weight, to `frequencies[stage, row]`."""
        self._run(prices, softness, weights, frequencies)

    def _run(
        self, prices: Floats, softness: float, weights: Floats, frequencies: Floats
    ) -> Response:
        criterion, ends, pool, states = self._criterion, self._ends, self._pool, self._states
        by_stage = np.array(prices, float).reshape(criterion.n_stages, self._flat.costs.shape[1])
        temperature = softness * self._spreads
        if pool:
            ends.values[states], ends.costs[states] = pool.solve(by_stage[-1], temperature[-1])
        terms = Terms(
            by_stage[: criterion.n_single], criterion.discount, temperature, self._thresholds
        )
        totals, values, curvature = self._plan(terms, weights, frequencies)
        if pool:
            last, visits = slice(terms.prices.size, None), pool.visits(ends.last[states])
            yields = (self._arms * visits)[:, None] * pool.yields
            yields[:, 0] *= criterion.weights[-1]
            columns = [0, *range(1 + last.start, totals.shape[1])]
            for column, own in zip(columns, yields.T, strict=True):
                totals[:, column] += np.bincount(self._groups, own, len(totals))
            if frequencies.size:
                frequencies[-1, pool.rows] += pool.frequencies(weights[self._groups] * visits)
            elif softness:
                weight = criterion.weights[-1] / temperature[-1]
                curvature[last, last] += np.triu(weight * pool.variance(self._arms * visits))
        else:
            left = self._arms * (ends.last * ends.values)[states]
            totals[:, 0] += criterion.end_weight * np.bincount(self._groups, left, len(totals))
        return Response(totals, float(values.sum()), curvature + np.triu(curvature, 1).T)

    def _plan(self, terms: Terms, weights: Floats, frequencies: Floats) -> tuple[Floats, ...]:
        """The single stages. The tasks do not depend on the threads, so neither does rounding."""
        flat, groups = self._flat, np.flatnonzero(weights[: len(self._types)])
        n_prices = self._criterion.n_stages * flat.costs.shape[1]
        curved = n_prices if terms.temperature[0] and not frequencies.size else 0
        totals, values = np.zeros((self._n_groups, 1 + n_prices)), np.zeros(self._n_groups)
        work = len(flat.next_states) * len(self._types) / flat.n_types * len(terms.prices)
        tasks = min(len(groups), 1 + int(work // (_WORK_IN_A_TASK + 20 * curved**2)), _MOST_TASKS)
        needed = 8.0 * (tasks + 5) * curved**2
        require_memory(needed, f"Finding {curved:,} prices", "Use fewer steps.")
        arrays, types, (states, rows) = flat.arrays, self._types, self._most

        def run(own: Ints) -> Sums:
            sampled = np.zeros(len(terms.prices))
            sums = Sums(totals, values, frequencies, np.zeros((curved, curved)), sampled)
            chances = np.empty((len(sampled), rows))
            scratch = Scratch(chances, np.empty((4, states)), np.empty(curved))
            plan(arrays, terms, own, types, self._shares, weights, self._ends, sums, scratch)
            return sums

        parts = thread_map(run, np.array_split(groups, tasks), self._threads)
        if curved:
            crowding = np.sum([part.sampled for part in parts], 0) / self._sampled
            self._thresholds = np.maximum(self._thresholds * crowding.clip(0.01), 1e-16)
        return totals, values, np.sum([part.curvature for part in parts], 0)


class _Pool:
    """The pooled stage of some types, whose `states` are numbered afresh."""

    def __init__(self, flat: FlatModel, states: Ints, discount: float) -> None:
        self.rows, self._discount = members(flat.first_row, states), discount
        self._first_row = offsets(np.diff(flat.first_row)[states])
        self._moves = flat.transitions(flat.block(0, flat.n_types))[self.rows][:, states]
        self._yields = np.column_stack([flat.rewards[self.rows], flat.costs[self.rows]])

    def solve(self, prices: Floats, softness: float) -> tuple[Floats, Floats]:
        """Each state's value, and its discounted use. Smoothed plans start from the best ones."""
        net, starts = self._yields @ np.append(1, -prices), self._first_row
        values, best, self._chain = best_pooled(self._moves, starts, net, self._discount)
        self._chances = np.bincount(best, minlength=len(net)).astype(float)
        for _ in range(30 if softness else 0):
            worth = net + self._discount * (self._moves @ values)
            top = np.maximum.reduceat(worth, starts[:-1])
            behind = (spread(top, starts) - worth) / softness
            odds = np.exp(-behind.clip(max=FAINT)) * (behind < FAINT)
            sums = np.add.reduceat(odds, starts[:-1])
            before, self._chances = self._chances, odds / spread(sums, starts)
            moves = averaging(self._chances, starts) @ self._moves
            self._chain = PooledChain(moves, self._discount)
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
