"""The kernel behind `PricedSteps`: backward induction, then the arms' flow forward.

At a *temperature* τ > 0, each max is replaced by τ log Σ exp(·/τ), and actions are taken with
chances π ∝ exp(Q/τ). The value is then smooth in the prices. Its second derivative is

    Σ over stages, states and actions of  (weight × share of arms × π / τ) d dᵀ,

where d is what taking that action, in place of drawing one, changes in each later stage's use.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import Arrays, Floats, Ints, kernel, subroutine, uniform

FAINT = 36.0  # an action this many τ behind the best is never taken
_FADED = 1e-6  # the effect of an action is followed until this share of it is left


class Terms(NamedTuple):
    """What is the same for every type."""

    prices: Floats  # [single stage, budget]
    discount: float
    temperature: Floats  # [stage]
    thresholds: Floats  # [single stage]; smaller terms of the second derivative are sampled


class Ends(NamedTuple):
    """By state, across all types."""

    first: Floats  # the share of its type's arms that starts here
    values: Floats  # after the last single stage
    costs: Floats  # [state, budget]: the discounted use from then on; no budgets at a horizon
    last: Floats  # the share that is here by then


class Sums(NamedTuple):
    """What the kernel adds to. It passes over those that are empty."""

    totals: Floats  # [group, reward and then stage × budget]
    values: Floats  # [group]
    frequencies: Floats  # [stage, row]
    curvature: Floats  # [stage × budget, stage × budget], the upper triangle
    sampled: Floats  # [single stage]: the expected number of terms in `curvature`


class Scratch(NamedTuple):
    chances: Floats  # [single stage, row of one type]
    flows: Floats  # [4, state]
    effect: Floats  # [stage × budget]


@kernel
def plan(
    arrays: Arrays,
    terms: Terms,
    groups: Ints,
    types: Ints,
    shares: Floats,
    weights: Floats,
    ends: Ends,
    sums: Sums,
    scratch: Scratch,
) -> None:
    """Plan the types that are dealt to `groups`."""
    for group in groups:
        for place in range(group, len(types), len(sums.totals)):
            index, share = types[place], shares[place]
            _plan_type(arrays, terms, index, share, group, weights[group], ends, sums, scratch)


@subroutine
def _plan_type(
    arrays: Arrays,
    terms: Terms,
    index: int,
    share: float,
    group: int,
    mix: float,
    ends: Ends,
    sums: Sums,
    scratch: Scratch,
) -> None:
    (n_stages, k), base = terms.prices.shape, arrays.first_state[index]
    n, top = arrays.first_state[index + 1] - base, arrays.first_row[base]
    now, then = scratch.flows[0], scratch.flows[1]
    for state in range(n):
        then[state] = ends.values[base + state]
    for stage in range(n_stages - 1, -1, -1):
        _back(arrays, terms, stage, base, n, then, now, scratch.chances[stage])
        now, then = then, now
    for state in range(n):
        sums.values[group] += share * ends.first[base + state] * then[state]
        now[state] = share * ends.first[base + state]
    weight = 1.0
    for stage in range(n_stages):
        chances, used = scratch.chances[stage], sums.totals[group, 1 + stage * k :]
        sums.totals[group, 0] += weight * _forth(arrays, base, n, chances, now, then, used)
        if len(sums.frequencies):
            for state in range(n):
                start, stop = arrays.first_row[base + state], arrays.first_row[base + state + 1]
                for row in range(start, stop):
                    arms = now[state] * chances[row - top]
                    sums.frequencies[stage, row] += mix * arms / share
        if len(sums.curvature):
            _curve(arrays, terms, stage, weight, base, n, now, ends, sums, scratch)
        now, then, weight = then, now, weight * terms.discount
    for state in range(n):
        ends.last[base + state] = now[state] / share


@subroutine
def _back(
    arrays: Arrays,
    terms: Terms,
    stage: int,
    base: int,
    n: int,
    later: Floats,
    values: Floats,
    chances: Floats,
) -> None:
    """One stage's `values` and `chances`, from the next stage's values."""
    _, first_row, first_entry, rewards, costs, next_states, probabilities = arrays
    top, one = np.uint64(first_row[base]), np.uint64(1)  # unsigned indices need no wrap-around
    temperature = terms.temperature[stage]
    for state in range(n):
        start, stop = np.uint64(first_row[base + state]), np.uint64(first_row[base + state + 1])
        best, chosen = -math.inf, start
        for row in range(start, stop):
            ahead = 0.0
            for entry in range(np.uint64(first_entry[row]), np.uint64(first_entry[row + one])):
                ahead += probabilities[entry] * later[next_states[entry]]
            worth = rewards[row] + terms.discount * ahead
            for budget in range(costs.shape[1]):
                worth -= terms.prices[stage, budget] * costs[row, budget]
            chances[row - top] = worth
            if worth > best:
                best, chosen = worth, row  # type: ignore[assignment]
        total = 0.0
        for row in range(start, stop):
            behind = best - chances[row - top]
            near = row != chosen and behind < FAINT * temperature
            chances[row - top] = math.exp(-behind / temperature) if near else 0.0
            total += chances[row - top]
        chances[chosen - top], values[state] = 1.0, best
        if total > 0:
            values[state] += temperature * math.log1p(total)
            for row in range(start, stop):
                chances[row - top] /= 1 + total


@subroutine
def _forth(
    arrays: Arrays, base: int, n: int, chances: Floats, now: Floats, then: Floats, used: Floats
) -> float:
    """Move the arms from `now` to `then`, adding to `used`. Returns their reward."""
    _, first_row, first_entry, rewards, costs, next_states, probabilities = arrays
    top, one, reward = np.uint64(first_row[base]), np.uint64(1), 0.0
    for state in range(n):
        then[state] = 0.0
    for state in range(n):
        start, stop = np.uint64(first_row[base + state]), np.uint64(first_row[base + state + 1])
        for row in range(start, stop):
            arms = now[state] * chances[row - top]
            if arms != 0:
                reward += arms * rewards[row]
                for budget in range(costs.shape[1]):
                    used[budget] += arms * costs[row, budget]
                for entry in range(np.uint64(first_entry[row]), np.uint64(first_entry[row + one])):
                    then[next_states[entry]] += arms * probabilities[entry]
    return reward


@subroutine
def _curve(
    arrays: Arrays,
    terms: Terms,
    stage: int,
    weight: float,
    base: int,
    n: int,
    now: Floats,
    ends: Ends,
    sums: Sums,
    scratch: Scratch,
) -> None:
    """Add one stage's terms to the second derivative: the large ones, and a sample of the rest."""
    top, start = arrays.first_row[base], stage * terms.prices.shape[1]
    for state in range(n):
        for row in range(arrays.first_row[base + state], arrays.first_row[base + state + 1]):
            chance = scratch.chances[stage, row - top]
            if not 0 < chance < 1:
                continue
            odds = min(now[state] * chance * (1 - chance) ** 2 / terms.thresholds[stage], 1.0)
            sums.sampled[stage] += odds
            if odds > uniform(row, stage):
                size = weight * now[state] * chance / terms.temperature[stage] / odds
                stop = _effect(arrays, terms, stage, base, n, state, row, ends, scratch)
                for one in range(start, stop):
                    factor = size * scratch.effect[one]
                    for other in range(np.uint64(one), np.uint64(stop)):
                        sums.curvature[one, other] += factor * scratch.effect[other]


@subroutine
def _effect(
    arrays: Arrays,
    terms: Terms,
    stage: int,
    base: int,
    n: int,
    state: int,
    row: int,
    ends: Ends,
    scratch: Scratch,
) -> int:
    """Fill `scratch.effect` with the d of `row`, from its own stage up to the index returned."""
    (n_stages, k), effect = terms.prices.shape, scratch.effect
    now, then = scratch.flows[2], scratch.flows[3]
    for other in range(n):
        now[other] = -1.0 if other == state else 0.0
    left = 0.0
    for later in range(stage, n_stages):
        used = effect[later * k :]
        for budget in range(k):
            used[budget] = 0.0
        chances, own = scratch.chances[later], row - arrays.first_row[base]
        chance = chances[own]
        chances[own] -= later == stage  # with the sign of `now`: the row, less the usual draw
        _forth(arrays, base, n, chances, now, then, used)
        chances[own], left = chance, 0.0
        for other in range(n):
            now[other] = terms.discount * then[other]
            left += abs(now[other])
        if left < _FADED * (1 - scratch.chances[stage, own]):
            return int((later + 1) * k)
    for budget in range(ends.costs.shape[1]):
        effect[n_stages * k + budget] = 0.0
        for other in range(n):
            effect[n_stages * k + budget] += now[other] * ends.costs[base + other, budget]
    return len(effect)
