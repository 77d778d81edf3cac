"""Running jobs go on when a limit falls under them. The LP allows that, to stay a true bound."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np

from ..compiled.flat import FlatModel
from ..compiled.variants import Varied
from ..support.arrays import Floats, spread

if TYPE_CHECKING:
    from ..model import Model


def shortfalls_at_the_start(model: Model) -> Floats:
    """[node, budget]: what the limits lack for the jobs that are running at the start."""
    graph, limits, needs = model.graph, model.stage_limits, _under_way(model)
    firsts = np.flatnonzero(np.diff(graph.stages, prepend=-1))
    debts = np.maximum.reduceat(needs - limits, firsts).cumsum(axis=0).clip(0)
    loans = np.diff(np.maximum.accumulate(debts), axis=0, prepend=0)[graph.stages]
    lacking: Floats = np.where(model.carries, loans, np.maximum(needs - limits, 0))
    return lacking * np.isinf(model.fines)


def _under_way(model: Model) -> Floats:
    """[node, budget]: what the jobs need that are running at the start."""
    graph, flat = model.graph, model.flat
    needs = np.zeros_like(model.stage_limits)
    arms = {0: flat.start_shares * spread(flat.counts, flat.first_state)}
    for node in range(graph.n_single):
        if node not in arms:
            continue
        today, _, held, net, *_ = model._conditions(int(graph.variants[node]))
        if held is None or not (running := arms.pop(node) * held.any(axis=1)).any():
            continue
        needs[node] = running @ held / graph.chances[node]
        later = running @ today.transitions(today.block(0, today.n_types))[net.idle_rows]
        for head, chance in zip(*(part.tolist() for part in graph.arcs(node)), strict=True):
            arms[head] = arms.get(head, 0) + chance * later
    return needs


def limits_may_fall(model: Model) -> bool:
    """Whether a random signal can take a limit below what running jobs need."""
    is_random = model.graph.chain.is_random
    return is_random and model._ledger.reach > 0 and bool((_shares(model) < 1).any())


def sharing_falls(model: Model, standard: FlatModel) -> FlatModel:
    """The `standard` form's arms, with running jobs charged only a share where a limit is low.

    With a limit L where the signal could have given H, running jobs hold at most H, and new work
    gets what they leave of L, if anything. The tightest linear rule that allows every such case is
    new + (L / H) · running ≤ L.
    """
    if not limits_may_fall(model):
        return standard
    shares = _shares(model)
    steps = np.arange(max(len(shares), len(model._variants)))
    variants = model._variants[steps.clip(max=len(model._variants) - 1)].ravel()
    shares = np.concatenate(shares[steps.clip(max=len(shares) - 1)])
    rewards, costs, chances = (data[variants % len(data)] for data in Varied.of(standard))
    for charged, share, variant in zip(costs, shares, variants.tolist(), strict=True):
        if (held := model._conditions(variant).held) is not None:
            charged[:, : len(share)] -= spread(held * (1 - share), standard.first_row)
    assert standard._defaults is not None
    return attrs.evolve(
        standard,
        varied_rewards=None if standard.varied_rewards is None else rewards,
        varied_costs=costs.clip(0),
        varied_probabilities=None if standard.varied_probabilities is None else chances,
        defaults=standard._defaults[variants],
        labels=attrs.evolve(standard.labels, signals=tuple(map(str, model._calendar.values))),
    )


def true_usage(model: Model, frequencies: Floats) -> Floats:
    """[node, budget]: what the LP spends, with running jobs charged in full."""
    flat, costs = model.flat, Varied.of(model._charged).costs
    arms = frequencies * spread(flat.counts, flat.first_row[flat.first_state])
    by_node = zip(arms, model.graph.variants % len(costs), strict=True)
    return np.array([taking @ costs[variant] for taking, variant in by_node])


def _shares(model: Model) -> Floats:
    """[step, value, budget]: L / H, or 1 for a budget that has overtime or carries over."""
    totals, can_fail = model._totals, np.isinf(model.fines) & ~model.carries
    highest = totals.max(axis=1, keepdims=True)
    shares: Floats = np.divide(
        totals, highest, out=np.ones(totals.shape), where=can_fail & (highest > 0)
    )
    return shares
