"""A shop's value, with terms for how each arm bears on the others, fitted to a policy's runs.

    V_t(s) = Σ_i v_t(s_i) + fade_t × [ Σ_i h(s_i) + Σ_{i≠j} g(s_i) · ℓ(s_j) ]

The v_t are the arms' own values at the LP's prices. For given loads ℓ, V is linear in h and g,
which least-squares temporal differences (LSTD) then fit, with exact one-step expectations. An
arm's loads are its last fitted value and its last fitted g, so they too improve with each round.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, owners, spread

from ..common.prices import all_moves, state_values
from .valuation import Valuation

_FADING = 0.75  # for each step nearer to a horizon
_RIDGE = 1e-4
_CHUNK = 2_000  # samples whose features are held at once


class Run(NamedTuple):
    """Of several copies of the shop, side by side."""

    stages: Ints  # [step]
    weights: Floats  # [step]: 0 in a warm-up
    rows: Ints  # [step, copy, arm]
    batches: Ints  # the first step of each stretch that gives one estimate


class ShopValue(NamedTuple):
    alone: Floats  # [state]: h
    effects: Floats  # [state, load]: g
    loads: Floats  # [state, load]: ℓ


class Fitter:
    def __init__(self, solution: wm.Solution) -> None:
        self._flat = flat = solution.model.flat
        graph, discount = solution.graph, solution.model.discount
        self._moves: Any = all_moves(flat)
        self._states = owners(flat.first_row)
        nodes = range(graph.size)
        self._base = np.array(
            [*(state_values(solution.at_node(n)) for n in nodes), flat.end_values]
        )
        ahead = np.array([self._moves @ graph.ahead(node, self._base) for node in nodes])
        self._row_base = flat.rewards + discount * ahead
        self._gains = self._row_base - self._base[:-1, self._states]
        left = np.full(graph.size, np.inf) if graph.pooled else graph.size - graph.stages
        self._fades = 1 - _FADING**left
        self._next_fades = discount * (1 - _FADING ** (left - 1))
        self._starts = flat.arm_offsets + solution.model.start_states()
        self._averaged = not graph.n_single
        self.plain = ShopValue(np.zeros(flat.n_states), *np.empty((2, flat.n_states, 0)))

    def valuation(self, value: ShopValue) -> Valuation:
        """The action values of a policy that is greedy for `value`."""
        alone, effects, loads = (self._moves @ part for part in value)
        values = self._row_base + np.outer(self._next_fades, alone)
        both = np.hstack([effects, loads]), np.hstack([loads, effects])
        return Valuation(values, *both, self._next_fades)

    def earnings(self, run: Run, value: ShopValue) -> Floats:
        """Independent estimates of the reward per arm, with `value` as a control variate.

        The terms r + γ E V' − V add up as the rewards do, but without the luck of the moves.
        """
        stages, rows = run.stages[:, None, None], run.rows
        scores = self._gains[stages, rows].sum(axis=2)
        start = self._base[0, self._starts].sum()
        if value.alone.any():
            ahead = ShopValue(*(self._moves @ part for part in value))
            scores += self._next_fades[run.stages, None] * _total(ahead, rows)
            scores -= self._fades[run.stages, None] * _total(value, self._states[rows])
            start += self._fades[0] * _total(value, self._starts[None, None]).item()
        totals = np.add.reduceat(scores * run.weights[:, None], run.batches)
        if self._averaged:
            totals /= np.add.reduceat(run.weights, run.batches)[:, None]
        estimates: Floats = totals.ravel() + (0 if self._averaged else start)
        return estimates / len(self._starts)

    def fit(self, runs: Sequence[Run], before: ShopValue, rank: int) -> ShopValue:
        """The value of the policies that made `runs`, with up to `rank` loads from `before`."""
        stages, rows, counts = _distinct(runs)
        visits = np.bincount(self._states[rows].ravel(), minlength=len(before.alone))
        loads = self._loads(before, visits, rank)
        size = len(loads) * (1 + loads.shape[1])
        gains = self._gains[stages[:, None], rows].sum(axis=1)
        stays = sparse.eye_array(len(loads), format="csr")[self._states]
        system, means = np.zeros((size, size + 1)), np.zeros((2, len(self._fades), size + 1))
        for start in range(0, len(rows), _CHUNK):
            part = slice(start, start + _CHUNK)
            taken, stage = _counted(rows[part], len(self._states)), stages[part]
            now = self._fades[stage, None] * _features(taken, stays, loads)
            change = now - self._next_fades[stage, None] * _features(taken, self._moves, loads)
            change = np.column_stack([change, gains[part]])
            system += (now * counts[part, None]).T @ change
            by_stage = sparse.csc_array(
                (counts[part], stage, np.arange(len(stage) + 1)), (len(self._fades), len(stage))
            )
            means[0, :, :-1] += by_stage @ now
            means[1] += by_stage @ change
        totals = np.bincount(stages, counts, len(self._fades)).clip(1)
        system -= (means[0, :, :-1].T / totals) @ means[1]  # Each stage has a constant of its own.
        ridge = _RIDGE * counts.sum() * np.eye(size)
        fitted = np.linalg.solve(system[:, :-1] + ridge, system[:, -1]).reshape(-1, len(loads))
        return ShopValue(fitted[0], fitted[1:].T.copy(), loads)

    def _loads(self, before: ShopValue, visits: Ints, rank: int) -> Floats:
        """Scaled so that their totals are uncorrelated, with a mean of 0 and a variance of 1."""
        flat, starts = self._flat, self._flat.first_state
        loads = np.column_stack([self._base[0] + before.alone, before.effects])[:, :rank]
        shares = visits / spread(np.add.reduceat(visits, starts[:-1]), starts)
        loads -= spread(np.add.reduceat(loads * shares[:, None], starts[:-1]), starts)
        arms = shares * spread(flat.counts, starts)
        loads /= np.sqrt(arms @ loads**2).clip(1e-300)
        sizes, directions = np.linalg.eigh((loads.T * arms) @ loads)
        kept = sizes > 1e-6
        scaled: Floats = loads @ (directions[:, kept] / np.sqrt(sizes[kept]))[:, ::-1]
        return scaled


def _total(value: ShopValue, where: Ints) -> Floats:
    """The bracket in V, for arms at `where[step, copy, arm]`."""
    alone = value.alone - (value.effects * value.loads).sum(axis=1)
    table = np.column_stack([alone, value.effects, value.loads])
    sums = _counted(where.reshape(-1, where.shape[2]), len(alone)) @ table
    effects, loads = np.split(sums[:, 1:], 2, axis=1)
    return np.reshape(sums[:, 0] + (effects * loads).sum(axis=1), where.shape[:2])


def _counted(places: Ints, width: int) -> Any:
    """The sparse [sample, place] matrix that counts `places[sample, arm]`."""
    first = np.arange(len(places) + 1) * places.shape[1]
    return sparse.csr_array((np.ones(places.size), places.ravel(), first), (len(places), width))


def _features(taken: Any, moves: Any, loads: Floats) -> Floats:
    """What multiplies h and g on average, once the `taken` rows have made these `moves`."""
    arms, columns = (taken @ moves).toarray(), []
    for load in (moves @ loads).T:
        itself = (taken @ (moves * load[:, None]).tocsr()).toarray()
        columns.append(arms * (taken @ load)[:, None] - itself)
    return np.hstack([arms, *columns])


def _distinct(runs: Sequence[Run]) -> tuple[Ints, Ints, Floats]:
    """The distinct samples, as their stages and rows, and how often each occurs."""
    rows = np.vstack([run.rows.reshape(-1, run.rows.shape[2]) for run in runs])
    stages = np.concatenate([np.repeat(run.stages, run.rows.shape[1]) for run in runs])
    keys = np.random.default_rng(0).integers(2**62, size=rows.max() + 1)[rows].sum(axis=1) + stages
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    return stages[firsts], rows[firsts], counts.astype(float)
