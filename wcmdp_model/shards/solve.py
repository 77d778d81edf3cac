"""Find the prices of a sharded model with the one dual driver, and certify them part by part."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..compiled.answers import Answer, Certified
from ..compiled.constraints import Constraint
from ..compiled.limits import room_for
from ..compiled.problem import Problem
from ..compiled.variants import Varied
from ..errors import ModelError, SolverError
from ..pricing.dual import Driver
from ..solving.by_row import later_values
from ..solving.certificate.certify import tightened
from ..solving.certificate.proof import TOLERANCE, Proof, relative_gap
from ..support.arrays import Floats, spread
from ..support.presentation.display import Progress
from ..support.presentation.text import listing
from .cluster import ClusterOracle, Whole
from .part import Shard

_MET = 1e-7  # a mean miss of a target, as a share of its column's limit, that is only rounding
_RAISE, _MOST_RAISES = 30.0, 15  # of the penalty for such a miss


@attrs.frozen(eq=False)
class Solved:
    """One part's optimum, for its standard form. It stays on the worker."""

    standard: Problem
    certified: Certified

    @cached_property
    def later_values(self) -> Floats:
        return later_values(self.standard, self.certified)


class Bounds(NamedTuple):
    """One part's share of the certificate. Its values are per arm."""

    primal: float
    dual: float  # the arms' own optimum at the prices, without the worth of the limits
    size: float
    usage: Floats  # [node, column] totals


class Outcome(NamedTuple):
    parts: Sequence[Any]  # futures of each part's `Solved` and `Bounds`
    certified: Certified  # of the whole's standard form, with the frequencies of its idle arm


def solve(whole: Whole) -> Outcome:
    """Targets are elastic, as on one machine. Their penalty is raised until none is missed."""
    ledger, oracle = whole.ledger, ClusterOracle(whole)
    standard, penalty = ledger.standard, oracle.reward_scale
    with Progress("Solving on the cluster") as bar:
        rounds = itertools.count(1)

        def tick(gap: float) -> None:
            bar.advance(0, f"Solving on the cluster: round {next(rounds)}, gap {gap:.0e}")

        for _ in range(_MOST_RAISES):
            penalty *= _RAISE
            fines = np.where(standard.expected, penalty, standard.fines)
            elastic = standard.with_node_limits(standard.stage_limits, fines)
            outcome = _solved(whole, oracle, attrs.evolve(ledger, standard=elastic), tick)
            if not (missed := _missed(ledger, outcome.certified.usage)):
                return outcome
            if outcome.certified.bound < whole.least_reward - TOLERANCE * abs(whole.least_reward):
                raise ModelError(  # Any policy that met them would earn more than this bound.
                    f"No policy can meet {listing(missed)} beside the model's other constraints. "
                    "Ease it, let it begin later with from_step, or raise a budget."
                )
    raise SolverError(f"{listing(missed)} is only just within reach, if at all. Ease it slightly.")


def _missed(ledger: Shard, usage: Floats) -> list[str]:
    """The names of what holds in expectation, and is missed by more than rounding."""
    standard, weights = ledger.standard, ledger.problem.graph.weights
    over = weights @ standard.carried(usage - standard.stage_limits).clip(0) / weights.sum()
    missed = standard.expected & (over > _MET * np.abs(standard.stage_limits).min(axis=0))
    constraints = ledger.problem.constraints
    return list(dict.fromkeys(constraints[column].name for column in np.flatnonzero(missed)))


def _solved(
    whole: Whole, oracle: ClusterOracle, ledger: Shard, tick: Callable[[float], None]
) -> Outcome:
    priced = ledger.priced
    prices, plans = Driver(priced, oracle, tick).run()
    idling = np.ones((*prices.shape[:-1], len(priced.flat.rewards)))
    proof = Proof(priced, Answer(idling, prices))  # which makes the prices dual feasible
    prices = (proof.prices * priced.graph.weights[:, None]).reshape(prices.shape)
    limits = priced.carried(priced.stage_limits)
    parts = whole.cluster.start(_certified, plans, prices=prices, limits=limits)
    usage, bound, gap = _conclusion(whole, priced, proof.prices, whole.cluster.replies(parts))
    certified = Certified(proof.given, proof.prices, usage, bound, gap)
    if ledger.lifting:
        by_node = ledger.lifting.by_node(usage[0]) / ledger.problem.graph.chances[:, None]
        usage = np.where(ledger.standard.averaged, ledger.lifting.by_node(usage[0]), by_node)
        certified = ledger.lifting.invert(certified)._replace(usage=usage)
    return Outcome(parts, certified)


def _certified(part: Shard, plans: Any, prices: Floats, limits: Floats) -> tuple[Solved, Bounds]:
    """At the right prices, a part's plans are optimal for plain limits that are just what they use.

    Overtime and rows that span nodes are matters for the whole, whose `limits` these are.
    """
    (frequencies, bias), flat, graph = plans, part.priced.flat, part.priced.graph
    arms = np.atleast_2d(frequencies) * spread(flat.counts, flat.first_row[flat.first_state])
    costs = Varied.of(flat).costs
    by_node = zip(arms, graph.variants % len(costs), strict=True)
    used = np.array([taking @ costs[variant] for taking, variant in by_node])
    room = used * (1 + 1e-11) + 1e-14 * np.abs(limits)  # A limit of 0 would forbid actions.
    columns = (Constraint(name, room[:, k], k) for k, name in enumerate(part.priced.names))
    try:
        proof = tightened(Problem(flat, graph, tuple(columns)), Answer(frequencies, prices, bias))
    except SolverError as error:
        raise SolverError(f"{part.name} has a wrong answer: {error}.") from None
    primal, dual = proof.primal, float(proof.dual_bounds @ flat.counts) / flat.n_arms
    certified = Certified(primal.frequencies, proof.prices, primal.usage, primal.value, proof.gap)
    solved = Solved(part.standard, part.lifting.invert(certified) if part.lifting else certified)
    return solved, Bounds(primal.value, dual, primal.size, primal.usage)


def _conclusion(
    whole: Whole, priced: Problem, prices: Floats, parts: list[Bounds]
) -> tuple[Floats, float, float]:
    """The usage, the bound and its gap, by weak duality for the whole.

    What passes a hard limit is charged as if that share of the arms idled.
    """
    weights, limits = priced.graph.weights, priced.carried(priced.stage_limits)
    primal, dual, size = whole.shares @ np.array([part[:3] for part in parts])
    usage = np.sum([part.usage for part in parts], axis=0)
    rent = float(weights @ (prices * priced.stage_limits).sum(axis=1)) / whole.n_arms
    used, hard = priced.carried(usage), np.isinf(priced.fines)
    over = np.where(used > room_for(limits), used - limits, 0)
    idled = np.divide(over, used, np.zeros_like(over), where=hard & (over > 0))
    primal -= (size + rent) * (weights @ idled.max(axis=1, initial=0)) / weights.sum()
    primal -= weights @ over[:, ~hard] @ priced.fines[~hard] / whole.n_arms
    if not (gap := relative_gap(primal, dual + rent, size + rent)) <= TOLERANCE:
        raise SolverError(
            f"The sharded solve gave a wrong answer: its duality gap is {gap:.2g}, beyond "
            f"{TOLERANCE:g}. Solve the whole as one Model, if it fits."
        )
    return usage, float(max(primal, dual + rent)), gap
