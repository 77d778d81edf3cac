"""Running jobs go on when a limit falls under them. The LP allows that, to stay a true bound."""

import attrs
import numpy as np

from ..compiled.answers import Certified
from ..compiled.flat import FlatModel
from ..compiled.graph import graph_of
from ..compiled.ledger import Ledger
from ..compiled.problem import Problem
from ..compiled.variants import Varied, variant_table
from ..support.arrays import Floats, frozen, spread
from . import Reduction


class RunningJobs(Reduction):
    """Eases a standard form for the jobs of the `declared` problem that cannot stop."""

    def __init__(self, declared: Problem) -> None:
        self._declared = declared
        is_random = declared.graph.chain.is_random
        has_jobs = is_random and declared.derived(Ledger).reach > 0
        self._may_fall = has_jobs and bool((_shares(declared) < 1).any())

    def apply(self, problem: Problem) -> Problem:
        limits = problem.stage_limits.copy()
        limits[:, : len(self._declared.budgets)] += _shortfalls_at_the_start(self._declared)
        if self._may_fall:
            flat, graph = _sharing_falls(self._declared, problem.flat), problem.graph
            variants = variant_table(flat, len(graph.chain.moves))
            graph = graph_of(graph.criterion, graph.chain, variants)
            problem = Problem(flat, graph, problem.constraints)
        return problem.with_node_limits(limits)

    def invert(self, optimum: Certified) -> Certified:
        """With running jobs charged in full."""
        if not self._may_fall:
            return optimum
        declared, usage = self._declared, optimum.usage.copy()
        flat, costs = declared.flat, Varied.of(declared.charged).costs
        arms = optimum.frequencies * spread(flat.counts, flat.first_row[flat.first_state])
        for node, variant in enumerate(declared.graph.variants % len(costs)):
            usage[node, : costs.shape[2]] = arms[node] @ costs[variant]
        return optimum._replace(usage=frozen(usage))


def _shortfalls_at_the_start(problem: Problem) -> Floats:
    """[node, budget]: what the limits lack for the jobs that are running at the start."""
    graph, limits, needs = problem.graph, problem.stage_limits, _under_way(problem)
    by_stage = np.maximum.reduceat(needs - limits, graph._firsts)
    loans, balance = np.zeros(by_stage.shape), np.zeros(len(problem.budgets))
    for stage in range(len(by_stage) if needs.any() else 0):
        loans[stage] = np.maximum(by_stage[stage] - balance, 0)
        balance = (balance + loans[stage] - by_stage[stage]) * problem.keeps_at(stage)
    lacking: Floats = np.where(problem.carries, loans[graph.stages], np.maximum(needs - limits, 0))
    return lacking * np.isinf(problem.fines)


def _under_way(problem: Problem) -> Floats:
    """[node, budget]: what the jobs need that are running at the start."""
    graph, flat = problem.graph, problem.flat
    needs = np.zeros_like(problem.stage_limits)
    arms = {0: flat.start_shares * spread(flat.counts, flat.first_state)}
    for node in range(graph.n_single):
        if node not in arms:
            continue
        today, _, held, net, *_ = problem.conditions(int(graph.variants[node]))
        if held is None or not (running := arms.pop(node) * held.any(axis=1)).any():
            continue
        needs[node] = running @ held / graph.chances[node]
        later = running @ today.transitions(today.block(0, today.n_types))[net.idle_rows]
        for head, chance in zip(*(part.tolist() for part in graph.arcs(node)), strict=True):
            arms[head] = arms.get(head, 0) + chance * later
    return needs


def _sharing_falls(problem: Problem, standard: FlatModel) -> FlatModel:
    """The `standard` form's arms, with running jobs charged only a share where a limit is low.

    With a limit L where the signal could have given H, running jobs hold at most H, and new work
    gets what they leave of L, if anything. The tightest linear rule that allows every such case is
    new + (L / H) · running ≤ L.
    """
    shares = _shares(problem)
    steps = np.arange(max(len(shares), len(problem.variants)))
    variants = problem.variants[steps.clip(max=len(problem.variants) - 1)].ravel()
    shares = np.concatenate(shares[steps.clip(max=len(shares) - 1)])
    rewards, costs, chances = (data[variants % len(data)] for data in Varied.of(standard))
    for charged, share, variant in zip(costs, shares, variants.tolist(), strict=True):
        if (held := problem.conditions(variant).held) is not None:
            charged[:, : len(share)] -= spread(held * (1 - share), standard.first_row)
    assert standard._defaults is not None
    return attrs.evolve(
        standard,
        varied_rewards=None if standard.varied_rewards is None else rewards,
        varied_costs=costs.clip(0),
        varied_probabilities=None if standard.varied_probabilities is None else chances,
        defaults=standard._defaults[variants],
        labels=attrs.evolve(standard.labels, signals=tuple(map(str, problem.graph.chain.labels))),
    )


def _shares(problem: Problem) -> Floats:
    """[step, value, budget]: L / H, or 1 for a budget that has overtime or carries over."""
    totals, can_fail = problem.totals, np.isinf(problem.fines) & ~problem.carries
    highest = totals.max(axis=1, keepdims=True)
    shares: Floats = np.divide(
        totals, highest, out=np.ones(totals.shape), where=can_fail & (highest > 0)
    )
    return shares
