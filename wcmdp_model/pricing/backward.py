"""The kernel behind `PricedSteps`: backward induction over the graph, then the arms' flow forward.

At a *temperature* τ > 0, each max is replaced by τ log Σ exp(·/τ), and actions are taken with
chances π ∝ exp(Q/τ). The value is then smooth in the prices. Its second derivative is

    Σ over nodes, states and actions of  (weight × share of arms × π / τ) d dᵀ,

where d is what taking that action, in place of drawing one, changes in each later node's use.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled.variants import Varied
from ..kernels import Arrays, Bools, Floats, Ints, kernel, subroutine, uniform

FAINT = 36.0  # an action this many τ behind the best is never taken
_FADED = 1e-6  # the effect of an action is followed until this share of it is left


class Terms(NamedTuple):
    """What is the same for every type."""

    prices: Floats  # [single node, budget]
    discount: float
    temperature: Floats  # [node]
    thresholds: Floats  # [single node]; smaller terms of the second derivative are sampled


class Nodes(NamedTuple):
    """The single nodes of the graph. Those that follow them are its *tail*: pooled, or the end."""

    discounts: Floats  # to step 0
    variants: Ints
    first_arc: Ints
    heads: Ints
    chances: Floats  # [arc]


class Arm(NamedTuple):
    """One type."""

    base: int  # its first state
    n: int  # states
    top: int  # its first row
    share: float  # of the arms


class Ends(NamedTuple):
    """By state, across all types."""

    first: Floats  # the share of its type's arms that starts here
    values: Floats  # [tail node, state]
    costs: Floats  # [tail node, state, pooled price]: the discounted use from then on
    last: Floats  # [tail node, state]: the share that arrives here


class Sums(NamedTuple):
    """What the kernel adds to. It passes over those that are empty."""

    totals: Floats  # [group, reward and then node × budget]
    values: Floats  # [group]
    frequencies: Floats  # [node, row]
    curvature: Floats  # [node × budget, node × budget], the upper triangle
    sampled: Floats  # [single node]: the expected number of terms in `curvature`


class Scratch(NamedTuple):
    chances: Floats  # [single node, row of one type]
    table: Floats  # [single and then tail node, state]: values, and then shares of the arms
    changes: Floats  # likewise, for one action's effect; all 0 between uses
    spare: Floats  # [2, state]
    effect: Floats  # [node × budget]
    mixed: Bools  # [single node]: whether any state draws its action


@kernel
def plan(
    arrays: Arrays,
    varied: Varied,
    nodes: Nodes,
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
            base, stop = arrays.first_state[types[place]], arrays.first_state[types[place] + 1]
            arm = Arm(base, stop - base, arrays.first_row[base], shares[place])
            sums.values[group] += _values(arrays, varied, nodes, terms, arm, ends, scratch)
            _flows(arrays, varied, nodes, terms, arm, group, weights[group], ends, sums, scratch)


@subroutine
def _values(
    arrays: Arrays,
    varied: Varied,
    nodes: Nodes,
    terms: Terms,
    arm: Arm,
    ends: Ends,
    scratch: Scratch,
) -> float:
    """Fill `scratch.chances`, from the last node to the first. Returns the value of the start."""
    table, later, n_single = scratch.table, scratch.spare[0], len(terms.prices)
    for tail in range(len(ends.values)):
        for state in range(arm.n):
            table[n_single + tail, state] = ends.values[tail, arm.base + state]
    for node in range(n_single - 1, -1, -1):
        for state in range(arm.n):
            later[state] = 0.0
        for arc in range(nodes.first_arc[node], nodes.first_arc[node + 1]):
            head, weight = nodes.heads[arc], terms.discount * nodes.chances[arc]
            for state in range(arm.n):
                later[state] += weight * table[head, state]
        data = _data(varied, nodes.variants[node])
        own = table[node], scratch.chances[node]
        scratch.mixed[node] = _back(arrays, data, terms, node, arm, later, *own)
    value = 0.0
    for state in range(arm.n):
        value += arm.share * ends.first[arm.base + state] * table[0, state]
    return value


@subroutine
def _flows(
    arrays: Arrays,
    varied: Varied,
    nodes: Nodes,
    terms: Terms,
    arm: Arm,
    group: int,
    mix: float,
    ends: Ends,
    sums: Sums,
    scratch: Scratch,
) -> None:
    """Follow the arms from the start, and add to the `sums`."""
    (n_single, k), table, then = terms.prices.shape, scratch.table, scratch.spare[0]
    for node in range(len(table)):
        for state in range(arm.n):
            table[node, state] = 0.0 if node else arm.share * ends.first[arm.base + state]
    for node in range(n_single):
        chances, now, used = scratch.chances[node], table[node], sums.totals[group, 1 + node * k :]
        reward = _forth(arrays, _data(varied, nodes.variants[node]), arm, chances, now, then, used)
        sums.totals[group, 0] += nodes.discounts[node] * reward
        _pass_on(nodes, node, arm.n, 1.0, then, table)
        for state in range(arm.n if len(sums.frequencies) else 0):
            start, stop = arrays.first_row[arm.base + state], arrays.first_row[arm.base + state + 1]
            for row in range(start, stop):
                sums.frequencies[node, row] += mix * now[state] * chances[row - arm.top] / arm.share
        if len(sums.curvature) and scratch.mixed[node]:
            _curve(arrays, varied, nodes, terms, node, arm, ends, sums, scratch)
    for tail in range(len(ends.last)):
        for state in range(arm.n):
            ends.last[tail, arm.base + state] = table[n_single + tail, state] / arm.share


@subroutine
def _data(varied: Varied, variant: int) -> tuple[Floats, Floats, Floats]:
    rewards, costs, chances = varied
    return (
        rewards[variant if len(rewards) > 1 else 0],
        costs[variant if len(costs) > 1 else 0],
        chances[variant if len(chances) > 1 else 0],
    )


@subroutine
def _pass_on(nodes: Nodes, node: int, n: int, factor: float, leaving: Floats, table: Floats) -> int:
    """Share what is `leaving` among the next nodes. Returns the last of them."""
    last = 0
    for arc in range(nodes.first_arc[node], nodes.first_arc[node + 1]):
        head, weight = nodes.heads[arc], factor * nodes.chances[arc]
        for state in range(n):
            table[head, state] += weight * leaving[state]
        last = max(last, head)
    return last


@subroutine
def _back(
    arrays: Arrays,
    data: tuple[Floats, Floats, Floats],
    terms: Terms,
    node: int,
    arm: Arm,
    later: Floats,
    values: Floats,
    chances: Floats,
) -> bool:
    """One node's `values` and `chances`, from the values that follow. Says if any state mixes."""
    first_row, first_entry, next_states = arrays.first_row, arrays.first_entry, arrays.targets
    (rewards, costs, probabilities), base = data, arm.base
    top, one = np.uint64(arm.top), np.uint64(1)  # unsigned indices need no wrap-around
    temperature, mixed = terms.temperature[node], False
    for state in range(arm.n):
        start, stop = np.uint64(first_row[base + state]), np.uint64(first_row[base + state + 1])
        best, second, chosen = -math.inf, -math.inf, start
        for row in range(start, stop):
            ahead = 0.0
            for entry in range(np.uint64(first_entry[row]), np.uint64(first_entry[row + one])):
                ahead += probabilities[entry] * later[next_states[entry]]
            worth = rewards[row] + ahead
            for budget in range(costs.shape[1]):
                worth -= terms.prices[node, budget] * costs[row, budget]
            chances[row - top], chosen = worth, row if worth > best else chosen  # type: ignore[assignment]
            second, best = max(second, min(best, worth)), max(best, worth)
        values[state], total = best, 0.0
        if not best - second < FAINT * temperature:
            for row in range(start, stop):
                chances[row - top] = row == chosen
            continue
        for row in range(start, stop):
            behind = best - chances[row - top]
            near = row != chosen and behind < FAINT * temperature
            chances[row - top] = math.exp(-behind / temperature) if near else 0.0
            total += chances[row - top]
        chances[chosen - top], mixed = 1.0, True
        values[state] += temperature * math.log1p(total)
        for row in range(start, stop):
            chances[row - top] /= 1 + total
    return mixed


@subroutine
def _forth(
    arrays: Arrays,
    data: tuple[Floats, Floats, Floats],
    arm: Arm,
    chances: Floats,
    now: Floats,
    then: Floats,
    used: Floats,
) -> float:
    """Move the arms from `now` to `then`, adding to `used`. Returns their reward."""
    first_row, first_entry, next_states = arrays.first_row, arrays.first_entry, arrays.targets
    (rewards, costs, probabilities), base = data, arm.base
    top, one, reward = np.uint64(arm.top), np.uint64(1), 0.0
    for state in range(arm.n):
        then[state] = 0.0
    for state in range(arm.n):
        if now[state] == 0:
            continue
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
    varied: Varied,
    nodes: Nodes,
    terms: Terms,
    node: int,
    arm: Arm,
    ends: Ends,
    sums: Sums,
    scratch: Scratch,
) -> None:
    """Add one node's terms to the second derivative: the large ones, and a sample of the rest."""
    start, now = node * terms.prices.shape[1], scratch.table[node]
    for state in range(arm.n):
        for row in range(
            arrays.first_row[arm.base + state], arrays.first_row[arm.base + state + 1]
        ):
            chance = scratch.chances[node, row - arm.top]
            if not 0 < chance < 1:
                continue
            odds = min(now[state] * chance * (1 - chance) ** 2 / terms.thresholds[node], 1.0)
            sums.sampled[node] += odds
            if odds > uniform(row, node):
                size = nodes.discounts[node] * now[state] * chance / terms.temperature[node] / odds
                stop = _effect(arrays, varied, nodes, terms, node, arm, state, row, ends, scratch)
                for one in range(start, stop):
                    factor = size * scratch.effect[one]
                    if factor != 0:
                        for other in range(np.uint64(one), np.uint64(stop)):
                            sums.curvature[one, other] += factor * scratch.effect[other]


@subroutine
def _effect(
    arrays: Arrays,
    varied: Varied,
    nodes: Nodes,
    terms: Terms,
    node: int,
    arm: Arm,
    state: int,
    row: int,
    ends: Ends,
    scratch: Scratch,
) -> int:
    """Fill `scratch.effect` with the d of `row`, from its own node up to the index returned."""
    (n_single, k), effect, changes = terms.prices.shape, scratch.effect, scratch.changes
    then, own = scratch.spare[1], row - arm.top
    changes[node, state], faded = -1.0, _FADED * (1 - scratch.chances[node, own])
    later, last = node, node
    while later <= min(last, n_single - 1):
        used, chances = effect[later * k :], scratch.chances[later]
        for budget in range(k):
            used[budget] = 0.0
        chance = chances[own]
        chances[own] -= later == node  # with the sign of the change: the row, less the usual draw
        _forth(
            arrays, _data(varied, nodes.variants[later]), arm, chances, changes[later], then, used
        )
        chances[own], left = chance, 0.0
        for other in range(arm.n):
            changes[later, other], left = 0.0, left + abs(then[other])
        if terms.discount * left >= faded:
            last = max(last, _pass_on(nodes, later, arm.n, terms.discount, then, changes))
        later += 1
    if last < n_single:
        return int(later * k)
    for price in range(n_single * k, len(effect)):
        effect[price] = 0.0
    for tail in range(len(ends.costs)):
        for other in range(arm.n):
            change, changes[n_single + tail, other] = changes[n_single + tail, other], 0.0
            for price in range(ends.costs.shape[2]):
                effect[n_single * k + price] += change * ends.costs[tail, arm.base + other, price]
    return len(effect)
